"""A real failure to write, for the tests of what a full disk leaves behind."""

import resource
from contextlib import contextmanager


@contextmanager
def files_limited_to(size):
    """Within the block, the kernel refuses to let this process grow a file beyond `size` bytes."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def snapshot(folder):
    """Every file and folder below `folder`, with its content."""
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}
