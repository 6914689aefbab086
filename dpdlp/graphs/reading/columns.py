"""Choosing an edge's source, target and weight among the columns of a header or a table."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from dpdlp.errors import InputError
from dpdlp.graphs.reading.batch import Weight
from dpdlp.support.log import printable

_SOURCE_WORDS = "source|src|from|start|origin|follower|citing|parent|sender|orig"
_TARGET_WORDS = "target|tgt|dst|dest|destination|to|end|followee|followed|cited|child|receiver"
_NOUN = "(node|vertex|page|user|url|paper)?(id|name)?"
_ROW_INDEX = re.compile(r"Unnamed: 0|__index_level_\d+__|__null_dask_index__")


class Columns(NamedTuple):
    """Positions, counted from 0."""

    source: int
    target: int
    weight: int | None = None


def choose_columns(names: Sequence[object], weight: Weight, label: str) -> Columns:
    """The columns with the usual names, or else the first two that hold no weight or row index."""
    listed = printable(", ".join(map(str, names)))[:200]
    chosen = None
    if weight is not None and weight is not True:
        chosen = find_column(names, weight)
        if chosen is None:
            raise InputError(f"{label} has no column '{printable(weight)}', only {listed}")
    free = [k for k, name in enumerate(names) if k != chosen and not is_row_index(name)]
    if len(free) > 2 and names[0] == "":
        free = free[1:]
    ends = named_ends(names) or tuple(free[:2])
    if len(ends) < 2 or chosen in ends:
        besides = " besides the weight" * (chosen is not None)
        raise InputError(f"{label} needs a source and a target{besides}; its columns are {listed}")
    if weight is True:
        others = [k for k in free if k not in ends]
        if not others:
            raise InputError(f"{label} has no third column to take the weights from")
        chosen = next((k for k in others if k > max(ends)), others[0])
    return Columns(ends[0], ends[1], chosen)


def is_row_index(name: object) -> bool:
    """Whether pandas or Dask gives this name to an index that it saves."""
    return bool(_ROW_INDEX.fullmatch(str(name)))


def find_column(names: Sequence[object], wanted: object) -> int | None:
    """Where `wanted` is among `names`: as it is spelt, or else in another letter case."""
    for spell in (str, lambda name: str(name).strip().casefold()):
        spellings = [spell(name) for name in names]
        if spell(wanted) in spellings:
            return spellings.index(spell(wanted))
    return None


def named_ends(names: Sequence[object]) -> tuple[int, int] | None:
    """Where the two ends of an edge are, if `names` has the usual words for them."""
    words = [re.sub(r"[\W_]", "", str(name).lower()) for name in names]

    def find(direction: str) -> int | None:
        pattern = f"{_NOUN}({direction}){_NOUN}"
        return next((k for k, word in enumerate(words) if re.fullmatch(pattern, word)), None)

    source, target = find(_SOURCE_WORDS), find(_TARGET_WORDS)
    return None if source is None or target is None else (source, target)
