"""Reading a solution from CSV, as dpdlp writes it and as people and spreadsheets save it."""

import csv
import math
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any
from unicodedata import normalize

import numpy as np

from dpdlp.errors import InputError
from dpdlp.files.text import read_lines
from dpdlp.io.solution.csv_writer import escape, written_names
from dpdlp.io.solution.fields import SCALARS, STORED_AXES, checked_scalars
from dpdlp.io.solution.names import NAMES_FIELD
from dpdlp.io.solution.vectors import ArrayVectors
from dpdlp.problem.names import Names
from dpdlp.problem.source import AXES, Axis, Source
from dpdlp.support.log import logger

_SEPARATORS = ",;\t|"
_LINES_ABOVE_HEADER = 50
_SYNONYMS = {"variable": "name", "value": "x", "primal": "x", "dual": "y"}
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


@dataclass
class _Entries:
    """The cells of one vector, in the file's order."""

    names: list[str] = field(default_factory=list)
    lines: array = field(default_factory=lambda: array("q"))
    values: array = field(default_factory=lambda: array("d"))


def read_csv(path: str, source: Source | None = None, *, with_vectors: bool = True) -> ArrayVectors:
    """The vectors and scalars of a table.

    Given `source`, entries are matched to its names, and those that the table leaves out are 0.
    Otherwise they keep the file's order.
    """
    numbers = _Numbers(path)
    entries: dict[str, _Entries] = defaultdict(_Entries)
    summary: dict[str, Any] = {}
    for line, cells in _records(path):
        kind, name = cells.pop("kind", "").lower(), cells.pop("name", "")
        if kind == "summary":
            summary[name] = _scalar(name, cells.get("summary", ""), line, numbers)
            continue
        if not with_vectors:
            break
        for vector in cells.keys() & STORED_AXES.keys():
            if kind not in ("", STORED_AXES[vector]):
                raise InputError(
                    f"{path}, line {line}: {vector} belongs to a {STORED_AXES[vector]}, "
                    f"but the kind is {kind!r:.40}"
                )
            entries[vector].names.append(name)
            entries[vector].lines.append(line)
            entries[vector].values.append(numbers.parse(cells[vector], line))
    numbers.check_unambiguous()
    scalars = checked_scalars(summary, path)
    if with_vectors and not entries and "status" not in scalars:
        raise InputError(f"{path} has a header but no values")
    if source is not None:
        return ArrayVectors(_match_names(entries, source, path), scalars)
    for vector, found in entries.items():
        stated = summary.get(f"{STORED_AXES[vector]}s", len(found.values))
        if stated != len(found.values):
            raise InputError(
                f"{path} is cut off or edited: it has {len(found.values):,} values of {vector}, "
                f"but its summary says {stated:,}"
            )
    vectors = {name: np.array(found.values) for name, found in entries.items()}
    named = [name for name in reversed(STORED_AXES) if name in entries]  # so that x and y prevail
    written = {STORED_AXES[name]: entries[name].names for name in named}
    names = {axis: Names.pack(map(_unescaped, own)) for axis, own in written.items()}
    return ArrayVectors(vectors, scalars | {NAMES_FIELD: names})


