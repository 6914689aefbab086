"""The MPS format. `docs/reference/dialects.md` lists what is read and what is refused.

Small compiled kernels split a chunk of text into words, parse numbers and look up names. The
rules of each section are NumPy over all of a chunk's lines at once.
"""

from dpdlp.io.mps.matrix import read_mps
from dpdlp.io.mps.reader import Outline, stream_mps
from dpdlp.io.mps.writer import write_mps

__all__ = ["Outline", "read_mps", "stream_mps", "write_mps"]
