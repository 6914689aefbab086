"""Writing solutions as one table that spreadsheets and data frames open."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, repeat
from typing import Any

import numpy as np

from dpdlp.files.atomic import atomic_file
from dpdlp.io.computed_source import spans
from dpdlp.io.solution.conflict import CONFLICT
from dpdlp.io.solution.fields import STORED_AXES
from dpdlp.problem.source import AXES, Axis, Source
from dpdlp.support.log import report_stage

_BATCH = 1 << 16
# A spreadsheet takes text that begins with one of the first four for a formula.
_ESCAPED = ("=", "+", "-", "@", "'")


def write_csv(
    path: str,
    vectors: Mapping[str, Any],
    attributes: Mapping[str, Any],
    source: Source,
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
            names = written_names(source, axis) if axis in AXES else iter(members or [""] * size)
            for start, stop in spans(0, size, _BATCH):
                cells = [
                    np.asarray(held[name][start:stop]).tolist() if name in held else repeat("")
                    for name in headings
                ]
                labels = map(escape, islice(names, stop - start))
                file.write(_encode(zip(repeat(axis), labels, *cells, repeat(""), strict=False)))
                report_stage(f"writing {axis}s", stop, size)


def written_names(source: Source, axis: Axis) -> Iterator[str]:
    """The problem's names, or C0, C1, ... and R0, R1, ... if it has none."""
    if source.has_names(axis):
        return source.each_name(axis)
    return (f"{axis[0].upper()}{index}" for index in range(source.size(axis)))


def escape(name: str) -> str:
    """`name` as a cell that stays text: an apostrophe goes before what could be a formula."""
    return f"'{name}" if name.lstrip().startswith(_ESCAPED) or name[:1] in ("\t", "\r") else name


def _encode(lines: Any) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(lines)
    return text.getvalue().encode(errors="backslashreplace")