def _unescaped(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and escape(cell[1:]) == cell else cell


def _records(path: str) -> Iterator[tuple[int, dict[str, str]]]:
    """Each line's number, and its cells that are not empty, by heading."""
    lines = read_lines(path)
    top = list(islice(lines, _LINES_ABOVE_HEADER))
    skipped, separator, headings = _find_header(top, path)
    text = (f"{line}\n" for line in chain(top[skipped:], lines))
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            line = skipped + reader.line_num
            if any(cell.strip() for cell in row[len(headings) :]):
                hint = "; a decimal comma needs quotes, or ; as the separator" * (separator == ",")
                raise InputError(f"{path}, line {line}: there are more cells than headings{hint}")
            cells = {h: cell.strip() for h, cell in zip(headings, row, strict=False)}
            if _heading(cells.get("name", "")) != "name" or list(map(_heading, row)) != headings:
                yield line, {heading: cell for heading, cell in cells.items() if cell}
    except csv.Error as error:
        raise InputError(f"{path}, line {skipped + reader.line_num}: {error}") from None


def _heading(cell: str) -> str:
    word = "_".join(cell.lower().split())
    return _SYNONYMS.get(word, word)


def _find_header(top: list[str], path: str) -> tuple[int, str, list[str]]:
    """The number of lines up to the first record, the separator, and the headings."""
    for number, line in enumerate(top, 1):
        for separator in _SEPARATORS:
            row = next(csv.reader([line[:4096]], delimiter=separator, skipinitialspace=True), [])
            headings = list(map(_heading, row))
            known = [h for h in headings if h in ("name", "kind", "summary", *STORED_AXES)]
            if "name" in known and set(known) - {"name", "kind"}:
                if len(set(known)) < len(known):
                    raise InputError(f"{path}, line {number}: two headings mean the same")
                return number, separator, headings
    raise InputError(
        f"{path} has no header line; it needs the headings name and x, or name and y, "
        "separated by commas, semicolons or tabs"
    )


class _Numbers:
    """Parses cells with a decimal point or a decimal comma, and refuses to guess between them."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.first: dict[str, str] = {}  # where each mark was first seen
        self.comma_is_decimal = False

    def parse(self, cell: str, line: int) -> float:
        text = cell.replace("\N{MINUS SIGN}", "-")
        mark = "," if _DECIMAL_COMMA.fullmatch(text) else "."
        if mark in text and mark not in self.first:
            self.first[mark] = f"line {line} has {cell!r:.40}"
        if mark == ",":
            self.comma_is_decimal |= not _MAYBE_THOUSANDS.fullmatch(text)
        try:
            return float(text.replace(mark, "."))
        except ValueError:
            raise InputError(
                f"{self.path}, line {line}: {cell!r:.40} is not a plain number, such as -1234.5"
            ) from None

    def check_unambiguous(self) -> None:
        if "," in self.first and ("." in self.first or not self.comma_is_decimal):
            raise InputError(
                f"{self.path}: {' and '.join(self.first.values())}, so a comma could mark "
                "decimals or thousands; write decimal points and no thousands separators"
            )


def _scalar(name: str, cell: str, line: int, numbers: _Numbers) -> Any:
    kind = int if name in ("rows", "columns") else SCALARS.get(name)
    if kind is bool:
        return cell.lower() in ("true", "1", "yes")
    if kind not in (int, float):
        return cell.lower()
    value = numbers.parse(cell, line) if cell else math.nan
    return int(value) if kind is int and value.is_integer() else value


def _match_names(entries: dict[str, _Entries], source: Source, path: str) -> dict[str, np.ndarray]:
    vectors: dict[str, np.ndarray] = {}
    for axis in AXES:
        wanted = [name for name in ("x", "y", "primal_ray", "dual_ray") if name in entries]
        wanted = [name for name in wanted if STORED_AXES[name] == axis]
        places = _places(source, axis) if wanted else {}
        for vector in wanted:
            found = entries[vector]
            values = np.full(source.size(axis), np.nan)
            for name, line, value in zip(found.names, found.lines, found.values, strict=True):
                place = next((places[cell] for cell in _spellings(name) if cell in places), None)
                if place is None:
                    fault = f"the problem has no {axis} named {name!r:.80}"
                elif not math.isfinite(value):
                    fault = f"{vector} of {name!r:.80} is {value}"
                elif not math.isnan(values[place]) and values[place] != value:
                    fault = f"{name!r:.80} already has another value of {vector}"
                else:
                    values[place] = value
                    continue
                raise InputError(f"{path}, line {line}: {fault}")
            if missing := np.count_nonzero(np.isnan(values)):
                logger.warning(
                    "%s has no %s for %d of the %d %ss; they are taken as 0",
                    *(path, vector, missing, len(values), axis),
                )
            vectors[vector] = np.nan_to_num(values, copy=False)
    return vectors


def _spellings(cell: str) -> Iterator[str]:
    """People leave out the apostrophe, and macOS stores accents apart from their letters."""
    for spelling in (cell, normalize("NFC", cell), normalize("NFD", cell)):
        yield spelling
        yield escape(spelling)


def _places(source: Source, axis: Axis) -> dict[str, int]:
    """The index of each name, by the cell that it is written as."""
    places: dict[str, int] = {}
    for place, name in enumerate(written_names(source, axis)):
        if places.setdefault(escape(name).strip(), place) != place:
            raise InputError(
                f"two {axis}s are named {name!r:.80}, so a CSV file cannot be matched to "
                "them; use .npz or .zarr"
            )
    return places
