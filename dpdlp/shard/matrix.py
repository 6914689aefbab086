"""A rank's blocks of the matrix, and how they are built from its share."""

import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dpdlp.device.interface import Block, Device
from dpdlp.log import report_stage
from dpdlp.shard.halo import Numbering
from dpdlp.shard.memory import Memory, Use
from dpdlp.shard.partition import Partition
from dpdlp.shard.share import DenseRow, Rows, Share

_MOST_VECTORS = 64  # on each axis; any method with polishing has fewer than half as many
_BANDS_PER_THREAD = 32
_LINE_COST = 0.5  # of fetching eight columns, in entries
_BLOCKS_PER_THREAD = 4  # at least, so that threads finish together
_MOST_READ_AHEAD = 1 << 24  # entries of the split rows
_LEAST_TILE = 1 / 64  # of a full block's entries in one slab; fewer would not repay the visit


class Wave(NamedTuple):
    """Row chunks whose blocks are in memory together, and the bands that each thread takes."""

    chunks: range
    band_cuts: list[int]


class Matrix(NamedTuple):
    """A block for each row chunk, and one of the split rows for each column chunk.

    `slab_cuts` groups the bands in slabs. A product takes all blocks through one slab before the
    next, so that they find its part of x or Aᵀy in the cache.
    """

    blocks: list[Block]
    dense_blocks: list[Block]
    band_columns: list[int]
    slab_cuts: list[int]
    wave_size: int
    waves: list[Wave]
    is_streamed: bool
    has_room_to_spare: bool  # so that no vector will ever be spilled


