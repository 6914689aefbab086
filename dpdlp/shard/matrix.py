"""A rank's blocks of the matrix, and how they are built from its share."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing
from typing import NamedTuple

import numpy as np

from dpdlp.device.interface import Block, Device
from dpdlp.device.kernel import compiled
from dpdlp.shard.halo import ColumnLayout, Numbering
from dpdlp.shard.memory import Memory, Use
from dpdlp.shard.partition import Partition
from dpdlp.shard.share import DenseRowReader, Rows, ScratchCopy, Share
from dpdlp.shard.waves import Bands, Wave, group_bands, is_scattered, plan_waves
from dpdlp.support.jit import read_only
from dpdlp.support.log import report_stage

# On each axis; any method with polishing has fewer than half as many, an epoch's included.
_MOST_VECTORS = 96
_BANDS_PER_THREAD = 32
_BLOCKS_PER_THREAD = 4  # at least, so that threads finish together
_MOST_READ_AHEAD = 1 << 24  # entries of the split rows
_LEAST_READ = 1 << 17  # entries of one of them; for shorter visits they are copied first
_LEAST_TILE = 1 / 64  # of a full block's entries in one slab; fewer would not repay the visit
_DIGIT_BITS = 18  # of a pass of the radix sort, whose counts stay in the cache
_WAVE_BYTES = 16  # for each local column: a streamed wave has about two entries in each

_Triplets = tuple[np.ndarray, np.ndarray, np.ndarray]  # each nonzero's row, column and value


class Matrix(NamedTuple):
    """A block for each row chunk, and one of the split rows for each column chunk.

    Each of those sums into its span of `pieces`, where each of `dense_rows` has `lanes` columns.
    """

    blocks: list[Block]
    dense_blocks: list[Block]
    dense_rows: np.ndarray
    lanes: int
    all_entries: int  # of all ranks
    pieces: list[tuple[int, int]]
    layout: ColumnLayout
    slab_columns: int | None
    bands: Bands
    wave_size: int
    waves: list[Wave]
    is_streamed: bool
    has_room_to_spare: bool  # so that no vector will ever be spilled

    @property
    def has_slabs(self) -> bool:
        return len(self.bands.own) + len(self.bands.halo) > 1


def block_bytes(block: Block) -> int:
    return sum(array.size * array.dtype.itemsize for array in block.arrays)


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
        partition, layout = self._partition, numbering.layout
        threads, count = device.threads, len(self._cuts) - 1
        slabs = self._slabs(layout.size)
        # A device with one band for all columns cannot set its halo apart.
        own = layout.own if partition.limits.slab_columns and layout.halo else None
        parts = slabs * (-(-_BANDS_PER_THREAD * threads // slabs) if threads > 1 else 1)
        even = np.arange(parts + 1) * layout.size // parts
        inner = {*even.tolist(), *((own.start, own.stop) if own is not None else ())}
        band_columns = np.array([0, *sorted(inner - {0, layout.size}), layout.size])
        may_stream = not memory.could_hold(0, partition.entries[self._rank])
        wanted = _WAVE_BYTES * layout.size if may_stream and slabs > 1 else 0
        wave_room = int(min(wanted, memory.spare / 3))  # even at the iterates' expense
        memory.spare -= wave_room
        blocks: dict[int, Block] = {}

        def build_block(chunk: int, thread: int) -> None:
            if thread == 0:
                report_stage("loading", chunk, count)
            rows, columns, values = sort_by_column(*self._nonzeros(chunk))
            height = self._cuts[chunk + 1] - self._cuts[chunk]
            is_empty = np.bincount(rows, minlength=height) == 0
            if is_empty.any():
                self.empty_rows[chunk] = np.packbits(is_empty)
            block = device.pack(rows, numbering.local(columns), values, height, band_columns)
            blocks[chunk] = _held_or_spilled(block, memory)

        device.run(build_block, count)
        dense_blocks = [_held_or_spilled(b, memory) for b in self._dense_blocks(device, memory)]
        ordered = [blocks[chunk] for chunk in range(count)]
        is_streamed = memory.spilled[Use.MATRIX] > 0
        bands = group_bands(band_columns.tolist(), even[:: parts // slabs].tolist(), own)
        if slabs == 1 or not is_scattered(ordered, bands):
            bands = group_bands(bands.columns, [], own)
            memory.spare, wave_room = memory.spare + wave_room, 0
        port_bytes = 8 * (1 + (len(bands.own) + len(bands.halo) > 1))  # for each row of a wave
        lacking = max(port_bytes * self._cuts[-1] - wave_room, 0)
        size = 1 if threads == 1 else 2 * threads
        # In one wave, x and Aᵀy take turns in the cache.
        if not is_streamed and memory.try_take(lacking, Use.MATRIX):
            size = max(count, 1)
        elif wave_room:
            largest = max(map(block_bytes, ordered))
            slot = port_bytes * int(np.diff(self._cuts).max()) + 1.25 * largest * is_streamed
            size += int(wave_room / slot)
        first, width = layout.own.start + len(partition.columns(self._rank)), partition.chunk_pieces
        return Matrix(
            ordered,
            dense_blocks,
            partition.dense_rows,
            partition.lanes,
            sum(partition.entries),
            [(first + i * width, first + (i + 1) * width) for i in range(len(dense_blocks))],
            layout,
            partition.limits.slab_columns,
            bands,
            size,
            plan_waves(ordered, bands, size, threads),
            is_streamed,
            not is_streamed and memory.could_hold(_MOST_VECTORS, 4 * partition.entries[self._rank]),
        )

    def _slabs(self, columns: int) -> int:
        limits, blocks = self._partition.limits, len(self._cuts) - 1
        if limits.slab_columns is None or blocks < 2:
            return 1
        tiles = self._partition.entries[self._rank] / (_LEAST_TILE * limits.block_entries)
        return max(1, min(-(-columns // limits.slab_columns), int(tiles / blocks)))

    def _nonzeros(self, chunk: int) -> _Triplets:
        """A chunk's rows, extended columns and values. A split row sums its pieces."""
        partition, (start, stop) = self._partition, self._cuts[chunk : chunk + 2]
        with self._reading:
            rows, columns, values = _triplets(self._share.rows(start, stop))
        parts = [(rows, partition.extend(columns), values)]
        dense = partition.dense_rows - partition.row_cuts[self._rank] - start
        for index in np.flatnonzero((dense >= 0) & (dense < stop - start)).tolist():
            pieces = partition.pieces(index)
            row = np.full(len(pieces), dense[index], np.int32)
            parts.append((row, pieces, np.ones(len(pieces))))
        if len(parts) > 1:
            return tuple(map(np.concatenate, zip(*parts, strict=True)))  # type: ignore[return-value]
        return parts[0]

    def _dense_blocks(self, device: Device, memory: Memory) -> Iterator[Block]:
        partition, block_entries = self._partition, self._partition.limits.block_entries
        if not len(partition.dense_rows):
            return
        spans = [self._share.dense_part(i) for i in range(len(partition.dense_rows))]
        entries = sum(stop - start for start, stop in spans)
        # A store decompresses a whole chunk for each visit to a row, so visits should be few.
        ahead = min(memory.entries_beside(entries), _MOST_READ_AHEAD)
        part = max(ahead, block_entries) / max(entries, 1)
        with ExitStack() as stack:
            source: Share | ScratchCopy = self._share
            if part * entries / len(spans) <= _LEAST_READ and part <= 0.25:
                copy = ScratchCopy(self._share, spans, block_entries, device.directory)
                source, spans = stack.enter_context(closing(copy)), copy.spans
            yield from self._packed(device, [DenseRowReader(source, span, part) for span in spans])

    def _packed(self, device: Device, dense_rows: list[DenseRowReader]) -> Iterator[Block]:
        partition, own = self._partition, self._partition.columns(self._rank)
        for first in range(own.start, own.stop, partition.column_chunk):
            report_stage("loading dense rows", first - own.start, len(own))
            width = min(partition.column_chunk, own.stop - first)
            rows, columns, values = sort_by_column(*_next_columns(dense_rows, first, first + width))
            # The device deals entries from equal parts of the block, so those become the lanes.
            pieces = rows * partition.lanes + columns * partition.lanes // width
            yield device.pack(pieces, columns, values, partition.chunk_pieces, np.array([0, width]))


