"""The compiled grammar of the objective, the constraints and the bounds.

Each `read_` function goes from the token `cursor.at` to `stop`, or a few tokens past it to finish
a term or a bound. The cursor remembers an unfinished constraint, so a chunk may end anywhere.
"""

from typing import Any, NamedTuple

import numpy as np

from dpdlp.io.lp.tokens import (
    CLOSE,
    EQUAL,
    FREE,
    GREATER,
    INFINITY,
    LABEL,
    LESS,
    MINUS,
    NUMBER,
    OPEN,
    PLUS,
    POWER,
    SLASH,
    TIMES,
)
from dpdlp.support.jit import cached_njit, jitable

# The phases of an expression.
OUTSIDE, BEGUN, AFTER_TERM, IN_BRACKETS = range(4)
_NO_COMPARISON = -1
_COUNTS = ("at", "phase", "terms", "labels", "limits", "left_comparison")
_CURSOR = np.dtype([*((name, np.int64) for name in _COUNTS), ("left", float), ("offset", float)])

_compiled = cached_njit(_nrt=False)
_inlined = jitable(_nrt=False, forceinline=True)


class Misplaced(Exception):
    """What is wrong with the token at the cursor, for which `{}` stands."""


class Sheet(NamedTuple):
    """The tokens to read, and room for what they say. The cursor counts what is filled in."""

    kinds: np.ndarray
    indents: np.ndarray
    values: np.ndarray
    variables: np.ndarray  # for each term or bound, its token
    coefficients: np.ndarray
    labels: np.ndarray  # for each row that begins, its label's token or -1
    row_ends: np.ndarray  # for each row that ends, the count of terms so far
    lower: np.ndarray  # for each row that ends, or each bound; NaN where that side is not given
    upper: np.ndarray


def new_cursor() -> Any:
    return np.zeros(1, _CURSOR).view(np.recarray)[0]


@_compiled
def read_objective(cursor: Any, stop: int, sheet: Sheet) -> None:
    while cursor.at < stop:
        after_sign = _after_sign(sheet, cursor.at)
        if cursor.phase == OUTSIDE:
            cursor.at += sheet.kinds[cursor.at] == LABEL
            cursor.phase = BEGUN
        elif cursor.phase == IN_BRACKETS:
            _read_in_brackets(cursor, sheet)
        elif sheet.kinds[after_sign] == OPEN:
            cursor.at, cursor.phase = after_sign + 1, IN_BRACKETS
        elif cursor.phase == AFTER_TERM and after_sign == cursor.at:
            raise Misplaced("expected + or -, but found {}")
        else:
            cursor.offset += _read_term(cursor, sheet)


@_compiled
def read_constraints(cursor: Any, stop: int, sheet: Sheet) -> None:
    while cursor.at < stop:
        if cursor.phase == OUTSIDE:
            has_label = sheet.kinds[cursor.at] == LABEL
            sheet.labels[cursor.labels] = cursor.at if has_label else -1
            cursor.labels += 1
            cursor.at += has_label
            cursor.phase, cursor.left_comparison = BEGUN, _NO_COMPARISON
            if _begins_range(sheet, cursor.at):
                _read_left_side(cursor, sheet)
        elif _is_comparison(sheet, cursor.at):
            sheet.row_ends[cursor.limits] = cursor.terms
            _read_limits(cursor, sheet)
            cursor.phase = OUTSIDE
        elif cursor.phase == AFTER_TERM and _after_sign(sheet, cursor.at) == cursor.at:
            raise Misplaced("expected +, - or a comparison, but found {}")
        elif _read_term(cursor, sheet):
            cursor.at -= 1
            raise Misplaced("move the constraint's constant {} to its right-hand side")


@_compiled
def read_bounds(cursor: Any, stop: int, sheet: Sheet) -> None:
    while cursor.at < stop:
        cursor.left_comparison = _NO_COMPARISON
        if sheet.kinds[cursor.at] >= NUMBER or _begins_range(sheet, cursor.at):
            _read_left_side(cursor, sheet)
        _read_variable(cursor, sheet, 0.0)
        if cursor.left_comparison != _NO_COMPARISON or _is_comparison(sheet, cursor.at):
            _read_limits(cursor, sheet)
        elif sheet.kinds[cursor.at] == FREE:
            cursor.at += 1
            _end_line(cursor, sheet, -np.inf, np.inf)
        else:
            raise Misplaced("expected a comparison or 'free', but found {}")


@_inlined
def _is_comparison(sheet: Sheet, at: int) -> bool:
    return LESS <= sheet.kinds[at] <= EQUAL


@_inlined
def _after_sign(sheet: Sheet, at: int) -> int:
    return at + (PLUS <= sheet.kinds[at] <= MINUS)


