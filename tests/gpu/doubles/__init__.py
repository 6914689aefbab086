"""Stand-ins for CuPy and NCCL that run dpdlp's real GPU code on a machine with no GPU."""

import sys

from dpdlp.device.gpu import probe
from tests.gpu.doubles import cupy, nccl


def install(patch):
    """Put the doubles in CuPy's place, through a `pytest.MonkeyPatch`."""
    patch.setattr(cupy.cuda, "nccl", nccl, raising=False)
    patch.setitem(sys.modules, "cupy", cupy)
    patch.setitem(sys.modules, "cupy.cuda", cupy.cuda)
    patch.setattr(probe, "has_cuda_driver", lambda: True)
