"""Whether this process has a GPU that dpdlp can use."""

import ctypes
import os
import socket
import warnings
from typing import NamedTuple

INSTALL = "GPUs need the extra cuda12 or cuda13, as in pip install '.[cuda12]' in dpdlp's folder"
NO_DRIVER = "there is no NVIDIA driver, or CUDA_VISIBLE_DEVICES hides every GPU"


class Gpu(NamedTuple):
    """GPU 0 of a process. Processes that share a GPU see the same `identity`."""

    name: str
    memory: int
    identity: str
    has_nccl: bool


def has_cuda_driver() -> bool:
    """False where there can be no GPU. It takes microseconds, and importing CuPy a second."""
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return False
    try:
        ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1")
    except OSError:
        return False
    return True


def probe_gpu() -> Gpu | str:
    """The GPU, or one line on why there is none to use."""
    if not has_cuda_driver():
        return NO_DRIVER
    try:
        import cupy

        properties = cupy.cuda.runtime.getDeviceProperties(0)
        bus = cupy.cuda.runtime.deviceGetPCIBusId(0)
        cupy.cuda.nvrtc.getVersion()
    except Exception as error:  # each missing library has an exception of its own
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            return "CuPy is not installed"
        return f"CuPy fails with {type(error).__name__}: {' '.join(str(error).split())}"
    # The parts of one GPU under MIG differ only in their UUIDs.
    identity = f"{socket.gethostname()} {bus} {properties['uuid'][:16].hex()}"
    return Gpu(properties["name"].decode(), properties["totalGlobalMem"], identity, _has_nccl())


def _has_nccl() -> bool:
    with warnings.catch_warnings(action="ignore"):  # the driver warns, once for all workers
        try:
            from cupy.cuda import nccl
        except ImportError:
            return False
    return bool(nccl.available)
