"""A cheaper shard for an epoch: some of the rows and columns, in single or double precision."""

from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from dpdlp.device.interface import Array, Block, Spilled
from dpdlp.device.kernels.vectors import narrow
from dpdlp.shard.arena import Arena, NoRoom
from dpdlp.shard.halo import ColumnLayout, Routes
from dpdlp.shard.matrix import block_bytes
from dpdlp.shard.memory import Use, copy_allowance
from dpdlp.shard.shard import Shard, loaded_block
from dpdlp.shard.vector import Axis, Vector
from dpdlp.shard.waves import Bands, plan_waves

VECTORS = 6  # on each axis
# Kept entries that one thread takes as one block: with and without other threads to turn to.
_MERGED_ENTRIES = 400_000, 4_000_000
_MOST_KEPT = 2e9  # rows and columns, whose new numbers are int32
_RETRY_SHARE = 0.8  # of a set that did not fit


class Side(NamedTuple):
    """A restriction's vectors on one axis.

    `parts` are the same, cut as the whole axis is. `picks` gives their elements' places in the
    whole axis's chunks, so a kernel swept over the whole shard can go between the two.
    """

    vectors: list[Vector]
    parts: list[Vector]
    picks: Vector


class Restriction(NamedTuple):
    shard: Shard
    columns: Side
    rows: Side


class Restrictor:
    """Makes a shard's restrictions. Each takes the memory of the one before."""

    def __init__(self, shard: Shard) -> None:
        self._shard, self._device, self._matrix = shard, shard.device, shard.matrix
        blocks = shard.matrix.blocks + shard.matrix.dense_blocks
        self._entries = sum(block.band_starts[-1] for block in blocks)
        size = sum(map(block_bytes, blocks))
        self._copy_bytes = 2 * size if shard.matrix.is_streamed else copy_allowance(size)
        axes = shard.columns, shard.rows
        # A change of precision may leave the pages of the old vectors too short for the new.
        vectors = _vector_bytes(shard, np.float32) + _vector_bytes(shard, np.float64)
        self._arena = Arena(shard.device, shard.memory, vectors + self._copy_bytes)
        self._in_order = shard.device.put(np.arange(max(a.widest for a in axes), dtype=np.uint32))
        self._spilled: dict[tuple[Any, ...], Spilled] = {}
        self._whole: tuple[Any, Restriction] | None = None
        self._refused_count = np.inf

    def whole(self, dtype: Any) -> Restriction:
        """Every row and column. The blocks' values are narrowed as far as there is room."""
        if self._whole and self._whole[0] is dtype:
            return self._whole[1]
        shard, matrix = self._shard, self._matrix
        self._arena.reset()
        self._arena.expect(_vector_bytes(shard, dtype))
        sides = [self._whole_side(axis, dtype) for axis in (shard.columns, shard.rows)]
        arrays = [a for block in matrix.blocks + matrix.dense_blocks for a in block.arrays]
        narrowed = sum(4 * a.size + 128 for a in arrays if a.dtype == np.float64)
        self._arena.expect(self._copy_bytes if matrix.is_streamed else narrowed, self._copy_bytes)
        blocks, dense_blocks = (
            [Block(tuple(self._narrowed(a, dtype) for a in b.arrays), b.band_starts) for b in kind]
            for kind in (matrix.blocks, matrix.dense_blocks)
        )
        matrix = matrix._replace(blocks=blocks, dense_blocks=dense_blocks)
        columns, rows = (side.vectors[0].axis for side in sides)
        operator = Shard(shard.ports, columns, rows, matrix, dtype, shard.routes)
        self._whole = dtype, Restriction(operator, *sides)
        return self._whole[1]

    def part(self, columns: Vector, rows: Vector, count: float, dtype: Any) -> Restriction | None:
        """The `count` columns and rows where these are not zero, if all ranks can hold them.

        The matrix then stays in memory, even where the whole one is streamed.
        """
        if count > min(_MOST_KEPT, _RETRY_SHARE * self._refused_count):
            return None
        shard, self._whole = self._shard, None
        if self._matrix.is_streamed:
            self._give_up_resident_blocks()
        self._arena.reset()
        self._arena.expect(_vector_bytes(shard, dtype))
        kept = _KeptSet(shard, columns, rows, self._entries)
        try:
            found = kept.build(self._arena, dtype, self._copy_bytes)
        except NoRoom:
            found = None
        fits = shard.all_gather([found is not None]).all()
        self._refused_count = np.inf if fits else count
        return found if fits else None

    def _whole_side(self, whole: Axis, dtype: Any) -> Side:
        axis, lengths = whole.cut_at([0, *(b for _, b in whole.spans)]), np.diff(whole.spans)

        def chunk(*key: Any, size: int) -> Any:
            try:
                return self._arena.take(size, dtype)
            except NoRoom:
                if key not in self._spilled:
                    self._spilled[key] = self._shard.memory.spill(np.zeros(size, dtype), Use.HOT)
                return self._spilled[key]

        chunks = [
            [chunk(whole, dtype, vector, i, size=int(n)) for i, n in enumerate(lengths.flat)]
            for vector in range(VECTORS)
        ]
        picks = Vector(whole, [self._in_order[: b - a] for a, b in whole.spans])
        return Side([Vector(axis, c) for c in chunks], [Vector(whole, c) for c in chunks], picks)

    def _narrowed(self, array: Any, dtype: Any) -> Any:
        """An array of a block, narrowed or brought into memory if that gains and there is room."""
        wanted = dtype if array.dtype == np.float64 else array.dtype
        if wanted == array.dtype and not isinstance(array, Spilled):
            return array
        try:
            out = self._arena.take(array.size, wanted)
        except NoRoom:
            return array
        if isinstance(array, Spilled):
            stage = self._shard.ports.block_stages[0]
            stage.reset()
            array = stage.load(array)
        if wanted == array.dtype:
            self._device.assign(out, self._device.get(array))
        else:
            self._device.launch(narrow, (array, out))
        return out

    def _give_up_resident_blocks(self) -> None:
        """Only checks will read them, so their memory serves the working set better."""
        for blocks in (self._matrix.blocks, self._matrix.dense_blocks):
            for index, block in enumerate(blocks):
                arrays = list(block.arrays)
                for place, array in enumerate(arrays):
                    if not isinstance(array, Spilled) and array.size:
                        arrays[place] = self._device.spill(self._device.get(array))
                        self._arena.take_over(array)
                blocks[index] = block._replace(arrays=tuple(arrays))


