"""The BOUNDS section."""

import numpy as np

from dpdlp.io.mps.columns import Columns
from dpdlp.io.mps.lines import Lines, among
from dpdlp.io.mps.notices import Notices
from dpdlp.io.mps.rows import first_occurrences

_WITH_VALUE = (b"LO", b"UP", b"FX", b"LI", b"UI")
_WITHOUT_VALUE = (b"MI", b"PL", b"FR", b"BV")


class Bounds:
    """The bounds of the columns, all of which are known by now. NaN marks one not yet given."""

    def __init__(self, columns: Columns, notices: Notices) -> None:
        self.columns = columns
        self.notices = notices
        self.lower = np.full(len(columns.table), np.nan)
        self.upper = np.full(len(columns.table), np.nan)
        self.has_integer_type = False

    def read(self, lines: Lines) -> None:
        kinds = lines.keywords(lines.first)
        message = "semi-continuous variables (bound type {}) are not supported"
        lines.require(~among(kinds, b"SC", b"SI"), lines.first, message)
        valued = among(kinds, *_WITH_VALUE)
        lines.require_shape(
            (lines.counts >= 2 + valued) & (lines.counts <= 4),
            "a bound type, a set name, a column and, for most types, a value",
        )
        lines.require(valued | among(kinds, *_WITHOUT_VALUE), lines.first, "{} is not a bound type")
        words = self._column_words(lines, valued)
        has_value = words < lines.first + lines.counts - 1
        values = np.full(len(lines), np.nan)
        values[has_value] = lines.numbers(words[has_value] + 1)
        columns = self.columns.table.find(*lines.spans(words))
        lines.require(columns >= 0, words, "column {} is not declared in COLUMNS")

        self.notices.warn_of_sets("BOUNDS", lines, words[words > lines.first + 1] - 1)
        self.has_integer_type |= bool(among(kinds, b"BV", b"LI", b"UI").any())
        lower = np.where(among(kinds, b"LO", b"LI", b"FX"), values, np.nan)
        upper = np.where(among(kinds, b"UP", b"UI", b"FX"), values, np.nan)
        lower[among(kinds, b"MI", b"FR")] = -np.inf
        upper[among(kinds, b"PL", b"FR")] = np.inf
        binary = among(kinds, b"BV")
        lower[binary], upper[binary] = 0, 1
        ignored = self._assign(columns, lower, upper)
        message = "column {} already has this bound, so the line is ignored"
        self.notices.warn_at(lines, words[ignored], message)

    def _column_words(self, lines: Lines, valued: np.ndarray) -> np.ndarray:
        """The word that names each line's column, whether or not a set name comes first."""
        words = lines.first + np.minimum(lines.counts - 1 - valued, 2)
        # `BV a b` is a set and a column, unless only `a` is a column and `b` a needless value.
        unclear = np.flatnonzero(~valued & (lines.counts == 3))
        find = self.columns.table.find
        unclear = unclear[find(*lines.spans(words[unclear])) < 0]
        words[unclear] -= find(*lines.spans(words[unclear] - 1)) >= 0
        return words

    def _assign(self, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> list[int]:
        """Apply each line unless a side that it sets is taken, and list those that were not."""
        sides = [(self.lower, lower, ~np.isnan(lower)), (self.upper, upper, ~np.isnan(upper))]
        contested = np.zeros(len(columns), bool)
        for bounds, _, sets in sides:
            contested[sets] |= ~np.isnan(bounds[columns[sets]]) | ~first_occurrences(columns[sets])
        for bounds, values, sets in sides:
            bounds[columns[sets & ~contested]] = values[sets & ~contested]
        ignored = []
        # An ignored line takes neither of its sides, so these few are settled one by one.
        for line in np.flatnonzero(contested).tolist():
            wanted = [(bounds, values) for bounds, values, sets in sides if sets[line]]
            if all(np.isnan(bounds[columns[line]]) for bounds, _ in wanted):
                for bounds, values in wanted:
                    bounds[columns[line]] = values[line]
            else:
                ignored.append(line)
        return ignored

    def finish(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper bounds, with the defaults filled in."""
        lower, upper, names = self.lower, self.upper, self.columns.table.names()
        no_lower, no_upper = np.isnan(lower), np.isnan(upper)
        lower[no_lower], upper[no_upper] = 0, np.inf
        binary = self.columns.integer & no_lower & no_upper
        upper[binary] = 1
        self.notices.warn_of_names(names, binary, "integer columns without bounds get [0, 1]")
        negative = no_lower & (upper < 0)
        lower[negative] = -np.inf
        message = "a negative upper bound with no lower bound makes the lower bound minus infinity"
        self.notices.warn_of_names(names, negative, message)
        return lower, upper
