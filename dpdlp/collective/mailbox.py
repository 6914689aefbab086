"""Shared memory between workers on one host, where loopback TCP would copy more.

The memory is a nameless file, and a pipe rings for each post. The peer opens both through /proc,
so neither outlives the processes.
"""

import mmap
import os
import secrets
import select

import numpy as np

NO_LABEL = np.zeros(4, np.int64)  # a label is a process, its two descriptors, and a random name


class Outbox:
    """What one rank posts to one peer, in two slots that take turns.

    A slot may be written again once the peer has answered the post that came after it.
    """

    def __init__(self) -> None:
        name = secrets.randbits(63)
        self._file = open(os.memfd_create(f"dpdlp-{name}"), "r+b", buffering=0)  # noqa: SIM115
        read_end, write_end = os.pipe()
        self._read_end, self._bell = open(read_end, "rb", 0), open(write_end, "wb", 0)  # noqa: SIM115
        self.label = np.array([os.getpid(), self._file.fileno(), read_end, name], np.int64)
        self._slots = [(0, np.empty(0, np.uint8))] * 2
        self._size, self._lent = 0, self._slots[0][1]

    def buffer(self, like: np.ndarray) -> np.ndarray:
        """The memory of the next post, for an array like this one."""
        if like.nbytes > len(self._slots[0][1]):
            length = -(-like.nbytes // mmap.ALLOCATIONGRANULARITY) * mmap.ALLOCATIONGRANULARITY
            os.posix_fallocate(self._file.fileno(), self._size, length)
            memory = mmap.mmap(self._file.fileno(), length, offset=self._size)
            self._slots[0] = self._size, np.frombuffer(memory, np.uint8)
            self._size += length
        self._lent = self._slots[0][1][: like.nbytes].view(like.dtype)
        return self._lent

    def post(self, array: np.ndarray) -> None:
        """Copy an array in, unless it is the `buffer`, and ring with its offset."""
        if array is not self._lent:
            self.buffer(array)[:] = array
        self._bell.write(self._slots[0][0].to_bytes(8))
        self._slots.reverse()

    def close(self) -> None:
        for file in (self._file, self._read_end, self._bell):
            file.close()


class Inbox:
    """A peer's outbox. Raises `OSError` unless its `label` is that of a process on this host."""

    def __init__(self, label: np.ndarray) -> None:
        memory, bell = (f"/proc/{int(label[0])}/fd/{int(number)}" for number in label[1:3])
        if os.readlink(memory) != f"/memfd:dpdlp-{label[3]} (deleted)":
            raise OSError("the peer is on another host")
        self._file = open(memory, "r+b", buffering=0)  # noqa: SIM115
        self._bell = open(os.open(bell, os.O_RDONLY | os.O_NONBLOCK), "rb", 0)  # noqa: SIM115
        self._listener = select.poll()
        self._listener.register(self._bell, select.POLLIN)
        self._memory = np.empty(0, np.uint8)

    def fetch(self, like: np.ndarray, seconds: float) -> np.ndarray | None:
        """The next post, without a copy, or None if none comes in time."""
        if not self._listener.poll(1000 * seconds):
            return None
        if not (ring := self._bell.read(8)):
            raise OSError("it has closed its mailbox")
        offset = int.from_bytes(ring)
        if offset + like.nbytes > len(self._memory):
            self._memory = np.frombuffer(mmap.mmap(self._file.fileno(), 0), np.uint8)
        return self._memory[offset : offset + like.nbytes].view(like.dtype)

    def close(self) -> None:
        self._file.close()
        self._bell.close()
