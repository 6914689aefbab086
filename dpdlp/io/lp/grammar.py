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


class GrammarError(Exception):
    """What is wrong with the token at the cursor, for which `{}` stands."""


class Arrays(NamedTuple):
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
def read_objective(cursor: Any, stop: int, arrays: Arrays) -> None:
    while cursor.at < stop:
        after_sign = _after_sign(arrays, cursor.at)
        if cursor.phase == OUTSIDE:
            cursor.at += arrays.kinds[cursor.at] == LABEL
            cursor.phase = BEGUN
        elif cursor.phase == IN_BRACKETS:
            _read_in_brackets(cursor, arrays)
        elif arrays.kinds[after_sign] == OPEN:
            cursor.at, cursor.phase = after_sign + 1, IN_BRACKETS
        elif cursor.phase == AFTER_TERM and after_sign == cursor.at:
            raise GrammarError("expected + or -, but found {}")
        else:
            cursor.offset += _read_term(cursor, arrays)


@_compiled
def read_constraints(cursor: Any, stop: int, arrays: Arrays) -> None:
    while cursor.at < stop:
        if cursor.phase == OUTSIDE:
            has_label = arrays.kinds[cursor.at] == LABEL
            arrays.labels[cursor.labels] = cursor.at if has_label else -1
            cursor.labels += 1
            cursor.at += has_label
            cursor.phase, cursor.left_comparison = BEGUN, _NO_COMPARISON
            if _begins_range(arrays, cursor.at):
                _read_left_side(cursor, arrays)
        elif _is_comparison(arrays, cursor.at):
            arrays.row_ends[cursor.limits] = cursor.terms
            _read_limits(cursor, arrays)
            cursor.phase = OUTSIDE
        elif cursor.phase == AFTER_TERM and _after_sign(arrays, cursor.at) == cursor.at:
            raise GrammarError("expected +, - or a comparison, but found {}")
        elif _read_term(cursor, arrays):
            cursor.at -= 1
            raise GrammarError("move the constraint's constant {} to its right-hand side")


@_compiled
def read_bounds(cursor: Any, stop: int, arrays: Arrays) -> None:
    while cursor.at < stop:
        cursor.left_comparison = _NO_COMPARISON
        if arrays.kinds[cursor.at] >= NUMBER or _begins_range(arrays, cursor.at):
            _read_left_side(cursor, arrays)
        _read_variable(cursor, arrays, 0.0)
        if cursor.left_comparison != _NO_COMPARISON or _is_comparison(arrays, cursor.at):
            _read_limits(cursor, arrays)
        elif arrays.kinds[cursor.at] == FREE:
            cursor.at += 1
            _end_line(cursor, arrays, -np.inf, np.inf)
        else:
            raise GrammarError("expected a comparison or 'free', but found {}")


@_inlined
def _is_comparison(arrays: Arrays, at: int) -> bool:
    return LESS <= arrays.kinds[at] <= EQUAL


@_inlined
def _after_sign(arrays: Arrays, at: int) -> int:
    return at + (PLUS <= arrays.kinds[at] <= MINUS)


@_inlined
def _is_value(arrays: Arrays, at: int) -> bool:
    return arrays.kinds[at] == NUMBER or arrays.kinds[at] == INFINITY


@_inlined
def _begins_range(arrays: Arrays, at: int) -> bool:
    """Whether a value and a comparison come first, unless as in `0 <= 3`, an empty row."""
    left = _after_sign(arrays, at)
    if not (_is_value(arrays, left) and _is_comparison(arrays, left + 1)):
        return False
    right = _after_sign(arrays, left + 2)
    return not _is_value(arrays, right) or arrays.indents[right + 1] < 0


@_inlined
def _read_sign(cursor: Any, arrays: Arrays) -> float:
    sign = -1.0 if arrays.kinds[cursor.at] == MINUS else 1.0
    cursor.at = _after_sign(arrays, cursor.at)
    return sign