class _KeptSet:
    """Kept rows and columns, renumbered in their order. Making one is a collective call."""

    def __init__(self, shard: Shard, columns: Vector, rows: Vector, entries: int) -> None:
        self._shard, matrix, device = shard, shard.matrix, shard.device
        self._columns, self._rows = (
            [np.flatnonzero(piece != 0).astype(np.uint32) for piece in flags.axis.pieces(flags)]
            for flags in (columns, rows)
        )
        width, height = sum(map(len, self._columns)), sum(map(len, self._rows))
        guess = entries * width / max(len(shard.columns.own), 1)
        self._is_merged = (
            device.merges_blocks
            and not matrix.is_streamed
            and guess <= _MERGED_ENTRIES[device.threads == 1]
            and max(width, height) <= (matrix.slab_columns or np.inf)
        )
        self._is_piece_kept = self._kept_dense_rows().repeat(matrix.lanes)
        self._is_kept = is_kept = np.zeros(matrix.layout.size, bool)
        first = matrix.layout.own.start
        for (start, _), picks in zip(shard.columns.spans, self._columns, strict=True):
            is_kept[first + start :][picks] = True
        # The chunks of a merged block all sum into the pieces of the first.
        for start, stop in matrix.pieces[: 1 if self._is_merged else None]:
            is_kept[start:stop] = self._is_piece_kept
        if shard.collective.size > 1:
            shard.share_flags(is_kept)

    def build(self, arena: Arena, dtype: Any, copy_bytes: int) -> Restriction:
        shard, whole, device = self._shard, self._shard.matrix, self._shard.device
        columns = self._side(shard.columns, self._columns, arena, dtype)
        rows = self._side(shard.rows, self._rows, arena, dtype)
        column_axis, row_axis = columns.vectors[0].axis, rows.vectors[0].axis
        layout, numbers = self._renumbered()
        wanted = [numbers[w][numbers[w] >= 0] for w in shard.routes.wanted(device)]
        routes = Routes.of(wanted, device, arena.put)
        buffers = [arena.take(len(row_axis.own), dtype) for _ in range(2 * self._is_merged)]
        bands = self._bands(layout, numbers)
        # `aty` is between uses, and lends its memory.
        on_device = shard.ports.aty.view(np.int32)[: len(numbers)]
        device.assign(on_device, numbers)
        shard.forget_aty()

        arena.expect(copy_bytes, copy_bytes)
        shape, count = (row_axis.widest, layout.size), len(bands.columns) - 1
        blocks = [
            device.restrict(self._row_parts(group, on_device), shape, dtype, arena.take, count)
            for group in self._groups(len(whole.blocks))
        ]
        pieces = int(self._is_piece_kept.sum())
        groups = self._groups(len(whole.dense_blocks) if pieces else 0)
        dense_blocks = [
            device.restrict(self._dense_parts(group), (pieces, b - a), dtype, arena.take, 1)
            for group, (a, b) in zip(groups, column_axis.spans, strict=False)
        ]
        first = layout.own.start + len(column_axis.own)
        size = 1 if self._is_merged else whole.wave_size
        matrix = whole._replace(
            blocks=blocks,
            dense_blocks=dense_blocks,
            pieces=[(first + i * pieces, first + (i + 1) * pieces) for i in range(len(groups))],
            layout=layout,
            bands=bands,
            wave_size=size,
            waves=plan_waves(blocks, bands, size, 1 if self._is_merged else device.threads),
            is_streamed=False,
            has_room_to_spare=True,
        )
        part = Shard(shard.ports, column_axis, row_axis, matrix, dtype, routes, *buffers)
        return Restriction(part, columns, rows)

    def _kept_dense_rows(self) -> np.ndarray:
        shard, dense = self._shard, self._shard.matrix.dense_rows
        is_kept = np.zeros(len(dense))
        for (start, stop), picks in zip(shard.rows.spans, self._rows, strict=True):
            low, high = np.searchsorted(dense, [shard.rows.own[start], shard.rows.own.start + stop])
            if low < high:
                is_kept[low:high] = np.isin(dense[low:high] - shard.rows.own[start], picks)
        return (shard.all_gather(is_kept.tolist()).sum(axis=0) if len(dense) else is_kept) != 0

    def _side(self, whole: Axis, picks: list[np.ndarray], arena: Arena, dtype: Any) -> Side:
        cuts = [0, *accumulate(map(len, picks))]
        axis = whole.cut_at([0, cuts[-1]] if self._is_merged and picks else cuts)
        vectors = [
            Vector(axis, [arena.take(stop - start, dtype) for start, stop in axis.spans])
            for _ in range(VECTORS)
        ]
        parts = [
            [vector.chunks[0][a:b] for a, b in pairwise(cuts)] if self._is_merged else vector.chunks
            for vector in vectors
        ]
        on_device = Vector(whole, [arena.put(chunk) for chunk in picks])
        return Side(vectors, [Vector(whole, chunks) for chunks in parts], on_device)

    def _renumbered(self) -> tuple[ColumnLayout, np.ndarray]:
        """The new layout, and each local column's new number, or −1."""
        old, rank = self._shard.matrix.layout, self._shard.collective.rank
        starts = {peer: span[0] for peer, span in old.halo.items()} | {rank: old.own.start}
        kept = {
            peer: start + np.flatnonzero(self._is_kept[start : start + old.counts[peer]])
            for peer, start in starts.items()
        }
        new = ColumnLayout.of([len(kept.get(peer, ())) for peer in range(len(old.counts))], rank)
        numbers = np.full(old.size, -1, np.int32)
        for peer, (first, _) in (new.halo | {rank: (new.own.start, 0)}).items():
            numbers[kept[peer]] = np.arange(first, first + len(kept[peer]), dtype=np.int32)
        return new, numbers

    def _bands(self, layout: ColumnLayout, numbers: np.ndarray) -> Bands:
        if self._is_merged:
            return Bands([0, layout.size], [(0, 1)], [])
        whole, cuts = self._shard.matrix.bands, [layout.size]
        for start, stop in reversed(list(pairwise(whole.columns))):
            # A band starts at its first kept column, and so the padding stays with its run.
            band = numbers[start:stop]
            cuts.append(int(band[np.argmax(band >= 0)]) if (band >= 0).any() else cuts[-1])
        return whole._replace(columns=[0, *cuts[-2::-1]])

    def _groups(self, count: int) -> list[range]:
        """The chunks that make up each new block."""
        if self._is_merged and count:
            return [range(count)]
        return [range(chunk, chunk + 1) for chunk in range(count)]

    def _row_parts(self, chunks: range, columns: Array) -> Iterator[tuple[Block, Array, Array]]:
        shard, first = self._shard, 0
        for chunk in chunks:
            rows = self._numbers(shard.rows.spans[chunk], self._rows[chunk], first, shard.ports.ax)
            block = loaded_block(shard.matrix.blocks, chunk, 1, shard.ports.block_stages[0])
            yield block, rows, columns
            first += len(self._rows[chunk])

    def _dense_parts(self, chunks: range) -> Iterator[tuple[Block, Array, Array]]:
        shard, first = self._shard, 0
        kept = np.flatnonzero(self._is_piece_kept)
        rows = self._numbers((0, len(self._is_piece_kept)), kept, 0, shard.ports.aty)
        for chunk in chunks:
            span, picks = shard.columns.spans[chunk], self._columns[chunk]
            block = loaded_block(shard.matrix.dense_blocks, chunk, 1, shard.ports.block_stages[0])
            yield block, rows, self._numbers(span, picks, first, shard.ports.x)
            first += len(picks)

    def _numbers(self, span: tuple[int, int], picks: np.ndarray, first: int, port: Array) -> Array:
        """A chunk's new numbers from `first`, or −1, in the memory of an idle port."""
        numbers = np.full(span[1] - span[0], -1, np.int32)
        numbers[picks] = np.arange(first, first + len(picks), dtype=np.int32)
        out = port.view(np.int32)[: len(numbers)]
        self._shard.device.assign(out, numbers)
        return out


def _vector_bytes(shard: Shard, dtype: Any) -> int:
    size = np.dtype(dtype).itemsize
    return sum(
        VECTORS * (size * len(a.own) + 128 * len(a.spans)) for a in (shard.columns, shard.rows)
    )
