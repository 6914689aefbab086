"""Shared memory for large arrays between workers on one host, where loopback TCP is slower.

The memory is a nameless file that the peer opens through /proc, so none outlives the processes.
"""

import mmap
import os
import secrets

import numpy as np


class Outbox:
    """What one rank posts to one peer, in two slots that take turns.

    A slot may be written again once the peer has answered the post that came after it.
    """

    def __init__(self) -> None:
        name = f"dpdlp-{secrets.token_hex(16)}"
        self._file = open(os.memfd_create(name), "r+b", buffering=0)  # noqa: SIM115
        self.label = os.getpid(), self._file.fileno(), name
        self._slots = [(0, np.empty(0, np.uint8))] * 2
        self._size = 0

    def post(self, array: np.ndarray) -> int:
        """Copy an array in, and return its offset."""
        self._slots.reverse()
        if array.nbytes > len(self._slots[0][1]):
            length = -(-array.nbytes // mmap.ALLOCATIONGRANULARITY) * mmap.ALLOCATIONGRANULARITY
            os.posix_fallocate(self._file.fileno(), self._size, length)
            memory = mmap.mmap(self._file.fileno(), length, offset=self._size)
            self._slots[0] = self._size, np.frombuffer(memory, np.uint8)
            self._size += length
        offset, slot = self._slots[0]
        slot[: array.nbytes].view(array.dtype)[:] = array
        return offset

    def close(self) -> None:
        self._file.close()


class Inbox:
    """A peer's outbox. Raises `OSError` unless its `label` is that of a process on this host."""

    def __init__(self, label: tuple[int, int, str]) -> None:
        process, descriptor, name = label
        path = f"/proc/{int(process)}/fd/{int(descriptor)}"
        if os.readlink(path) != f"/memfd:{name} (deleted)":
            raise OSError("the peer is on another host")
        self._file = open(path, "r+b", buffering=0)  # noqa: SIM115
        self._memory = np.empty(0, np.uint8)

    def fetch(self, offset: int, like: np.ndarray) -> np.ndarray:
        """The array posted at `offset`, without a copy."""
        if offset + like.nbytes > len(self._memory):
            self._memory = np.frombuffer(mmap.mmap(self._file.fileno(), 0), np.uint8)
        return self._memory[offset : offset + like.nbytes].view(like.dtype)

    def close(self) -> None:
        self._file.close()
