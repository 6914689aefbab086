"""Arrays that do not fit on the GPU: in pinned host memory while that lasts, and then on disk.

Loads go on a second stream, so they overlap the kernels and saves of the chunk before. The host
queues them ahead of the GPU, and waits only where the disk is involved.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from dpdlp.device.gpu.stream import Stream
from dpdlp.device.interface import Array, Spilled
from dpdlp.device.scratch import ScratchFile
from dpdlp.errors import ClusterError

RELAY_BYTES = 16 << 20  # of each of the two pinned buffers between the disk and the GPU
_ALIGNMENT = 256
_PAGE = 4096
_BYTE = np.dtype(np.uint8)

Allocate = Callable[[int, np.dtype], Array]


class _Pinned(NamedTuple):
    """Host memory that the GPU can reach, and the last copy that others must wait for."""

    array: np.ndarray
    copied: Any


class SpillSpace:
    """Keeps spilled arrays, and copies them in the order of the work on `stream`."""

    def __init__(self, stream: Stream, directory: str | None) -> None:
        self.stream, self.loads = stream, Stream()
        self.pinned_left = 0
        self._pinned: list[_Pinned] = []  # none may be freed under a copy
        self._scratch = ScratchFile(directory)
        self._relays: list[_Pinned] = []
        self._loaded = stream.event()

    def keep(self, array: np.ndarray) -> Spilled:
        length = -(-max(array.nbytes, 1) // _PAGE) * _PAGE
        if length <= self.pinned_left:
            try:
                place = self._pin(len(array), array.dtype)
            except ClusterError:  # the system will lock no more pages
                self.pinned_left = 0
            else:
                self.pinned_left -= length
                place.array[:] = array
                return Spilled(place, len(array), array.dtype)
        if not self._relays:
            self._relays = [self._pin(RELAY_BYTES, _BYTE) for _ in range(2)]
        return Spilled(self._scratch.append(np.ascontiguousarray(array)), len(array), array.dtype)

    def load(self, spilled: Spilled, array: Array) -> None:
        """Fill a GPU array that no queued kernel uses. Kernels queued later see the content."""
        if isinstance(spilled.place, _Pinned):
            self.loads.follow(spilled.place.copied)
            self.loads.upload(spilled.place.array, array)
        else:
            for offset, part, relay in self._relayed(spilled, array):
                self._scratch.read(offset, relay.array)
                self.loads.upload(relay.array, part)
                self.loads.record(relay.copied)
        self.loads.record(self._loaded)
        self.stream.follow(self._loaded)

    def save(self, spilled: Spilled, array: Array) -> None:
        """On the kernels' stream, which has waited for every earlier load of this place."""
        if isinstance(spilled.place, _Pinned):
            self.stream.download(array, spilled.place.array)
            self.stream.record(spilled.place.copied)
            return
        for offset, part, relay in self._relayed(spilled, array):
            self.stream.download(part, relay.array)
            self.stream.wait()
            self._scratch.write(offset, relay.array)

    def read_ahead(self, spilled: Spilled) -> None:
        if not isinstance(spilled.place, _Pinned):
            self._scratch.read_ahead(spilled.place, spilled.size * spilled.dtype.itemsize)

    def close(self) -> None:
        self._scratch.close()
        self._pinned, self._relays = [], []

    def _pin(self, size: int, dtype: np.dtype) -> _Pinned:
        with self.stream as cupy:
            # CuPy's pool of pinned memory would round each size up to a power of two.
            memory = cupy.cuda.PinnedMemory(max(size * dtype.itemsize, 1))
            array = np.frombuffer(cupy.cuda.PinnedMemoryPointer(memory, 0), dtype, size)
        self._pinned.append(_Pinned(array, self.stream.event()))
        return self._pinned[-1]

    def _relayed(self, spilled: Spilled, array: Array) -> Iterator[tuple[int, Array, _Pinned]]:
        """Parts of an array on disk, each with its offset and with a relay that is free."""
        itemsize = spilled.dtype.itemsize
        for start in range(0, spilled.size, RELAY_BYTES // itemsize):
            part = array[start : start + RELAY_BYTES // itemsize]
            self._relays.reverse()
            buffer, copied = self._relays[0]
            self.stream.wait(copied)
            yield spilled.place + start * itemsize, part, _Pinned(buffer[: part.nbytes], copied)


class GpuStage:
    """Two GPU buffers in turn: one is filled while kernels work on the other.

    They grow to the most that was ever asked between two resets, and then nothing is allocated.
    """

    def __init__(self, space: SpillSpace, allocate: Allocate) -> None:
        self._space, self._allocate = space, allocate
        self._buffers = [allocate(0, _BYTE), allocate(0, _BYTE)]
        self._released = [space.stream.event(), space.stream.event()]
        self._overflow: list[Array] = []
        self._used = self._most_used = 0

    def reset(self) -> None:
        if not self._used:
            return
        self._space.stream.record(self._released[0])
        self._buffers.reverse()
        self._released.reverse()
        self._space.loads.follow(self._released[0])
        self._most_used, self._used = max(self._most_used, self._used), 0
        self._overflow.clear()
        if self._buffers[0].nbytes < self._most_used:
            self._buffers[0] = None  # so that the old and the new need not both fit
            self._buffers[0] = self._fresh(self._most_used, _BYTE)

    def blank(self, spilled: Spilled) -> Array:
        start, length = self._used, spilled.size * spilled.dtype.itemsize
        self._used += (length // _ALIGNMENT + 1) * _ALIGNMENT
        if self._used > self._buffers[0].nbytes:
            self._overflow.append(self._fresh(spilled.size, spilled.dtype))
            return self._overflow[-1]
        with self._space.stream as cupy:
            return cupy.ndarray((spilled.size,), spilled.dtype, self._buffers[0].data + start)

    def load(self, spilled: Spilled) -> Array:
        array = self.blank(spilled)
        self._space.load(spilled, array)
        return array

    def save(self, spilled: Spilled, array: Array) -> None:
        self._space.save(spilled, array)

    def read_ahead(self, arrays: Sequence[Spilled]) -> None:
        for spilled in arrays:
            self._space.read_ahead(spilled)

    def _fresh(self, size: int, dtype: np.dtype) -> Array:
        array = self._allocate(size, dtype)
        # The pool may hand out memory that queued kernels still use.
        self._space.stream.record(self._released[0])
        self._space.loads.follow(self._released[0])
        return array
