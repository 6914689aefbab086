"""Writing solutions as one table that spreadsheets and data frames open."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from itertools import repeat
from typing import TYPE_CHECKING, Any

import numpy as np

from dpdlp.files.atomic import atomic_file
from dpdlp.io.solution.conflict import CONFLICT
from dpdlp.io.solution.fields import STORED_AXES, axis_size
from dpdlp.support.log import report_stage

if TYPE_CHECKING:
    from dpdlp.problem.source import Axis, Source

AXES: "tuple[Axis, Axis]" = ("column", "row")
_BATCH = 1 << 16
# A spreadsheet takes text that begins with one of the first four for a formula.
_ESCAPED = ("=", "+", "-", "@", "'")


def write_csv(
    path: str,
    vectors: Mapping[str, Any],
    attributes: Mapping[str, Any],
    source: "Source",
    members: Sequence[str] | None,
) -> None:
    """A line for each scalar, column, row and named or nameless member of a conflict.

    The history is left out.
    """
    headings = [name for name in STORED_AXES if name in vectors]
    summary = {name: value for name, value in attributes.items() if name != "history"}
    summary |= {"columns": source.columns, "rows": source.rows}
    blanks = [""] * len(headings)
    with atomic_file(path) as file:
        file.write(_encode([["kind", "name", *headings, "summary"]]))
        file.write(_encode(["summary", name, *blanks, value] for name, value in summary.items()))
        for axis in (*AXES, CONFLICT):
            held = {name: vectors[name] for name in headings if STORED_AXES[name] == axis}
            if not held:
                continue
            size = len(next(iter(held.values())))
            batches = name_batches(source, axis) if axis in AXES else [(0, members or [""] * size)]
            for start, names in batches:
                stop = start + len(names)
                cells = [
                    np.asarray(held[name][start:stop]).tolist() if name in held else repeat("")
                    for name in headings
                ]
                lines = zip(repeat(axis), map(escape, names), *cells, repeat(""), strict=False)
                file.write(_encode(lines))
                report_stage(f"writing {axis}s", stop, size)


def name_batches(source: "Source", axis: "Axis") -> Iterator[tuple[int, list[str]]]:
    """Where each batch starts, and its names: C0, C1, ... or R0, R1, ... if there are none."""
    size = axis_size(source, axis)
    for start in range(0, size, _BATCH):
        stop = min(start + _BATCH, size)
        names = source.names(axis, start, stop)
        yield start, names or [f"{axis[0].upper()}{index}" for index in range(start, stop)]


def escape(name: str) -> str:
    """`name` as a cell that stays text: an apostrophe goes before what could be a formula."""
    return f"'{name}" if name.lstrip().startswith(_ESCAPED) or name[:1] in ("\t", "\r") else name


def _encode(lines: Any) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(lines)
    return text.getvalue().encode(errors="backslashreplace")