@_inlined
def _read_value(cursor: Any, arrays: Arrays) -> float:
    sign = _read_sign(cursor, arrays)
    if not _is_value(arrays, cursor.at):
        raise GrammarError("expected a number, but found {}")
    cursor.at += 1
    return sign * arrays.values[cursor.at - 1]


@_inlined
def _read_variable(cursor: Any, arrays: Arrays, coefficient: float) -> None:
    if arrays.kinds[cursor.at] >= NUMBER:
        raise GrammarError("expected a variable, but found {}")
    arrays.variables[cursor.terms], arrays.coefficients[cursor.terms] = cursor.at, coefficient
    cursor.terms += 1
    cursor.at += 1


@_inlined
def _read_term(cursor: Any, arrays: Arrays) -> float:
    """Record a term that has a variable, or return one that has none."""
    cursor.phase = AFTER_TERM
    coefficient = _read_sign(cursor, arrays)
    if arrays.kinds[cursor.at] == NUMBER:
        coefficient *= arrays.values[cursor.at]
        if np.isinf(coefficient):
            raise GrammarError("the coefficient {} is infinite")
        cursor.at += 1
        if arrays.kinds[cursor.at] == TIMES:
            cursor.at += 1
        elif arrays.kinds[cursor.at] >= NUMBER:
            return coefficient
    _read_variable(cursor, arrays, coefficient)
    return 0.0


@_inlined
def _read_in_brackets(cursor: Any, arrays: Arrays) -> None:
    """An objective's `[ ... ] / 2` may be empty, or hold products whose coefficient is 0."""
    kinds = arrays.kinds
    if kinds[cursor.at] == CLOSE:
        cursor.at += 3 if kinds[cursor.at + 1] == SLASH and kinds[cursor.at + 2] == NUMBER else 1
        cursor.phase = AFTER_TERM
        return
    at = cursor.at = _after_sign(arrays, cursor.at)
    if kinds[at] != NUMBER or arrays.values[at] or not TIMES <= kinds[at + 2] <= POWER:
        raise GrammarError("quadratic terms ({}) are not supported")
    cursor.at += 1
    _read_variable(cursor, arrays, 0.0)
    cursor.at += 1
    if kinds[at + 2] == POWER:
        _read_value(cursor, arrays)
    else:
        _read_variable(cursor, arrays, 0.0)


@_inlined
def _read_left_side(cursor: Any, arrays: Arrays) -> None:
    cursor.left = _read_value(cursor, arrays)
    if not _is_comparison(arrays, cursor.at):
        raise GrammarError("expected a comparison, but found {}")
    cursor.left_comparison = arrays.kinds[cursor.at]
    cursor.at += 1


@_inlined
def _read_limits(cursor: Any, arrays: Arrays) -> None:
    """Record what the left side said, and the right side if there is one."""
    left, right = cursor.left_comparison, arrays.kinds[cursor.at]
    lower = cursor.left if left == LESS or left == EQUAL else np.nan  # noqa: SIM109
    upper = cursor.left if left == GREATER or left == EQUAL else np.nan  # noqa: SIM109
    if _is_comparison(arrays, cursor.at):
        if left != _NO_COMPARISON and (left != right or left == EQUAL):
            raise GrammarError("a range has <= on both sides, or >= on both, but the second is {}")
        cursor.at += 1
        value = _read_value(cursor, arrays)
        lower = lower if right == LESS else value
        upper = upper if right == GREATER else value
    _end_line(cursor, arrays, lower, upper)


@_inlined
def _end_line(cursor: Any, arrays: Arrays, lower: float, upper: float) -> None:
    if arrays.indents[cursor.at] < 0:
        raise GrammarError("expected the end of the line, but found {}")
    arrays.lower[cursor.limits], arrays.upper[cursor.limits] = lower, upper
    cursor.limits += 1
