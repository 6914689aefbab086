"""A GPU as a `Device`."""

import contextlib
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dpdlp.device.gpu import blocks, pools, stuck
from dpdlp.device.gpu.program import THREADS, TILE, WARPS, Program, named_for
from dpdlp.device.gpu.spilling import GpuStage, SpillSpace
from dpdlp.device.gpu.stream import Stream
from dpdlp.device.gpu.translation import PREFIX
from dpdlp.device.interface import Array, Block, Limits, Mode, Spilled
from dpdlp.device.kernel import Kernel
from dpdlp.errors import ClusterError

# A launch moves hundreds of megabytes, which hides its cost in Python, and yet the buffers of
# streaming take a small part of a GPU.
LIMITS = Limits(chunk_size=1 << 22, block_entries=1 << 24)

MARGIN = 256 << 20  # bytes left to the driver and to NCCL
_FLOAT = np.dtype(np.float64)
_MOST_THREAD_BLOCKS = 2048  # the same on every GPU, as the order of sums depends on it
_MOST_TOTALS = 32  # of one kernel
_CLOSING_THREAD = "dpdlp-gpu-closing"
_CLOSING_SECONDS = 20.0

# Chunks that the shard does not count: the constants of both axes and the ports, and then the
# stages of the axes and of the kernel with most vectors.
_FIXED_CHUNKS = 2 * 10 + 2
_STAGED_CHUNKS = 2 + 12
_STAGE_COPIES = 3  # two buffers, and what overflows them until they have grown
_STAGE_ARRAYS = 32  # that those come to, each rounded up to a page


def working_memory(widest_chunk: int, largest_block: int) -> int:
    """The most that a shard takes beyond its vectors and blocks, for so many elements each."""
    return 8 * _FIXED_CHUNKS * widest_chunk + _staging_memory(widest_chunk, largest_block)


def _staging_memory(widest_chunk: int, largest_block: int) -> int:
    block = (blocks.BYTES_PER_ENTRY + blocks.BYTES_PER_LISTED) * largest_block
    block += blocks.BYTES_PER_LISTED * widest_chunk
    staged = _STAGE_COPIES * (8 * _STAGED_CHUNKS * widest_chunk + block)
    return staged + min(_STAGE_ARRAYS * pools.PAGE, staged)


