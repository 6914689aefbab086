"""What a solve returns, and how it is shown."""

from dpdlp.result.answer import Basis, Result
from dpdlp.result.progress import Progress, Status

__all__ = ["Basis", "Progress", "Result", "Status"]
