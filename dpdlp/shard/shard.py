"""The distributed operator: all that an algorithm sees of the matrix and of other ranks."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from dpdlp.collective.interface import Collective, LinkError
from dpdlp.device.interface import Block, Device, Mode, Spilled, Stage
from dpdlp.device.kernel import Call
from dpdlp.device.kernels.vectors import copy
from dpdlp.shard.halo import Halo, Numbering
from dpdlp.shard.matrix import Matrix
from dpdlp.shard.partition import Partition
from dpdlp.shard.totals import TotalsTable
from dpdlp.shard.vector import Axis, Vector


class Shard:
    """Runs kernels over a rank's rows and columns, with the products between them.

    Four vectors are the products' ports. What a sweep's column calls write to `x_in`, its row
    calls find multiplied in `ax`. What its row calls write to `y_in`, later column calls find
    multiplied by the transpose in `aty`. `ax` and `y_in` last for one chunk only.
    """

    def __init__(
        self,
        device: Device,
        collective: Collective,
        partition: Partition,
        numbering: Numbering,
        rows: Axis,
        columns: Axis,
        matrix: Matrix,
    ) -> None:
        self.device, self.collective, self.rows, self.columns = device, collective, rows, columns
        self.products = 0  # in any mode, either way
        self.is_cancelled = False
        self._matrix = matrix
        self._x, self._aty = device.zeros(numbering.size), device.zeros(numbering.size)
        cuts = partition.extended_cuts
        self._halo = Halo(device, collective, numbering, cuts, self._x, self._aty)

        first, width = numbering.own_start, partition.chunk_pieces
        self.x_in, self.aty = (
            Vector(columns, [array[first + a : first + b] for a, b in columns.spans])
            for array in (self._x, self._aty)
        )
        starts = [first + len(columns.own) + width * i for i in range(len(matrix.dense_blocks))]
        self._x_pieces = [self._x[start : start + width] for start in starts]
        self._aty_pieces = [self._aty[start : start + width] for start in starts]
        self._ax_buffers = [device.zeros(rows.widest) for _ in range(device.threads)]
        self._has_slabs = len(matrix.slab_cuts) > 2
        if self._has_slabs:
            self.ax = self._row_port(matrix.wave_size)
        else:
            self.ax = Vector(rows, [self._ax_buffers[0][: b - a] for a, b in rows.spans])
        self.y_in = self._row_port(matrix.wave_size)

        self._stages = [device.stage() for _ in range(device.threads)]
        slots = max(device.threads, matrix.wave_size if matrix.is_streamed else 1)
        self._block_stages = [device.stage() for _ in range(slots)]
        self._totals = TotalsTable(device, collective, max(len(rows.spans), len(columns.spans)))
        self._aty_of: dict[Vector, int] = {}  # the versions of the vectors that it belongs to
        self._unfinished: Mode | None = None  # the dense rows' part of `aty`, left to its reader
        self._is_small = (
            collective.size == len(rows.spans) == len(columns.spans) == 1
            and not matrix.dense_blocks
            and matrix.has_room_to_spare
        )

    def sweep(
        self,
        columns: Sequence[Call] = (),
        rows: Sequence[Call] = (),
        mode: Mode = Mode.PRODUCT,
        dual: Vector | None = None,
    ) -> None:
        """Run calls on the columns, then on the rows, in one pass over the matrix.

        `dual` names the vector that the row calls leave equal to `y_in`, if there is one.
        """
        if self.is_cancelled:
            raise LinkError("the solve was cancelled")
        if self._is_small:
            forward, transposed = self._sweep_small(columns, rows, mode)
        else:
            forward = self._announce(columns, self.x_in, len(self.columns.spans))
            transposed = self._announce(rows, self.y_in, len(self.rows.spans))
            if columns:
                self._sweep_columns(columns, mode, forward)
            if forward:
                self._halo.fetch()
            if rows:
                self._sweep_rows(rows, mode, forward, transposed)
            if transposed:
                self._halo.give_back(mode)
                self._unfinished = mode
        if transposed:
            self._aty_of = {dual: dual.version} if dual else {}
        self.products += forward + transposed

    def has_aty(self, y: Vector) -> bool:
        return self._aty_of.get(y) == y.version

    def ensure_aty(self, y: Vector) -> None:
        """Make `aty` hold Aᵀy, unless it does."""
        if not self.has_aty(y):
            self.sweep(rows=[copy(y, self.y_in)], dual=y)

    def copy(self, source: Vector, out: Vector) -> None:
        """Copy a vector. If `aty` belongs to the source, it belongs to the copy too."""
        had_aty = self.has_aty(source)
        calls = [copy(source, out)]
        self.sweep(*((calls, ()) if source.axis is self.columns else ((), calls)))
        if had_aty:
            self._aty_of[out] = out.version

    def repeat_steps(self, count: int, primal: Call, dual: Call, y: Vector) -> None:
        """Sweep `count` times with two calls whose first scalar counts the steps."""
        self.ensure_aty(y)
        if self._is_small:
            halves = [
                (c.kernel, [*c.scalars, *(v.chunks[0] for v in c.vectors)]) for c in (primal, dual)
            ]
            if self.device.repeat_steps(self._matrix.blocks[0], count, *halves):
                self._announce([primal], self.x_in, 1)
                self._announce([dual], self.y_in, 1)
                self._aty_of = {y: y.version}
                self.products += 2 * count
                return
        for _ in range(count):
            self.sweep([primal], [dual], dual=y)
            for call in (primal, dual):
                call.scalars = (call.scalars[0] + 1, *call.scalars[1:])

    def reduce(self, *calls: Call) -> list[Any]:
        """The totals of calls swept since the last reduction, over all ranks, in one all-reduce.

        Every rank gets the same bits.
        """
        return self._totals.reduce(calls)

    def all_gather(self, values: Sequence[float]) -> np.ndarray:
        return self.collective.all_gather(np.array(values, dtype=float))

    def _row_port(self, slots: int) -> Vector:
        heights = [stop - start for start, stop in self.rows.spans]
        buffers = [self.device.zeros(max(heights[i::slots], default=0)) for i in range(slots)]
        return Vector(self.rows, [buffers[i % slots][:height] for i, height in enumerate(heights)])

    def _announce(self, calls: Sequence[Call], port: Vector, chunks: int) -> bool:
        """Note what the calls will write, and say whether the port is among it."""
        version = port.version
        for call in calls:
            for index in call.kernel.writes:
                call.vectors[index].version += 1
            if call.kernel.width:
                self._totals.reserve(call, chunks)
        return port.version != version

    def _launch(self, calls: Sequence[Call], chunk: int, stage: Stage) -> None:
        for call in calls:
            kernel, arrays = call.kernel, [vector.chunks[chunk] for vector in call.vectors]
            totals = (self._totals.row(call, chunk),) if kernel.width else ()
            if Spilled not in map(type, arrays):
                self.device.launch(kernel, (*totals, *call.scalars, *arrays))
                continue
            stage.reset()
            staged = [
                (stage.load(array) if is_read else stage.blank(array))
                if isinstance(array, Spilled)
                else array
                for array, is_read in zip(arrays, kernel.reads, strict=True)
            ]
            later = chunk + self.device.threads
            coming = (v.chunks[later] for v in call.vectors if later < len(v.chunks))
            stage.read_ahead([array for array in coming if isinstance(array, Spilled)])
            self.device.launch(kernel, (*totals, *call.scalars, *staged))
            for index in kernel.writes:
                if isinstance(arrays[index], Spilled):
                    stage.save(arrays[index], staged[index])

    def _sweep_small(
        self, columns: Sequence[Call], rows: Sequence[Call], mode: Mode
    ) -> tuple[bool, bool]:
        """The same work on one resident block, where the bookkeeping would take longer than it."""
        device, block = self.device, self._matrix.blocks[0]
        forward = bool(columns) and self._launch_whole(columns, self.x_in)
        if forward:
            device.multiply(block, mode, self._x, self.ax.chunks[0])
        transposed = bool(rows) and self._launch_whole(rows, self.y_in)
        if transposed:
            device.clear(self._aty)
            bands = len(block.band_starts) - 1
            device.multiply_transposed(block, mode, self.y_in.chunks[0], self._aty, 0, bands)
        return forward, transposed

    def _launch_whole(self, calls: Sequence[Call], port: Vector) -> bool:
        is_port_written = self._announce(calls, port, 1)
        for call in calls:
            arguments = [self._totals.row(call, 0)] if call.kernel.width else []
            arguments += call.scalars
            for vector in call.vectors:
                arguments.append(vector.chunks[0])
            self.device.launch(call.kernel, arguments)
        return is_port_written

    def _sweep_columns(self, calls: Sequence[Call], mode: Mode, forward: bool) -> None:
        device, dense_blocks, unfinished = self.device, self._matrix.dense_blocks, None
        if any(self.aty in call.vectors for call in calls):
            unfinished, self._unfinished = self._unfinished, None
        needs_block = bool(dense_blocks) and (forward or unfinished is not None)

        def visit(chunk: int, thread: int) -> None:
            if not needs_block:
                return self._launch(calls, chunk, self._stages[thread])
            block = _staged(dense_blocks, chunk, device.threads, self._block_stages[thread])
            if unfinished is not None:
                pieces, aty = self._aty_pieces[chunk], self.aty.chunks[chunk]
                device.multiply_transposed(block, unfinished, pieces, aty, 0, 1)
            self._launch(calls, chunk, self._stages[thread])
            if forward:
                device.multiply(block, mode, self.x_in.chunks[chunk], self._x_pieces[chunk])

        device.run(visit, len(self.columns.spans))

    def _sweep_rows(
        self, calls: Sequence[Call], mode: Mode, forward: bool, transposed: bool
    ) -> None:
        """In each wave of blocks, threads share out first the rows and then the columns.

        No two threads write one element, and each sum's order is that of the blocks.
        """
        device, matrix = self.device, self._matrix
        if not forward and not transposed:
            device.run(lambda i, t: self._launch(calls, i, self._stages[t]), len(matrix.blocks))
            return
        if transposed and not matrix.waves:
            device.clear(self._aty)
        blocks: dict[int, Block] = {}
        *early_slabs, last_slab = pairwise(matrix.slab_cuts)

        def visit_slab(slab: tuple[int, int], chunk: int, thread: int) -> None:
            device.multiply(matrix.blocks[chunk], mode, self._x, self.ax.chunks[chunk], *slab)

        def visit_rows(slot: int, thread: int) -> None:
            chunk = wave.chunks[slot]
            stage = self._block_stages[slot if matrix.is_streamed else 0]
            blocks[chunk] = _staged(matrix.blocks, chunk, matrix.wave_size, stage)
            if forward:
                if not self._has_slabs:
                    start, stop = self.rows.spans[chunk]
                    self.ax.chunks[chunk] = self._ax_buffers[thread][: stop - start]
                device.multiply(blocks[chunk], mode, self._x, self.ax.chunks[chunk], *last_slab)
            self._launch(calls, chunk, self._stages[thread])

        def visit_columns(part: int, thread: int) -> None:
            low, high = wave.band_cuts[part : part + 2]
            inner = [cut for cut in matrix.slab_cuts if low < cut < high]
            for first, last in pairwise([low, *inner, high]):
                if wave is matrix.waves[0]:
                    device.clear(self._aty[matrix.band_columns[first] : matrix.band_columns[last]])
                for chunk in wave.chunks:
                    y = self.y_in.chunks[chunk]
                    device.multiply_transposed(blocks[chunk], mode, y, self._aty, first, last)

        for slab in early_slabs if forward else ():
            device.run(partial(visit_slab, slab), len(matrix.blocks))
        for wave in matrix.waves:
            device.run(visit_rows, len(wave.chunks))
            if transposed:
                device.run(visit_columns, len(wave.band_cuts) - 1)
            blocks.clear()  # or a stage's outgrown buffers would last as long as the sweep


def _staged(blocks: list[Block], index: int, stride: int, stage: Stage) -> Block:
    """A block in the device's memory, with the one that this stage takes next on its way."""
    block = blocks[index]
    if Spilled in map(type, block.arrays):
        stage.reset()
        arrays = tuple(stage.load(a) if isinstance(a, Spilled) else a for a in block.arrays)
        block = Block(arrays, block.band_starts)
    if index + stride < len(blocks):
        coming = [array for array in blocks[index + stride].arrays if isinstance(array, Spilled)]
        if coming:
            stage.read_ahead(coming)
    return block
