"""The CPU as a `Device`."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from dpdlp.device.cpu import blocks, loops, products
from dpdlp.device.cpu.threads import Threads
from dpdlp.device.interface import Block, Limits, Mode, Spilled
from dpdlp.device.kernel import Kernel
from dpdlp.device.scratch import ScratchFile

# A chunk of a vector stays in the second-level cache, and a slab in the last. Row indices have
# 16 bits.
LIMITS = Limits(chunk_size=1 << 15, block_entries=1 << 19, slab_columns=1 << 19)

# Below this many nonzeros for each thread, waking it costs more than it saves.
ENTRIES_PER_THREAD = 1 << 17

# A slab's last huge page is resident though partly used, so slabs are large beside their arrays.
_LARGEST_SLAB, _LARGEST_IN_SLAB = 256 << 20, 8 << 20


class _Allocator:
    """Arrays cut from a few large allocations, which get huge pages and are returned whole."""

    def __init__(self) -> None:
        self._rest = np.zeros(0, np.uint8)
        self._next_size = 1 << 16
        self._lock = threading.Lock()

    def zeros(self, size: int, dtype: np.dtype) -> np.ndarray:
        length = size * dtype.itemsize
        # An odd number of cache lines, so that equal arrays do not compete for the same sets.
        padded = ((length // 64 + 4) | 1) * 64
        if padded > _LARGEST_IN_SLAB:
            return np.zeros(size, dtype)
        with self._lock:
            if padded > len(self._rest):
                self._next_size = min(max(2 * self._next_size, 4 * padded), _LARGEST_SLAB)
                slab = np.zeros(self._next_size, np.uint8)
                self._rest = slab[-slab.ctypes.data % 64 :]
            array, self._rest = self._rest[:length], self._rest[padded:]
        return array.view(dtype)


class _Stage:
    def __init__(self, scratch: ScratchFile) -> None:
        self._scratch = scratch
        self._buffer = np.empty(0, np.uint8)
        self._used = 0

    def reset(self) -> None:
        self._used = 0

    def blank(self, spilled: Spilled) -> np.ndarray:
        start, length = self._used, spilled.size * spilled.dtype.itemsize
        self._used += (length // 64 + 3) * 64
        if self._used > len(self._buffer):
            self._buffer = np.empty(self._used * 5 // 4, np.uint8)
        return self._buffer[start : start + length].view(spilled.dtype)

    def load(self, spilled: Spilled) -> np.ndarray:
        array = self.blank(spilled)
        self._scratch.read(spilled.place, array)
        return array

    def save(self, spilled: Spilled, array: np.ndarray) -> None:
        self._scratch.write(spilled.place, array)

    def read_ahead(self, arrays: Sequence[Spilled]) -> None:
        for spilled in arrays:
            self._scratch.read_ahead(spilled.place, spilled.size * spilled.dtype.itemsize)


class CpuDevice:
    """NumPy arrays, Numba kernels, and a scratch file in `directory`."""

    merges_blocks = True
    restrict = staticmethod(blocks.restrict)
    gather = staticmethod(products.gather)

    def __init__(self, threads: int = 1, directory: str | None = None) -> None:
        self.threads, self.directory = threads, directory
        self._threads = Threads()
        self._scratch = ScratchFile(directory)
        self._allocator, self._loops = _Allocator(), loops.Loops()

    def free_memory(self) -> None:
        return None

    def zeros(self, size: int) -> np.ndarray:
        return self._allocator.zeros(size, np.dtype(np.float64))

    def put(self, array: np.ndarray) -> np.ndarray:
        copy = self._allocator.zeros(len(array), array.dtype)
        copy[:] = array
        return copy

    def get(self, array: np.ndarray) -> np.ndarray:
        return array

    def assign(self, array: np.ndarray, values: np.ndarray) -> None:
        array[:] = values

    def clear(self, array: np.ndarray) -> None:
        array.fill(0.0)

    def spill(self, array: np.ndarray) -> Spilled:
        return Spilled(self._scratch.append(np.ascontiguousarray(array)), len(array), array.dtype)

    def stage(self) -> _Stage:
        return _Stage(self._scratch)

    def run(self, task: Any, count: int) -> None:
        self._threads.run(task, count, self.threads)

    def launch(self, kernel: Kernel, arguments: Sequence[Any]) -> None:
        kernel.function(*arguments)

    def pack(
        self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray, height: int, cuts: Any
    ) -> Block:
        return blocks.pack(rows, columns, values, cuts)

    def multiply(
        self,
        block: Block,
        mode: Mode,
        x: np.ndarray,
        out: np.ndarray,
        first: int = 0,
        last: int = -1,
        adds: bool = False,
    ) -> None:
        if not adds:
            out.fill(0.0)
        products.fold(mode, False, block, first, last, x, out)

    def multiply_transposed(
        self, block: Block, mode: Mode, y: np.ndarray, out: np.ndarray, first: int, last: int
    ) -> None:
        products.fold(mode, True, block, first, last, y, out)

    def chains(self, indices: np.ndarray) -> None:
        return None

    def scatter(self, indices: Any, chains: None, source: Any, out: Any, mode: Mode) -> None:
        products.scatter(indices, source, out, int(mode))

    def repeat_steps(
        self, count: int, primal: Any, dual: Any, blocks: Sequence[Block], x: Any, aty: Any
    ) -> bool:
        return self._loops.repeat_steps(count, primal, dual, blocks, x, aty)

    def close(self) -> None:
        self._threads.close()
        self._scratch.close()
        self._allocator, self._loops = _Allocator(), loops.Loops()
