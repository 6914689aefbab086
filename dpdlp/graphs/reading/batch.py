"""What every reader of a graph gives: batches of edges between nodes that have int64 codes."""

import math
import numbers
import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from dpdlp.errors import InputError
from dpdlp.support.log import printable

BATCH = 1 << 18
MOST_DIGITS = 18  # fits an int64 with bits to spare
PLAIN_NUMBER = re.compile(rf"0|[1-9][0-9]{{0,{MOST_DIGITS - 1}}}")


class Edges(NamedTuple):
    """`ends` has a row for each edge, with the codes of its source and its target.

    An id that is a plain whole number is its own code. The others are in `texts`, a list or an
    Arrow array in the order of first use, and count down from −1. An edge of weight 0 is no link,
    but its ends are nodes.
    """

    ends: np.ndarray
    weights: np.ndarray | None = None
    texts: Any = ()
    lines: Sequence[int] = ()  # in a text file, where they are known

    def id_of(self, code: int) -> str:
        return str(code if code >= 0 else self.texts[-1 - code])


def plain_number(name: str) -> int | None:
    return int(name) if PLAIN_NUMBER.fullmatch(name) else None


def coded(
    ids: Sequence[str], as_number: Callable[[str], int | None] = plain_number
) -> tuple[np.ndarray, list[str]]:
    """The code of each id, and the `texts` that go with the codes."""
    codes: dict[str, Any] = dict.fromkeys(ids)
    texts = []
    for name in codes:
        number = as_number(name) if name[:1].isdigit() else None
        if number is None:
            texts.append(name)
        codes[name] = -len(texts) if number is None else number
    return np.fromiter(map(codes.__getitem__, ids), np.int64, len(ids)), texts


def recoded(ends: np.ndarray, text_codes: np.ndarray) -> np.ndarray:
    """`ends` with new codes for the texts."""
    if not len(text_codes):
        return ends
    return np.where(ends < 0, text_codes[np.maximum(-1 - ends, 0)], ends)


def as_id(node: object) -> str:
    """The id of a Python object, where 7, 7.0 and "7" are the same."""
    if (
        isinstance(node, float | np.floating | Decimal)
        and math.isfinite(node)
        and node == int(node)
    ):
        return str(int(node))
    return node.decode(errors="backslashreplace") if isinstance(node, bytes) else str(node)


def checked_weights(values: Any, where: Callable[[int], str]) -> np.ndarray:
    """`values` as float64, or an `InputError` that says `where` the first bad one is."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
        weights = values.astype(np.float64, copy=False)
    else:
        weights = np.fromiter(map(_as_float, values), np.float64, len(values))
    if not (is_valid := (weights >= 0) & (weights < np.inf)).all():
        position = int(np.argmin(is_valid))
        value = values[position]
        is_missing = value is None or (isinstance(value, numbers.Real) and math.isnan(value))
        fault = "is missing" if is_missing else _weight_fault(value)
        raise InputError(f"{where(position)}: the weight {fault}")
    return weights


def _weight_fault(value: object) -> str:
    shown = printable(value)[:40]
    if _as_float(value) < 0:
        return f"is negative ({shown})"
    return f"must be a finite number, not '{shown}'"


def _as_float(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
