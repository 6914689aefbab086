"""The magnitudes of a problem's numbers, measured as they are read for some other purpose."""

from bisect import bisect_right
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from dpdlp.io.store.reader import StoreSource
from dpdlp.problem.source import AXIS_OF, Axis, Entries, Source, SourceView, VectorName
from dpdlp.support.log import printable

PARTS = ("matrix", "objective", "row bounds", "column bounds")
_CACHED_LENGTH = 1 << 15


class Range(NamedTuple):
    """The extreme magnitudes among finite nonzero numbers, and where they are.

    A place is a row or a column, and for the matrix a position in CSR order, or words for it.
    """

    smallest: float
    largest: float
    smallest_at: Any
    largest_at: Any


Ranges = dict[str, Range | None]  # of each of `PARTS`; None where all is zero or infinite


def widest(ranges: Iterable[Range | None]) -> Range | None:
    if not (found := list(filter(None, ranges))):
        return None
    low, high = min(found, key=lambda r: r.smallest), max(found, key=lambda r: r.largest)
    return Range(low.smallest, high.largest, low.smallest_at, high.largest_at)


class MeasuredSource(SourceView):
    """A `Source` that keeps the `ranges` of all that has been read through it."""

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self.ranges: Ranges = dict.fromkeys(PARTS)

    def entries(self, start: int, stop: int) -> Entries:
        entries = self._source.entries(start, stop)
        self._measure("matrix", start, entries.values)
        return entries

    def vector(self, name: VectorName, start: int, stop: int) -> np.ndarray:
        values = self._source.vector(name, start, stop)
        self._measure("objective" if name == "c" else f"{AXIS_OF[name]} bounds", start, values)
        return values

    def described_ranges(self) -> Ranges:
        """`ranges`, with words for the places."""
        return {
            part: found and describe(self._source, part, found)
            for part, found in self.ranges.items()
        }

    def _measure(self, part: str, start: int, values: np.ndarray) -> None:
        for offset in range(0, len(values), _CACHED_LENGTH):
            sizes = np.abs(values[offset : offset + _CACHED_LENGTH])
            low, high = sizes.argmin(), sizes.argmax()
            if sizes[low] == 0 or sizes[high] == np.inf:
                low = np.where(sizes > 0, sizes, np.inf).argmin()
                high = np.where(sizes < np.inf, sizes, 0).argmax()
            if 0 < sizes[low] < np.inf:
                places = (int(start + offset + low), int(start + offset + high))
                found = Range(float(sizes[low]), float(sizes[high]), *places)
                self.ranges[part] = widest([self.ranges[part], found])


def describe(source: Source, part: str, found: Range) -> Range:
    """`found` with words for its places, such as "row 'flow', column 3"."""

    def name(axis: Axis, index: int) -> str:
        names = source.names(axis, index, index + 1)
        return f"{axis} '{printable(names[0])}'" if names else f"{axis} {index}"

    def words(place: Any) -> str:
        if isinstance(place, str):
            return place
        if part != "matrix":
            return name("row" if part == "row bounds" else "column", place)
        runs = source.own_rows() if isinstance(source, StoreSource) else [range(source.rows)]
        rows = next(run for run in runs if source.row_starts(run.stop, run.stop)[0] > place)
        row = rows[bisect_right(rows, place, key=lambda row: source.row_starts(row, row)[0]) - 1]
        column = int(source.entries(place, place + 1).columns[0])
        return f"{name('row', row)}, {name('column', column)}"

    return found._replace(smallest_at=words(found.smallest_at), largest_at=words(found.largest_at))