def cut_rows(share: Share, partition: Partition, rank: int, threads: int) -> list[int]:
    """Row chunks within the device's limits. One row may be longer than a block should be."""
    rows, (most_rows, most_entries, _) = len(partition.rows(rank)), partition.limits
    if threads > 1:
        most_entries = min(most_entries, partition.entries[rank] // (_BLOCKS_PER_THREAD * threads))
    cuts = [0]
    while (start := cuts[-1]) < rows:
        ends = np.cumsum(share.row_lengths(start, min(start + most_rows, rows)))
        cuts.append(start + max(1, int(np.searchsorted(ends, most_entries, side="right"))))
    return cuts


class MatrixBuilder:
    """Reads a share twice: for the columns that it touches, and then into blocks."""

    def __init__(self, share: Share, partition: Partition, rank: int, row_cuts: list[int]) -> None:
        self._share, self._partition, self._rank, self._cuts = share, partition, rank, row_cuts
        self._reading = threading.Lock()
        self.empty_rows: dict[int, np.ndarray] = {}  # packed bits, for the chunks that have any

    def touched_columns(self) -> Iterator[np.ndarray]:
        for chunk in range(len(self._cuts) - 1):
            report_stage("partitioning", chunk, len(self._cuts) - 1)
            yield self._nonzeros(chunk)[1]

    def build(self, device: Device, memory: Memory, numbering: Numbering) -> Matrix:
        threads, count, all_rows = device.threads, len(self._cuts) - 1, self._cuts[-1]
        slabs = self._slabs(numbering.size)
        bands = max(_BANDS_PER_THREAD * threads if threads > 1 else 1, slabs)
        band_columns = np.arange(bands + 1) * numbering.size // bands
        blocks: dict[int, Block] = {}

        def build_block(chunk: int, thread: int) -> None:
            if thread == 0:
                report_stage("loading", chunk, count)
            rows, columns, values = _by_column(*self._nonzeros(chunk))
            height = self._cuts[chunk + 1] - self._cuts[chunk]
            is_empty = np.bincount(rows, minlength=height) == 0
            if is_empty.any():
                self.empty_rows[chunk] = np.packbits(is_empty)
            block = device.pack(rows, numbering.local(columns), values, height, band_columns)
            blocks[chunk] = _held(block, memory)

        device.run(build_block, count)
        dense_blocks = [_held(block, memory) for block in self._dense_blocks(device, memory)]
        ordered = [blocks[chunk] for chunk in range(count)]
        is_streamed = memory.spilled[Use.MATRIX] > 0
        # In one wave, x and Aᵀy take turns in the cache. It needs room for all of y.
        if not is_streamed and memory.reserve(8 * all_rows):
            size = max(count, 1)
        else:
            size = 1 if threads == 1 else 2 * threads
        slab_cuts = [slab * bands // slabs for slab in range(slabs + 1)]
        # Slabs need one wave, and room for all of Ax.
        may_slice = slabs > 1 and size >= count and not is_streamed
        if not (may_slice and _is_scattered(ordered, slab_cuts) and memory.reserve(8 * all_rows)):
            slab_cuts = [0, bands]
        waves = [
            Wave(
                range(start, min(start + size, count)),
                _balanced(ordered[start : start + size], band_columns, threads),
            )
            for start in range(0, count, size)
        ]
        is_roomy = not is_streamed and memory.could_hold(_MOST_VECTORS)
        bands_at = band_columns.tolist()
        return Matrix(
            ordered, dense_blocks, bands_at, slab_cuts, size, waves, is_streamed, is_roomy
        )

    def _slabs(self, columns: int) -> int:
        limits, blocks = self._partition.limits, len(self._cuts) - 1
        if limits.slab_columns is None or blocks < 2:
            return 1
        tiles = self._partition.entries[self._rank] / (_LEAST_TILE * limits.block_entries)
        return max(1, min(-(-columns // limits.slab_columns), int(tiles / blocks)))

    def _nonzeros(self, chunk: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A chunk's rows, extended columns and values. A split row sums its pieces."""
        partition, (start, stop) = self._partition, self._cuts[chunk : chunk + 2]
        with self._reading:
            rows, columns, values = _listed(self._share.rows(start, stop))
        parts = [(rows, partition.extend(columns), values)]
        dense = partition.dense_rows - partition.row_cuts[self._rank] - start
        for index in np.flatnonzero((dense >= 0) & (dense < stop - start)).tolist():
            pieces = partition.pieces(index)
            parts.append(
                (np.full(len(pieces), dense[index], np.int32), pieces, np.ones(len(pieces)))
            )
        if len(parts) > 1:
            return tuple(map(np.concatenate, zip(*parts, strict=True)))  # type: ignore[return-value]
        return parts[0]

    def _dense_blocks(self, device: Device, memory: Memory) -> Iterator[Block]:
        partition, own = self._partition, self._partition.columns(self._rank)
        if not len(partition.dense_rows):
            return
        spans = [self._share.dense_part(i) for i in range(len(partition.dense_rows))]
        entries = sum(stop - start for start, stop in spans)
        # A store decompresses a whole chunk for each visit to a row, so visits should be few.
        ahead = min(memory.entries_beside(entries), _MOST_READ_AHEAD)
        part = max(ahead, partition.limits.block_entries) / max(entries, 1)
        dense_rows = [DenseRow(self._share, span, part) for span in spans]
        for first in range(own.start, own.stop, partition.column_chunk):
            report_stage("loading dense rows", first - own.start, len(own))
            width = min(partition.column_chunk, own.stop - first)
            rows, columns, values = _by_column(*_taken(dense_rows, first, first + width))
            # The device deals entries from equal parts of the block, so those become the lanes.
            pieces = rows * partition.lanes + columns * partition.lanes // width
            yield device.pack(pieces, columns, values, partition.chunk_pieces, np.array([0, width]))


def _taken(
    dense_rows: list[DenseRow], start: int, stop: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nonzeros in the next columns, which count from `start`."""
    parts = [row.take_before(stop) for row in dense_rows]
    columns, values = map(np.concatenate, zip(*parts, strict=True))
    return _listed(Rows(np.array([len(part[1]) for part in parts]), columns - start, values))


def _listed(part: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each nonzero's row, column and value. Stored zeros are dropped."""
    rows = np.repeat(np.arange(len(part.lengths), dtype=np.int32), part.lengths)
    columns, values = part.columns.astype(np.int64), part.values
    if values.all():
        return rows, columns, values
    kept = values != 0
    return rows[kept], columns[kept], values[kept]


def _by_column(
    rows: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sort nonzeros by column, stably, reusing the memory of `columns`."""
    bits = len(columns).bit_length()
    if int(columns.max(initial=0)).bit_length() + bits > 63:
        order = np.argsort(columns, kind="stable")
        return rows[order], columns[order], values[order]
    # Sorting keys that carry their own position is several times faster than `argsort`.
    columns <<= bits
    columns |= np.arange(len(columns))
    columns.sort()
    order = columns & ((1 << bits) - 1)
    columns >>= bits
    return rows[order], columns, values[order]


def _held(block: Block, memory: Memory) -> Block:
    arrays = (a if a is None else memory.hold(a, Use.MATRIX) for a in block.arrays)
    return Block(tuple(arrays), block.band_starts)


def _is_scattered(blocks: list[Block], slab_cuts: list[int]) -> bool:
    """Whether blocks spread their entries over the slabs, rather than keep each to its own."""
    tiles = np.diff(np.array([block.band_starts for block in blocks])[:, slab_cuts], axis=1)
    return bool(tiles.max(axis=1).sum() < 0.9 * tiles.sum())


def _balanced(blocks: list[Block], band_columns: np.ndarray, threads: int) -> list[int]:
    """Band cuts that give each thread an equal share of the entries and of their cache lines."""
    entries = np.diff([block.band_starts for block in blocks], axis=1)
    lines = np.minimum(entries, np.diff(band_columns) // 8)
    before = np.cumsum([0, *(entries + _LINE_COST * lines).sum(axis=0)])
    wanted = before[-1] * np.arange(1, threads) / threads
    inner = np.abs(np.subtract.outer(wanted, before)).argmin(axis=1).tolist()
    return sorted({0, *inner, len(before) - 1})
