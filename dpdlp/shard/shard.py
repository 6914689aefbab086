"""The distributed operator: all that an algorithm sees of the matrix and of other ranks."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from dpdlp.collective.interface import LinkError
from dpdlp.device.interface import Array, Block, Mode, Spilled, Stage
from dpdlp.device.kernel import Call, Kernel
from dpdlp.device.kernels.vectors import copy
from dpdlp.shard.halo import Halo, Routes
from dpdlp.shard.matrix import Matrix
from dpdlp.shard.ports import Ports, row_port
from dpdlp.shard.vector import Axis, Vector
from dpdlp.shard.waves import Slab, Wave


class Shard:
    """Runs kernels over a rank's rows and columns, with the products between them.

    Four vectors are the products' ports. What a sweep's column calls write to `x_in`, its row
    calls find multiplied in `ax`. What its row calls write to `y_in`, later column calls find
    multiplied by the transpose in `aty`. `ax` and `y_in` last for one chunk only.

    Shards may share their `ports`. A sweep of one then overwrites those of all.
    """

    def __init__(
        self,
        ports: Ports,
        columns: Axis,
        rows: Axis,
        matrix: Matrix,
        dtype: Any,
        routes: Routes,
        *row_buffers: Array,
    ) -> None:
        device, collective = ports.device, ports.collective
        self.device, self.collective, self.memory = device, collective, ports.memory
        self.ports = ports
        self.columns, self.rows, self.matrix, self.routes = columns, rows, matrix, routes
        layout = matrix.layout
        self._x, self._aty = (port.view(dtype)[: layout.size] for port in (ports.x, ports.aty))
        arrays = self._x, self._aty, ports.messages.view(dtype)
        self._halo = Halo(device, collective, layout, routes, arrays)
        self.x_in, self.aty = (
            Vector(columns, [array[layout.own.start :][a:b] for a, b in columns.spans])
            for array in arrays[:2]
        )
        self._x_pieces, self._aty_pieces = (
            [array[start:stop] for start, stop in matrix.pieces] for array in arrays[:2]
        )
        ax, y_in = row_buffers or (ports.ax.view(dtype), ports.y_in.view(dtype))
        self.ax = row_port(rows, matrix.wave_size if matrix.has_slabs else 1, ax)
        self.y_in = row_port(rows, matrix.wave_size, y_in)
        self._ax_buffers = [ax[thread * rows.widest :] for thread in range(device.threads)]
        self._is_small = (
            collective.size == len(rows.spans) == len(columns.spans) == 1
            and matrix.has_room_to_spare
        )

    @property
    def products(self) -> int:
        """In any mode, either way, and of any restriction."""
        return self.ports.products

    def cancel(self) -> None:
        """Make the next sweep raise `LinkError`. Safe from any thread."""
        self.ports.is_cancelled = True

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
        ports = self.ports
        if ports.is_cancelled:
            raise LinkError("the solve was cancelled")
        if self._is_small:
            forward, transposed = self._sweep_small(columns, rows, mode)
        else:
            forward = self._note_writes(columns, self.x_in, len(self.columns.spans))
            transposed = self._note_writes(rows, self.y_in, len(self.rows.spans))
            if columns:
                self._sweep_columns(columns, mode, forward)
            if forward or transposed:
                self._sweep_rows(rows, mode, forward, transposed)
            elif rows:
                self.device.run(partial(self._launch, rows), len(self.rows.spans))
        if transposed:
            ports.aty_of = {dual: dual.version} if dual else {}
            ports.pending_dense = None if self._is_small else mode
        ports.products += forward + transposed

    def has_aty(self, y: Vector) -> bool:
        return self.ports.aty_of.get(y) == y.version

    def ensure_aty(self, y: Vector) -> None:
        """Make `aty` hold Aᵀy, unless it does."""
        if not self.has_aty(y):
            self.sweep(rows=[copy(y, self.y_in)], dual=y)

    def clear_aty(self, zeros: Vector) -> None:
        """Make `aty` belong to a vector of zeros, without a product."""
        self.device.clear(self._aty)
        self.ports.aty_of, self.ports.pending_dense = {zeros: zeros.version}, None

    def forget_aty(self) -> None:
        self.ports.aty_of = {}

    def apply(self, kernel: Kernel, *vectors: Vector) -> None:
        """Sweep a kernel over some vectors, on whichever axis they are."""
        calls = [kernel(*vectors)]
        self.sweep(*((calls, ()) if vectors[0].axis is self.columns else ((), calls)))

    def copy(self, source: Vector, out: Vector) -> None:
        """Copy a vector. If `aty` belongs to the source, it belongs to the copy too."""
        had_aty = self.has_aty(source)
        self.apply(copy, source, out)
        if had_aty:
            self.ports.aty_of[out] = out.version

    def repeat_steps(self, count: int, primal: Call, dual: Call, y: Vector) -> None:
        """Sweep `count` times with two calls whose first scalar counts the steps."""
        self.ensure_aty(y)
        ports = primal.vectors[-1], *dual.vectors[-2:]
        if self._is_small and ports == (self.x_in, self.ax, self.y_in):
            halves = [
                (c.kernel, [*c.scalars, *(v.chunks[0] for v in c.vectors)]) for c in (primal, dual)
            ]
            blocks = self.matrix.blocks[0], *self.matrix.dense_blocks
            if self.device.repeat_steps(count, halves[0], halves[1], blocks, self._x, self._aty):
                self._note_writes([primal], self.x_in, 1)
                self._note_writes([dual], self.y_in, 1)
                self.ports.aty_of = {y: y.version}
                self.ports.products += 2 * count
                return
        for _ in range(count):
            self.sweep([primal], [dual], dual=y)
            for call in (primal, dual):
                call.scalars = (call.scalars[0] + 1, *call.scalars[1:])

    def reduce(self, *calls: Call) -> list[Any]:
        """The totals of calls swept since the last reduction, over all ranks, in one all-reduce.

        Every rank gets the same bits.
        """
        return self.ports.totals.reduce(calls)

    def all_gather(self, values: Sequence[float]) -> np.ndarray:
        return self.collective.all_gather(np.array(values, dtype=float))

    def share_flags(self, flags: np.ndarray) -> None:
        """Fill in the halo of a host array over the local columns, from its owners' arrays."""
        device, step = self.device, max(self.columns.widest, 1 << 15)
        for start in range(0, len(flags), step):
            device.assign(self._x[start : start + step], flags[start : start + step].astype(float))
        self._halo.fetch()()
        for start, stop in self.matrix.layout.halo.values():
            flags[start:stop] = device.get(self._x[start:stop]) != 0

    def _note_writes(self, calls: Sequence[Call], port: Vector, chunks: int) -> bool:
        """Note what the calls will write, and say whether the port is among it."""
        version = port.version
        for call in calls:
            for index in call.kernel.writes:
                call.vectors[index].version += 1
            if call.kernel.width:
                self.ports.totals.reserve(call, chunks)
        return port.version != version

    def _launch(self, calls: Sequence[Call], chunk: int, thread: int) -> None:
        stage = self.ports.stages[thread]
        for call in calls:
            kernel, arrays = call.kernel, [vector.chunks[chunk] for vector in call.vectors]
            totals = (self.ports.totals.row(call, chunk),) if kernel.width else ()
            if Spilled not in map(type, arrays):
                self.device.launch(kernel, (*totals, *call.scalars, *arrays))
                continue
            stage.reset()
            loaded = [
                (stage.load(array) if is_read else stage.blank(array))
                if isinstance(array, Spilled)
                else array
                for array, is_read in zip(arrays, kernel.reads, strict=True)
            ]
            later = chunk + self.device.threads
            coming = (v.chunks[later] for v in call.vectors if later < len(v.chunks))
            stage.read_ahead([array for array in coming if isinstance(array, Spilled)])
            self.device.launch(kernel, (*totals, *call.scalars, *loaded))
            for index in kernel.writes:
                if isinstance(arrays[index], Spilled):
                    stage.save(arrays[index], loaded[index])

    def _sweep_small(
        self, columns: Sequence[Call], rows: Sequence[Call], mode: Mode
    ) -> tuple[bool, bool]:
        """The same work on one resident block, where the bookkeeping would take longer than it."""
        device, block = self.device, self.matrix.blocks[0]
        forward = bool(columns) and self._launch_whole(columns, self.x_in)
        if forward:
            for dense in self.matrix.dense_blocks:
                device.multiply(dense, mode, self.x_in.chunks[0], self._x_pieces[0])
            device.multiply(block, mode, self._x, self.ax.chunks[0])
        transposed = bool(rows) and self._launch_whole(rows, self.y_in)
        if transposed:
            device.clear(self._aty)
            bands = len(block.band_starts) - 1
            device.multiply_transposed(block, mode, self.y_in.chunks[0], self._aty, 0, bands)
            for dense in self.matrix.dense_blocks:
                device.multiply_transposed(dense, mode, self._aty_pieces[0], self._aty, 0, 1)
        return forward, transposed

    def _launch_whole(self, calls: Sequence[Call], port: Vector) -> bool:
        is_port_written = self._note_writes(calls, port, 1)
        for call in calls:
            arguments = [self.ports.totals.row(call, 0)] if call.kernel.width else []
            arguments += call.scalars
            for vector in call.vectors:
                arguments.append(vector.chunks[0])
            self.device.launch(call.kernel, arguments)
        return is_port_written

    def _sweep_columns(self, calls: Sequence[Call], mode: Mode, forward: bool) -> None:
        device, dense_blocks, pending = self.device, self.matrix.dense_blocks, None
        if any(self.aty in call.vectors for call in calls):
            pending, self.ports.pending_dense = self.ports.pending_dense, None
        needs_block = bool(dense_blocks) and (forward or pending is not None)

        def visit(chunk: int, thread: int) -> None:
            if not needs_block:
                return self._launch(calls, chunk, thread)
            stage = self.ports.block_stages[thread]
            block = loaded_block(dense_blocks, chunk, device.threads, stage)
            if pending is not None:
                pieces, aty = self._aty_pieces[chunk], self.aty.chunks[chunk]
                device.multiply_transposed(block, pending, pieces, aty, 0, 1)
            self._launch(calls, chunk, thread)
            if forward:
                device.multiply(block, mode, self.x_in.chunks[chunk], self._x_pieces[chunk])

        device.run(visit, len(self.columns.spans))

    def _sweep_rows(
        self, calls: Sequence[Call], mode: Mode, forward: bool, transposed: bool
    ) -> None:
        """In each wave of blocks, threads share out first the rows and then the columns.

        No two threads write one element, and each sum's order is that of the slabs and blocks.
        """
        device, matrix, halo = self.device, self.matrix, self._halo
        slabs = [*matrix.bands.own, *matrix.bands.halo] if forward else [(0, 0)]
        awaited = [halo.fetch()] if forward else []
        blocks: dict[int, Block] = {}

        def visit_rows(wave: Wave, slab: Slab, slot: int, thread: int) -> None:
            chunk = wave.chunks[slot]
            if slab is slabs[0]:
                stage = self.ports.block_stages[slot if matrix.is_streamed else 0]
                blocks[chunk] = loaded_block(matrix.blocks, chunk, matrix.wave_size, stage)
            if forward:
                if not matrix.has_slabs and len(wave.chunks) > 1:
                    start, stop = self.rows.spans[chunk]
                    self.ax.chunks[chunk] = self._ax_buffers[thread][: stop - start]
                ax = self.ax.chunks[chunk]
                device.multiply(blocks[chunk], mode, self._x, ax, *slab, adds=slab is not slabs[0])
            if slab is slabs[-1]:
                self._launch(calls, chunk, thread)

        def visit_columns(wave: Wave, shares: list[list[Slab]], share: int, thread: int) -> None:
            for first, last in shares[share]:
                if wave is matrix.waves[0]:
                    device.clear(
                        self._aty[matrix.bands.columns[first] : matrix.bands.columns[last]]
                    )
                for chunk in wave.chunks:
                    y = self.y_in.chunks[chunk]
                    device.multiply_transposed(blocks[chunk], mode, y, self._aty, first, last)

        for wave in matrix.waves:
            for index, slab in enumerate(slabs):
                if awaited and index == len(matrix.bands.own) * bool(matrix.bands.halo):
                    awaited.pop()()
                device.run(partial(visit_rows, wave, slab), len(wave.chunks))
            if transposed:
                device.run(partial(visit_columns, wave, wave.halo), len(wave.halo))
                if wave is matrix.waves[-1] and wave.halo:
                    awaited.append(halo.return_sums(mode))
                device.run(partial(visit_columns, wave, wave.own), len(wave.own))
            blocks.clear()  # or a stage's outgrown buffers would last as long as the sweep
        if awaited:
            awaited.pop()()
        if transposed and not (matrix.waves and matrix.waves[-1].halo):
            if not matrix.waves:
                device.clear(self._aty)
            halo.return_sums(mode)()


def loaded_block(blocks: list[Block], index: int, stride: int, stage: Stage) -> Block:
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
