"""The memory and the open files of this process."""

import contextlib
import ctypes
import math


def release_free_memory() -> None:
    """Have the C library return its free pages, which would count against a memory limit."""
    with contextlib.suppress(OSError, AttributeError, TypeError):  # only glibc has the call
        ctypes.CDLL(None).malloc_trim(0)


def process_memory() -> int:
    import psutil

    release_free_memory()
    return int(psutil.Process().memory_info().rss)


def allow_connections(workers: int) -> float:
    """Raise the limit on open files, often 1,024, to suit so many workers. Return the limit."""
    try:
        import resource
    except ImportError:  # Windows has no such limit
        return math.inf
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return math.inf
    wanted = 1024 + 8 * workers
    raised = max(soft, wanted if hard == resource.RLIM_INFINITY else min(wanted, hard))
    with contextlib.suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (raised, hard))
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]
