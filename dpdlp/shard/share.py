"""One rank's share of a problem's data, as the loader reads it."""

import math
from bisect import bisect_left
from typing import Any, NamedTuple

import numpy as np

from dpdlp.device.scratch import ScratchFile
from dpdlp.problem.source import AXIS_OF, Source, VectorName
from dpdlp.shard.partition import Partition
from dpdlp.support.log import report_stage


class Rows(NamedTuple):
    """Consecutive rows: each one's length, then their global columns and values in order."""

    lengths: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class SourceShare:
    """A share read from the source when it is asked for.

    Ranges count from the rank's first row or column. Split rows are empty in `rows`.
    """

    def __init__(self, source: Source, partition: Partition, rank: int) -> None:
        self._source, self._dense_rows = source, partition.dense_rows
        self._own = {"row": partition.rows(rank), "column": partition.columns(rank)}

    def row_lengths(self, start: int, stop: int) -> np.ndarray:
        starts, dense = self._starts(start, stop)
        lengths = np.diff(starts)
        lengths[dense] = 0
        return lengths

    def rows(self, start: int, stop: int) -> Rows:
        starts, dense = self._starts(start, stop)
        spans = zip(starts[[0, *(dense + 1)]].tolist(), starts[[*dense, -1]].tolist(), strict=True)
        return Rows(self.row_lengths(start, stop), *_joined([self.entries(*s) for s in spans]))

    def dense_part(self, dense_index: int) -> tuple[int, int]:
        """The positions, for `entries`, of a split row's nonzeros in this rank's columns."""
        row = int(self._dense_rows[dense_index])
        start, stop = self._source.row_starts(row, row + 1).tolist()

        def position(column: int) -> int:
            if column in (0, self._source.columns):
                return stop if column else start
            return bisect_left(
                range(stop), column, start, key=lambda k: self.entries(k, k + 1)[0][0]
            )

        return position(self._own["column"].start), position(self._own["column"].stop)

    def entries(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        if start == stop:
            return np.zeros(0, np.int32), np.zeros(0)
        return self._source.entries(start, stop)

    def vector(self, name: VectorName, start: int, stop: int) -> np.ndarray:
        first = self._own[AXIS_OF[name]].start
        return self._source.vector(name, first + start, first + stop)

    def _starts(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        start, stop = self._own["row"].start + start, self._own["row"].start + stop
        dense = self._dense_rows[(start <= self._dense_rows) & (self._dense_rows < stop)]
        return self._source.row_starts(start, stop), dense - start


class CopiedShare:
    """A share cut from a problem in the client's memory, so that a worker is sent no more."""

    def __init__(self, source: Source, partition: Partition, rank: int) -> None:
        share = SourceShare(source, partition, rank)
        rows = share.rows(0, len(partition.rows(rank)))
        dense = [share.entries(*share.dense_part(i)) for i in range(len(partition.dense_rows))]
        self._starts = np.concatenate([[0], np.cumsum(rows.lengths)])
        self._dense_starts = np.cumsum([len(rows.values), *(len(part[1]) for part in dense)])
        self._columns, self._values = _joined([(rows.columns, rows.values), *dense])
        self._vectors = {
            name: share.vector(name, 0, len(partition.owned(axis, rank)))
            for name, axis in AXIS_OF.items()
        }

    def row_lengths(self, start: int, stop: int) -> np.ndarray:
        return np.diff(self._starts[start : stop + 1])

    def rows(self, start: int, stop: int) -> Rows:
        return Rows(self.row_lengths(start, stop), *self.entries(*self._starts[[start, stop]]))

    def dense_part(self, dense_index: int) -> tuple[int, int]:
        return int(self._dense_starts[dense_index]), int(self._dense_starts[dense_index + 1])

    def entries(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        return self._columns[start:stop], self._values[start:stop]

    def vector(self, name: VectorName, start: int, stop: int) -> np.ndarray:
        return self._vectors[name][start:stop]


Share = SourceShare | CopiedShare


class ScratchCopy:
    """Some spans of a share's entries, read once and kept raw in scratch files.

    A store decompresses a whole chunk for each read, however little of it is wanted.
    """

    def __init__(
        self, share: Share, spans: list[tuple[int, int]], step: int, directory: str | None
    ) -> None:
        self._files = ScratchFile(directory), ScratchFile(directory)
        self.spans, end = [], 0
        for start, stop in spans:
            self.spans.append((end, end + stop - start))
            for first in range(start, stop, step):
                report_stage("reading dense rows", len(self.spans) - 1, len(spans))
                columns, values = share.entries(first, min(first + step, stop))
                self._files[0].write(8 * end, columns.astype(np.int64))
                self._files[1].write(8 * end, np.ascontiguousarray(values))
                end += len(values)

    def entries(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        arrays = np.empty(stop - start, np.int64), np.empty(stop - start)
        for file, array in zip(self._files, arrays, strict=True):
            file.read(8 * start, array)
        return arrays

    def close(self) -> None:
        for file in self._files:
            file.close()


class DenseRowReader:
    """A split row's entries in a rank's columns, read in order, a `part` of them at a time."""

    def __init__(self, share: Share | ScratchCopy, span: tuple[int, int], part: float) -> None:
        self._share, (self._next, self._stop) = share, span
        self._step = math.ceil(part * (self._stop - self._next))
        self._waiting = share.entries(self._next, self._next)

    def take_before(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        """The columns and values below `column` that have not been taken yet."""
        parts = []
        while True:
            columns, values = self._waiting
            # A key of another type would have NumPy convert the whole array.
            count = int(np.searchsorted(columns, columns.dtype.type(column)))
            parts.append((columns[:count], values[:count]))
            self._waiting = columns[count:], values[count:]
            if count < len(columns) or self._next == self._stop:
                return _joined(parts)
            start, self._next = self._next, min(self._next + self._step, self._stop)
            self._waiting = self._share.entries(start, self._next)


def _joined(parts: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    if len(parts) == 1:
        return parts[0][0], parts[0][1]
    return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])