@_inlined
def _is_value(sheet: Sheet, at: int) -> bool:
    return sheet.kinds[at] == NUMBER or sheet.kinds[at] == INFINITY


@_inlined
def _begins_range(sheet: Sheet, at: int) -> bool:
    """Whether a value and a comparison come first, unless as in `0 <= 3`, an empty row."""
    left = _after_sign(sheet, at)
    if not (_is_value(sheet, left) and _is_comparison(sheet, left + 1)):
        return False
    right = _after_sign(sheet, left + 2)
    return not _is_value(sheet, right) or sheet.indents[right + 1] < 0


@_inlined
def _read_sign(cursor: Any, sheet: Sheet) -> float:
    sign = -1.0 if sheet.kinds[cursor.at] == MINUS else 1.0
    cursor.at = _after_sign(sheet, cursor.at)
    return sign


@_inlined
def _read_value(cursor: Any, sheet: Sheet) -> float:
    sign = _read_sign(cursor, sheet)
    if not _is_value(sheet, cursor.at):
        raise Misplaced("expected a number, but found {}")
    cursor.at += 1
    return sign * sheet.values[cursor.at - 1]


@_inlined
def _read_variable(cursor: Any, sheet: Sheet, coefficient: float) -> None:
    if sheet.kinds[cursor.at] >= NUMBER:
        raise Misplaced("expected a variable, but found {}")
    sheet.variables[cursor.terms], sheet.coefficients[cursor.terms] = cursor.at, coefficient
    cursor.terms += 1
    cursor.at += 1


@_inlined
def _read_term(cursor: Any, sheet: Sheet) -> float:
    """Record a term that has a variable, or return one that has none."""
    cursor.phase = AFTER_TERM
    coefficient = _read_sign(cursor, sheet)
    if sheet.kinds[cursor.at] == NUMBER:
        coefficient *= sheet.values[cursor.at]
        if np.isinf(coefficient):
            raise Misplaced("the coefficient {} is infinite")
        cursor.at += 1
        if sheet.kinds[cursor.at] == TIMES:
            cursor.at += 1
        elif sheet.kinds[cursor.at] >= NUMBER:
            return coefficient
    _read_variable(cursor, sheet, coefficient)
    return 0.0


@_inlined
def _read_in_brackets(cursor: Any, sheet: Sheet) -> None:
    """An objective's `[ ... ] / 2` may be empty, or hold products whose coefficient is 0."""
    kinds = sheet.kinds
    if kinds[cursor.at] == CLOSE:
        cursor.at += 3 if kinds[cursor.at + 1] == SLASH and kinds[cursor.at + 2] == NUMBER else 1
        cursor.phase = AFTER_TERM
        return
    at = cursor.at = _after_sign(sheet, cursor.at)
    if kinds[at] != NUMBER or sheet.values[at] or not TIMES <= kinds[at + 2] <= POWER:
        raise Misplaced("quadratic terms ({}) are not supported")
    cursor.at += 1
    _read_variable(cursor, sheet, 0.0)
    cursor.at += 1
    if kinds[at + 2] == POWER:
        _read_value(cursor, sheet)
    else:
        _read_variable(cursor, sheet, 0.0)


@_inlined
def _read_left_side(cursor: Any, sheet: Sheet) -> None:
    cursor.left = _read_value(cursor, sheet)
    if not _is_comparison(sheet, cursor.at):
        raise Misplaced("expected a comparison, but found {}")
    cursor.left_comparison = sheet.kinds[cursor.at]
    cursor.at += 1


@_inlined
def _read_limits(cursor: Any, sheet: Sheet) -> None:
    """Record what the left side said, and the right side if there is one."""
    left, right = cursor.left_comparison, sheet.kinds[cursor.at]
    lower = cursor.left if left == LESS or left == EQUAL else np.nan  # noqa: SIM109
    upper = cursor.left if left == GREATER or left == EQUAL else np.nan  # noqa: SIM109
    if _is_comparison(sheet, cursor.at):
        if left != _NO_COMPARISON and (left != right or left == EQUAL):
            raise Misplaced("a range has <= on both sides, or >= on both, but the second is {}")
        cursor.at += 1
        value = _read_value(cursor, sheet)
        lower = lower if right == LESS else value
        upper = upper if right == GREATER else value
    _end_line(cursor, sheet, lower, upper)


@_inlined
def _end_line(cursor: Any, sheet: Sheet, lower: float, upper: float) -> None:
    if sheet.indents[cursor.at] < 0:
        raise Misplaced("expected the end of the line, but found {}")
    sheet.lower[cursor.limits], sheet.upper[cursor.limits] = lower, upper
    cursor.limits += 1
