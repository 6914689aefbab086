"""The COLUMNS section: costs, matrix entries and integer markers."""

from collections.abc import Callable

import numpy as np

from dpdlp.io.mps.lines import FinalLineError, Lines, among
from dpdlp.io.mps.name_table import NameTable
from dpdlp.io.mps.rows import DROPPED, OBJECTIVE, Pairs, Rows, first_occurrences
from dpdlp.problem.names import Names

Sink = Callable[[np.ndarray, np.ndarray, np.ndarray], object]

_NINE = ord("9")
_QUOTES = (b"'", b'"', b"")


class Columns:
    """Keeps the names, costs and integrality of columns, and passes their entries to `sink`."""

    def __init__(self, rows: Rows, sink: Sink) -> None:
        self.rows = rows
        self.sink = sink
        self.table = NameTable()
        self._costs = bytearray()
        self._integer = bytearray()
        self._between_markers = False
        # The last column to end a chunk with an entry in each row, the objective in place -1.
        self._last_column = np.empty(0, np.int64)

    @property
    def costs(self) -> np.ndarray:
        return np.frombuffer(self._costs, np.float64)

    @property
    def integer(self) -> np.ndarray:
        """Which columns stood between integer markers."""
        return np.frombuffer(self._integer, bool)

    def take_names(self) -> Names:
        """The columns' names. No line can be read afterwards."""
        del self._last_column
        return self.table.release()

    def read(self, lines: Lines) -> None:
        opens, closes = _markers(lines)
        is_marker = opens | closes
        integer = np.append(self._between_markers, opens[is_marker])
        between_markers = bool(integer[-1])
        if is_marker.any():
            lines, integer = lines[~is_marker], integer[np.cumsum(is_marker)[~is_marker]]
        else:
            integer = np.full(len(lines), between_markers)
        shaped = (lines.counts == 3) | (lines.counts == 5)
        lines.require_shape(shaped, "a column and one or two pairs of a row and a value")
        pairs = self.rows.pairs(lines, 1)
        lines.require(np.isfinite(pairs.values), pairs.words + 1, "the coefficient {} is infinite")

        known = len(self.table)
        column_of_line = self._number_columns(lines)
        self._between_markers = between_markers
        self._integer += integer[np.diff(column_of_line, prepend=known - 1) > 0].tobytes()
        self._costs += bytes(8 * (len(self.table) - known))

        pairs = pairs.where((pairs.values != 0) & (pairs.rows != DROPPED))
        pairs = self._without_repeats(lines, pairs, column_of_line[pairs.lines], known - 1)
        rows, columns, values = pairs.rows, column_of_line[pairs.lines], pairs.values
        if (is_cost := rows == OBJECTIVE).any():
            self.costs[columns[is_cost]] = values[is_cost]
            rows, columns, values = rows[~is_cost], columns[~is_cost], values[~is_cost]
        if len(values):
            self.sink(rows, columns, values)

    def _number_columns(self, lines: Lines) -> np.ndarray:
        """The column of each line. An empty name repeats the one before it."""
        letters, starts, ends = lines.spans(lines.first)
        named = ends > starts
        current = len(self.table) - 1
        if current < 0:
            lines[:1].require_shape(named[:1], "a column name")
        columns = np.full(len(lines), current)
        columns[named] = self.table.add(letters, starts[named], ends[named])
        latest = np.maximum(np.maximum.accumulate(columns), current)
        if len(returning := lines.first[named & (columns < latest)]):
            message = (
                "column {} appears again after other columns; "
                "keep a column's lines together, and give each column its own name"
            )
            raise lines.error(returning[0], message, FinalLineError)
        return latest

    def _without_repeats(
        self, lines: Lines, pairs: Pairs, columns: np.ndarray, continued_column: int
    ) -> Pairs:
        """`pairs` without the later entries for one row and column."""
        if not len(columns):
            return pairs
        if not len(self._last_column):
            self._last_column = np.full(self.rows.count + 1, -1)
        fresh = first_occurrences((columns - columns[0]) * (self.rows.count + 1) + pairs.rows)
        continued = np.searchsorted(columns, continued_column, side="right")
        fresh[:continued] &= self._last_column[pairs.rows[:continued]] != continued_column
        self._last_column[pairs.rows[np.searchsorted(columns, columns[-1]) :]] = columns[-1]
        self.rows.notices.warn_at(
            lines, pairs.words[~fresh], "a column has a second entry in row {}; the first is kept"
        )
        return pairs.where(fresh)


def _markers(lines: Lines) -> tuple[np.ndarray, np.ndarray]:
    """Which lines open, and which close, a run of integer columns."""
    last = lines.first + lines.counts - 1
    opens, closes = np.zeros((2, len(lines)), bool)
    # Only the few lines whose last word does not begin like a number need a closer look.
    initials = lines.letters[lines.starts[last]]
    unusual = np.flatnonzero(((initials > _NINE) | (initials <= ord("'"))) & (lines.counts > 1))
    if len(unusual):
        marked = among(lines.keywords(last[unusual] - 1), *_spellings(b"MARKER"))
        kinds = lines.keywords(last[unusual])
        opens[unusual] = marked & among(kinds, *_spellings(b"INTORG"))
        closes[unusual] = marked & among(kinds, *_spellings(b"INTEND"))
    return opens, closes


def _spellings(keyword: bytes) -> list[bytes]:
    return [mark + keyword + mark for mark in _QUOTES]
