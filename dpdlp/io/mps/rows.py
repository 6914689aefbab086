"""The sections about rows: ROWS, RHS and RANGES.

Here and in the other sections, a method that reads lines raises `LineError` before it changes
anything, so that the reader can try them again in the other form.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dpdlp.io.mps.lines import FinalLineError, Lines, among
from dpdlp.io.mps.name_table import NameTable
from dpdlp.io.mps.notices import Notices
from dpdlp.problem.in_memory import INFINITE_BOUND
from dpdlp.problem.names import Names

OBJECTIVE, DROPPED = -1, -2
_FREE, _AT_MOST, _AT_LEAST, _EQUAL = b"NLGE"


class Pairs(NamedTuple):
    """The (row, value) pairs of some lines. A row may be `OBJECTIVE` or `DROPPED`."""

    lines: np.ndarray
    words: np.ndarray
    rows: np.ndarray
    values: np.ndarray

    def where(self, chosen: np.ndarray) -> "Pairs":
        return self if chosen.all() else Pairs(*(field[chosen] for field in self))


class Rows:
    """The declared rows. Their numbering is fixed by the first line that refers to one."""

    def __init__(self, notices: Notices) -> None:
        self.notices = notices
        self.table = NameTable()
        self.objective_name: str | None = None
        self.count = 0
        self._kinds = bytearray()
        # By section, each row's value or NaN. The last place, -1, is the objective's.
        self._given: dict[str, np.ndarray] = {}

    def declare(self, lines: Lines, lazy: bool = False) -> None:
        """Read lines of ROWS. A lazy constraint may carry a level, which means nothing here."""
        kinds = lines.keywords(lines.first)
        free = among(kinds, b"N")
        if (weighted := free & (lines.counts == 6)).any():
            lines.numbers(lines.first[weighted] + 5)
            raise lines.error(lines.first[weighted][0], "multiple objectives are not supported")
        shaped = (lines.counts == 2) | (lazy & (lines.counts == 3))
        lines.require_shape(shaped, "a row type and a name")
        lines.numbers(lines.first[lines.counts == 3] + 2)
        valid = free | among(kinds, b"L", b"G", b"E")
        lines.require(valid, lines.first, "{} is not a row type (N, L, G or E)")

        expected = np.arange(len(lines)) + len(self.table)
        repeated = lines.first[self.table.add(*lines.spans(lines.first + 1)) != expected] + 1
        if len(repeated):
            raise lines.error(repeated[0], "row {} is declared twice", FinalLineError)
        self._kinds += kinds.astype("S1").tobytes()
        self.count += len(lines) - int(free.sum())

    @cached_property
    def numbering(self) -> np.ndarray:
        """Each declared row's index among the constraints, or `OBJECTIVE` or `DROPPED`."""
        free = np.frombuffer(self._kinds, np.uint8) == _FREE
        numbering = np.cumsum(~free, dtype=np.int32 if len(free) < 2**31 else np.int64) - 1
        numbering[free] = DROPPED
        if self.objective_name is not None:
            numbering[self.table.position(self.objective_name)] = OBJECTIVE
        elif free.any():
            numbering[np.argmax(free)] = OBJECTIVE
        message = "N rows other than the objective are dropped"
        self.notices.warn_of_names(self.table.names(), numbering == DROPPED, message)
        return numbering

    def is_free(self, name: str) -> bool:
        """Whether an N row of this name is declared."""
        position = self.table.position(name)
        return position >= 0 and self._kinds[position] == _FREE

    def pairs(self, lines: Lines, skipped: np.ndarray | int) -> Pairs:
        """The one or two pairs that follow the first `skipped` words of each line."""
        words, owners = lines.first + skipped, np.arange(len(lines))
        if (double := lines.counts > 3).any():
            owners = np.repeat(owners, 1 + double)
            words = words[owners]
            words[1:] += 2 * (owners[1:] == owners[:-1])
        values = lines.numbers(words + 1)
        positions = self.table.find(*lines.spans(words))
        lines.require(positions >= 0, words, "row {} is not declared in ROWS")
        return Pairs(owners, words, self.numbering[positions], values)

    def assign(self, section: str, lines: Lines) -> None:
        """Read lines of RHS or RANGES, whose set name may be missing."""
        shaped = (lines.counts >= 2) & (lines.counts <= 5)
        lines.require_shape(shaped, "a set name and one or two pairs of a row and a value")
        named = lines.counts % 2
        pairs = self.pairs(lines, named)
        if section == "RHS":
            usable = np.isfinite(pairs.values) | (pairs.rows != OBJECTIVE)
            lines.require(usable, pairs.words + 1, "the objective constant {} is infinite")
            pairs = pairs.where(pairs.rows != DROPPED)
        else:
            self.notices.warn_at(
                lines, pairs.words[pairs.rows < 0], "the range of the N row {} is ignored"
            )
            pairs = pairs.where(pairs.rows >= 0)
        self.notices.warn_of_sets(section, lines, lines.first[named == 1])

        if section not in self._given:
            self._given[section] = np.full(self.count + 1, np.nan)
        given = self._given[section]
        fresh = np.isnan(given[pairs.rows]) & first_occurrences(pairs.rows)
        self.notices.warn_at(
            lines, pairs.words[~fresh], f"row {{}} is in {section} twice; the first value is kept"
        )
        given[pairs.rows[fresh]] = pairs.values[fresh]

    def take_names(self) -> Names:
        """The constraints' names. No row can be looked up afterwards."""
        constraints = self.numbering >= 0
        return self.table.release().select(constraints)

    def finish(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The rows' lower and upper bounds, and the objective row's right-hand side."""
        kinds = np.frombuffer(self._kinds, np.uint8)[self.numbering >= 0]
        sides = self._given.pop("RHS", np.zeros(self.count + 1))
        sides[np.isnan(sides)] = 0
        lower = np.where(kinds == _AT_MOST, -np.inf, sides[:-1])
        upper = np.where(kinds == _AT_LEAST, np.inf, sides[:-1])
        if (ranges := self._given.pop("RANGES", None)) is not None:
            ranged = np.flatnonzero(~np.isnan(ranges))
            kind, signed = kinds[ranged], ranges[ranged]
            rises = (kind == _AT_LEAST) | ((kind == _EQUAL) & (signed > 0))
            far = np.where(rises, np.inf, -np.inf)
            finite = np.abs(signed) < INFINITE_BOUND
            far[finite] = sides[ranged[finite]] + np.copysign(signed, far)[finite]
            upper[ranged[rises]], lower[ranged[~rises]] = far[rises], far[~rises]
        return lower, upper, float(sides[OBJECTIVE])


def first_occurrences(keys: np.ndarray) -> np.ndarray:
    """Which of `keys` differ from all before them."""
    ordered = np.sort(keys)
    if (ordered[1:] != ordered[:-1]).all():
        return np.ones(len(keys), bool)
    first = np.zeros(len(keys), bool)
    first[np.unique(keys, return_index=True)[1]] = True
    return first
