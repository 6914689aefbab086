"""Which rank owns which rows and columns.

A dense row would make its owner touch every column, so it is split. Each chunk of columns sums
its part of the row into *pieces*, which follow their owner's columns as extra columns, and the
row itself becomes the plain sum of its pieces. The halo exchange then carries them unawares.
"""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dpdlp.device.interface import Limits
from dpdlp.problem.source import Axis, Source

_ELEMENT_COST = 2  # of a row or column, in nonzeros
_DENSE_SHARE = 64  # a dense row touches one column in this many, and at least:
_DENSE_LENGTH = 1024
_MOST_DENSE_ROWS = 1024
_LEAST_SPLIT_ALONE = 1 << 19  # one rank splits only to keep its blocks small and even
_LEAST_PIECES = 8  # in a chunk; fewer sums would wait for each other


@dataclass(frozen=True, eq=False)
class Partition:
    """Rank r owns the rows and columns from its cut to the next."""

    row_cuts: list[int]
    column_cuts: list[int]
    dense_rows: np.ndarray
    column_chunk: int
    entries: list[int]
    limits: Limits

    @property
    def size(self) -> int:
        return len(self.row_cuts) - 1

    @property
    def lanes(self) -> int:
        """The pieces of one dense row in one chunk."""
        return _LEAST_PIECES if len(self.dense_rows) < _LEAST_PIECES else 1

    @property
    def chunk_pieces(self) -> int:
        return len(self.dense_rows) * self.lanes

    def rows(self, rank: int) -> range:
        return range(self.row_cuts[rank], self.row_cuts[rank + 1])

    def columns(self, rank: int) -> range:
        return range(self.column_cuts[rank], self.column_cuts[rank + 1])

    def owned(self, axis: Axis, rank: int) -> range:
        return self.rows(rank) if axis == "row" else self.columns(rank)

    def chunks(self, rank: int) -> int:
        return -(-len(self.columns(rank)) // self.column_chunk)

    @cached_property
    def extended_cuts(self) -> np.ndarray:
        """The column cuts in the numbering where each rank's pieces follow its columns."""
        pieces = [self.chunks(rank) * self.chunk_pieces for rank in range(self.size)]
        return np.array(self.column_cuts, np.int64) + np.cumsum([0, *pieces])

    def extend(self, columns: np.ndarray) -> np.ndarray:
        """The user's columns in the extended numbering."""
        if self.size == 1 or not len(self.dense_rows):
            return columns
        owners = np.searchsorted(self.column_cuts, columns, side="right") - 1
        return columns + (self.extended_cuts - self.column_cuts)[owners]

    def pieces(self, dense_index: int) -> np.ndarray:
        """The extended columns whose sum is the given dense row."""
        chunk_starts = np.concatenate(
            [
                self.extended_cuts[rank + 1]
                - self.chunk_pieces * np.arange(self.chunks(rank), 0, -1)
                for rank in range(self.size)
            ]
        )
        return np.add.outer(chunk_starts, dense_index * self.lanes + np.arange(self.lanes)).ravel()


def plan_partition(source: Source, size: int, limits: Limits) -> Partition:
    """Contiguous ranges for `size` ranks, balanced by nonzeros plus rows and columns."""
    rows, columns = source.rows, source.columns
    dense_rows, dense_lengths = _dense_rows(source, size)
    dense_before = np.cumsum([0, *dense_lengths])
    dense_entries = int(dense_before[-1])
    # Columns are cut in proportion to rows, which keeps a diagonal structure local.
    row_cost = _ELEMENT_COST + (dense_entries + _ELEMENT_COST * columns) / max(rows, 1)

    def sparse_before(row: int) -> int:
        start = source.row_starts(row, row)[0]
        return int(start - dense_before[np.searchsorted(dense_rows, row)])

    def cost(row: int) -> float:
        return sparse_before(row) + row_cost * row

    inner = [bisect_left(range(rows), cost(rows) * r / size, key=cost) for r in range(1, size)]
    row_cuts = [0, *inner, rows]
    shares, whole = (row_cuts, rows) if rows >= 16 * size else (list(range(size + 1)), size)
    column_cuts = [columns * share // whole for share in shares]
    sparse = np.diff([sparse_before(cut) for cut in row_cuts])
    dense = np.diff(column_cuts) * (dense_entries / max(columns, 1))
    column_chunk = min(limits.chunk_size, limits.block_entries * columns // max(dense_entries, 1))
    entries = (sparse + dense.astype(np.int64)).tolist()
    return Partition(row_cuts, column_cuts, dense_rows, max(column_chunk, 1), entries, limits)


def _dense_rows(source: Source, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows to split, rising, and their lengths."""
    rows = np.zeros(0, np.int64)
    if size > 1 or source.nonzeros >= _LEAST_SPLIT_ALONE:
        rows = source.long_rows(max(_DENSE_LENGTH, source.columns // _DENSE_SHARE))
    if len(rows) > 16 * _MOST_DENSE_ROWS:  # splitting a few of so many would save nothing
        rows = rows[:0]
    lengths = np.array([np.diff(source.row_starts(row, row + 1))[0] for row in rows.tolist()], int)
    kept = np.sort(np.argsort(-lengths, kind="stable")[:_MOST_DENSE_ROWS])
    return rows[kept].astype(np.int64), lengths[kept]