def _next_columns(dense_rows: list[DenseRowReader], start: int, stop: int) -> _Triplets:
    """The nonzeros in the next columns, which count from `start`."""
    parts = [row.take_before(stop) for row in dense_rows]
    columns, values = map(np.concatenate, zip(*parts, strict=True))
    return _triplets(Rows(np.array([len(part[1]) for part in parts]), columns - start, values))


def _triplets(part: Rows) -> _Triplets:
    """Stored zeros are dropped."""
    rows = np.repeat(np.arange(len(part.lengths), dtype=np.int32), part.lengths)
    columns, values = part.columns.astype(np.int64), part.values
    if values.all():
        return rows, columns, values
    kept = values != 0
    return rows[kept], columns[kept], values[kept]


def sort_by_column(rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> _Triplets:
    """Sort nonzeros by column, stably. It may overwrite `rows` and `columns`."""
    if not len(columns):
        return rows, columns, values
    least = int(columns.min())
    bits = (int(columns.max()) - least).bit_length()
    passes = -(-bits // _DIGIT_BITS)
    given, spare = (rows, columns, values), None
    for digit in range(passes):
        out = spare or (np.empty_like(rows), np.empty_like(columns), np.empty(len(values)))
        width = -(-bits // passes)
        starts = np.zeros((1 << width) + 1, np.uint32)
        _sort_by_digit(least, digit * width, starts, *given[:2], read_only(given[2]), *out)
        given, spare = out, (*given[:2], given[2] if digit else np.empty(len(values)))
    return given


@compiled
def _sort_by_digit(
    least: int,
    shift: int,
    starts: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    new_rows: np.ndarray,
    new_columns: np.ndarray,
    new_values: np.ndarray,
) -> None:
    mask = len(starts) - 2
    for column in columns:
        starts[np.uint64(((column - least) >> shift & mask) + 1)] += 1
    for k in range(1, len(starts)):
        starts[k] += starts[k - 1]
    for k in range(len(columns)):
        digit = np.uint64((columns[k] - least) >> shift & mask)
        place = starts[digit]
        starts[digit] = place + 1
        new_rows[place], new_columns[place], new_values[place] = rows[k], columns[k], values[k]


def _held_or_spilled(block: Block, memory: Memory) -> Block:
    arrays = (memory.hold(a, Use.MATRIX) for a in block.arrays)
    return Block(tuple(arrays), block.band_starts)