class GpuDevice:
    """CuPy arrays and CUDA kernels, all on one stream. Only copies to and from the host wait.

    `free_memory`, which `tenants` ranks share, leaves out the working memory for chunks and blocks
    of the `largest` sizes. The scratch file goes in `directory`.
    """

    merges_blocks = False

    def __init__(self, largest: tuple[int, int] = (0, 0), directory: str | None = None) -> None:
        stuck.await_ends()
        for thread in threading.enumerate():
            if thread.name == _CLOSING_THREAD:  # an earlier solve's memory is about to be free
                thread.join(_CLOSING_SECONDS)
        self.threads, self.tenants, self.stream = 1, 1, Stream()
        self.largest, self.directory = largest, directory
        self._program = Program(self.stream)
        self._pools = pools.Pools(self.stream)
        self._empty = self._pools.resident
        self._space = SpillSpace(self.stream, directory)
        self._reports = self._empty(_MOST_THREAD_BLOCKS * _MOST_TOTALS, _FLOAT)
        self._carries = self._empty(1, _FLOAT)

    def allow_pinning(self, size: int) -> None:
        """Let so many more bytes of spilled arrays stay in host memory, rather than on disk."""
        self._space.pinned_left = size

    def limit_pinning(self, size: int) -> None:
        """Lower that allowance to `size`, if it is higher."""
        self._space.pinned_left = min(self._space.pinned_left, size)

    def free_memory(self) -> int:
        with self.stream as cupy:
            free, _ = cupy.cuda.runtime.memGetInfo()
        budget = int(free) // self.tenants - MARGIN - _staging_memory(*self.largest)
        return max(self._pools.budget(max(budget, 0)) - 8 * _FIXED_CHUNKS * self.largest[0], 0)

    def zeros(self, size: int) -> Array:
        array = self._empty(size, _FLOAT)
        self.stream.clear(array)
        return array

    def put(self, array: np.ndarray) -> Array:
        copy = self._empty(len(array), array.dtype)
        self.assign(copy, array)
        return copy

    def get(self, array: Array) -> np.ndarray:
        host = np.empty(array.size, array.dtype)
        self.stream.download(array, host)
        self.stream.wait()
        return host

    def assign(self, array: Array, values: np.ndarray) -> None:
        host = np.ascontiguousarray(values, array.dtype)
        self.stream.upload(host, array)
        self.stream.wait()

    def clear(self, array: Array) -> None:
        self.stream.clear(array)

    def spill(self, array: np.ndarray) -> Spilled:
        return self._space.keep(array)

    def stage(self) -> GpuStage:
        return GpuStage(self._space, self._pools.staged)

    def run(self, task: Callable[[int, int], None], count: int) -> None:
        for index in range(count):
            task(index, 0)

    def launch(self, kernel: Kernel, arguments: Sequence[Any]) -> None:
        size, first = arguments[-1].size, bool(kernel.width)
        scalars = map(float, arguments[first : first + kernel.scalars])
        vectors, grid = arguments[first + kernel.scalars :], _thread_blocks(size)
        name = named_for(PREFIX + kernel.name, vectors)
        if not kernel.width:
            self._program.launch(name, grid, size, *scalars, *vectors)
            return
        reports = self._reports if grid > 1 else arguments[0]
        self._program.launch(name, grid, size, reports, *scalars, *vectors)
        if grid > 1:
            folding = grid, kernel.sums, kernel.width, reports, arguments[0]
            self._program.launch("fold_reports", -(-kernel.width // WARPS), *folding)

    def pack(
        self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray, height: int, cuts: Any
    ) -> Block:
        """With one thread and no slabs, `cuts` makes one band."""
        if (tiles := -(-len(values) // TILE)) > self._carries.size:
            self._carries = self._empty(2 * tiles, _FLOAT)
        return blocks.pack(rows, columns, values, height)

    def restrict(
        self, parts: Any, shape: tuple[int, int], dtype: Any, take: Any, bands: int
    ) -> Block:
        ((block, *numbers),) = parts
        rows, columns = (array.view(np.uint32) for array in numbers)
        forward, transposed = blocks.halves(block)
        forward = self._restricted(forward, rows, columns, dtype, take)
        transposed = self._restricted(transposed, columns, rows, dtype, take)
        return Block((*forward, *transposed), [0, forward.values.size])

    def multiply(
        self,
        block: Block,
        mode: Mode,
        x: Array,
        out: Array,
        first: int = 0,
        last: int = -1,
        adds: bool = False,
    ) -> None:
        forward, _ = blocks.halves(block)
        if forward.targets.size < out.size and not adds:
            self.stream.clear(out)
        self._fold(forward, mode, x, out, overwrites=not adds)

    def multiply_transposed(
        self, block: Block, mode: Mode, y: Array, out: Array, first: int, last: int
    ) -> None:
        if first < last:
            self._fold(blocks.halves(block)[1], mode, y, out, overwrites=False)

    def gather(self, indices: Array, source: Array, out: Array) -> None:
        size, name = indices.size, named_for("gather", [out])
        self._program.launch(name, _thread_blocks(size), size, indices, source, out)

    def chains(self, indices: np.ndarray) -> np.ndarray:
        """As `scatter` in products.cu describes them."""
        order = np.argsort(indices, kind="stable")
        is_repeat = indices[order[1:]] == indices[order[:-1]]
        earlier, later = order[:-1][is_repeat], order[1:][is_repeat]
        chains = np.zeros(len(indices), np.uint32)
        chains[earlier] = later
        chains[later] |= 1 << 31
        return chains

    def scatter(self, indices: Array, chains: Array, source: Array, out: Array, mode: Mode) -> None:
        size, name = indices.size, named_for("scatter", [out])
        arguments = size, int(mode), indices, chains, source, out
        self._program.launch(name, _thread_blocks(size), *arguments)

    def repeat_steps(
        self, count: int, primal: Any, dual: Any, blocks: Sequence[Block], x: Array, aty: Array
    ) -> bool:
        return False

    def close(self) -> None:
        """Freeing waits for the GPU, and the caller may be a worker's event loop."""
        closing = threading.Thread(target=self._release, name=_CLOSING_THREAD)
        closing.start()
        closing.join(0.1)

    def _release(self) -> None:
        deadline = time.monotonic() + _CLOSING_SECONDS
        self._reports = self._carries = None
        with contextlib.suppress(ClusterError):  # the failure of a GPU has been reported already
            while not (self.stream.is_idle() and self._space.loads.is_idle()):
                if time.monotonic() > deadline:
                    return
                time.sleep(0.01)
            self._pools.release()
        self._space.close()

    def _restricted(
        self, half: blocks.Half, targets: Array, sources: Array, dtype: Any, take: Any
    ) -> blocks.Half:
        """The GPU counts and copies the entries. The host lays out the rows between the two."""
        listed, launch = half.targets.size, self._program.launch
        grid = max(-(-listed // WARPS), 1)
        room = self._pools.staged(2 * listed + 1, np.dtype(np.uint32))
        found = room[:listed], room[listed : 2 * listed]
        old = half.starts, half.targets, half.sources
        launch("count_kept", grid, listed, *old, targets, sources, *found)
        new_targets, counts = map(self.get, found)
        places, is_listed = np.append(0, np.cumsum(counts, dtype=np.int64)), counts > 0
        self.assign(room[listed:], places)
        entries = take(int(places[-1]), np.uint32), take(int(places[-1]), dtype)
        old = half.starts, half.sources, half.values
        name = named_for("copy_kept", entries)
        launch(name, grid, listed, *old, sources, room[listed:], *entries)
        layout = []
        for array in blocks.layout(places[np.append(is_listed, True)], new_targets[is_listed]):
            layout.append(take(len(array), np.uint32))
            self.assign(layout[-1], array)  # which waits, so `room` may then be freed
        return blocks.Half._make([*layout, *entries])

    def _fold(
        self, half: blocks.Half, mode: Mode, vector: Array, out: Array, *, overwrites: bool
    ) -> None:
        launch, tiles, carries = self._program.launch, half.tile_rows.size - 1, self._carries
        if tiles:
            counts = half.values.size, int(mode), int(overwrites)
            is_wide = half.values.dtype != out.dtype
            name = "fold_wide_tiles" if is_wide else named_for("fold_tiles", [out])
            launch(name, tiles, *counts, *half, vector, carries, out)
        if tiles > 1:
            rows = half.tile_rows, half.starts, half.targets
            name = named_for("fold_carries", [out])
            launch(name, -(-tiles // WARPS), tiles, int(mode), *rows, carries, out)


def _thread_blocks(size: int) -> int:
    return min(max(-(-size // THREADS), 1), _MOST_THREAD_BLOCKS)
