"""Directed graphs as SNAP, NetworkX and spreadsheets save them: one edge a line."""

import csv
import functools
import math
import re
from collections.abc import Iterator
from contextlib import closing
from decimal import Decimal
from itertools import chain

import numpy as np

from dpdlp.errors import InputError
from dpdlp.files.text import read_chunks
from dpdlp.graphs.reading.batch import (
    MOST_DIGITS,
    Edges,
    Warn,
    Weight,
    coded,
    first_bad_weight,
    plain_number,
    weight_fault,
)
from dpdlp.graphs.reading.layout import SPACES, Layout, find_layout, is_blank_or_comment, split
from dpdlp.support.jit import cached_njit
from dpdlp.support.log import printable

# How pandas and numpy.savetxt write a whole number that they hold as a float. 1.000 may be a
# thousand, so it stays text.
_WHOLE_FLOAT = re.compile(r"(0|[1-9][0-9]*)\.(?!000$)0+|[0-9]\.[0-9]{18}e\+[0-9]{2}")
_ROUNDED_BY_SPREADSHEET = re.compile(r"[0-9][.,][0-9]{1,5}E\+[0-9]{2}")
_MAYBE_THOUSANDS = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}")
_FEW_TEXTS, _RARE = 3, 0.2  # among a chunk's ids: distinct ones, and their share of all
_LINE_FEED, _TAB, _SPACE, _ZERO, _NINE = b"\n\t 09"


def read_text(path: str, weight: Weight, first_part: Layout | None, warn: Warn) -> Iterator[Edges]:
    """The edges of a text file, in one pass."""
    label = printable(path)
    with closing(read_chunks(path)) as chunks:
        opening = _opening(chunks)
        layout = find_layout(opening.decode().split("\n"), label, weight, warn, first_part)
        if layout is None:
            return
        if layout.width > 2 and weight is None and first_part is None:
            source, target, _ = layout.columns
            warn(
                f"{label}: edges run from field {source + 1} to field {target + 1}; "
                "weights and other fields are ignored"
            )
        *_, opening = opening.split(b"\n", layout.first_line - 1)
        batches = _Parser(layout, label, warn).batches(chain([opening], chunks))
        yield from _doubting(batches, layout, label, warn) if layout.doubtful else batches


def layout_of(path: str, weight: Weight) -> Layout | None:
    """The layout of a text file, from its first lines."""
    with closing(read_chunks(path)) as chunks:
        lines = _opening(chunks).decode().split("\n")
    return find_layout(lines, printable(path), weight, lambda _: None)


def number_in_text(name: str) -> int | None:
    """The whole number that an id spells, if it does."""
    if not name[:1].isdigit():
        return None
    if (plain := plain_number(name)) is not None:
        return plain
    if _WHOLE_FLOAT.fullmatch(name) and (number := Decimal(name)) == int(number) < 2**53:
        return int(number)
    if _ROUNDED_BY_SPREADSHEET.fullmatch(name):
        raise ValueError(f"a spreadsheet has rounded the id {name} (format the ids as text)")
    return None


def weight_in_text(field: str, marks: set[str]) -> float:
    """A weight with a decimal point or a decimal comma, or a `ValueError` with the cause.

    `marks` collects those of a file. Beside 0,5 the weight 1.200 is over a thousand.
    """
    if not field:
        raise ValueError("the weight is missing")
    if _MAYBE_THOUSANDS.fullmatch(field):
        raise ValueError(f"the comma in the weight {field} could mark decimals or thousands")
    text = field.replace(",", ".").replace("\N{MINUS SIGN}", "-")
    try:
        weight = float(text)
    except ValueError:
        weight, text = math.nan, field
    if not 0 <= weight < math.inf:
        raise ValueError(f"the weight {weight_fault(text)}")
    marks.update(mark for mark in ".," if mark in field)
    if len(marks) > 1:
        raise ValueError("the weights have both points and commas, so either could mark thousands")
    return weight


def _opening(chunks: Iterator[bytes]) -> bytes:
    """The first chunks joined, so that the layout is judged on enough lines."""
    opening = b""
    while len(opening) < 1 << 19 and (chunk := next(chunks, None)) is not None:
        opening += chunk
    return opening


def _doubting(batches: Iterator[Edges], layout: Layout, label: str, warn: Warn) -> Iterator[Edges]:
    """`batches`, and then a warning if their first edge looks like a header."""
    first_ids: list[str] = []
    uses = count = 0
    for edges in batches:
        first_ids = first_ids or edges.texts[:2]
        if uses <= 2:
            codes = [-1 - edges.texts.index(name) for name in first_ids if name in edges.texts]
            uses += int(np.isin(edges.ends, codes).sum())
        count += len(edges.ends)
        yield edges
    if uses == 2 and count > 1:
        warn(
            f"{label}, line {layout.first_line}: took "
            f"'{printable(layout.separator.join(first_ids))}' for an edge, though no other edge "
            "has either node; if it is a header, put # before it"
        )


class _Parser:
    """Takes a chunk whole where all its lines are regular, and otherwise a line at a time."""

    def __init__(self, layout: Layout, label: str, warn: Warn) -> None:
        self.layout, self.label, self.warn = layout, label, warn
        self._has_texts = self._warned_of_comment = self._warned_of_id = False
        self._marks: set[str] = set()

    def batches(self, chunks: Iterator[bytes]) -> Iterator[Edges]:
        first_line = self.layout.first_line
        for chunk in chunks:
            lines = chunk.count(b"\n")
            edges = _regular_edges(chunk, lines, self.layout, self._marks)
            edges = edges or self._by_line(chunk, first_line)
            self._check_ids(edges)
            self._has_texts |= bool(edges.texts)
            first_line += lines
            yield edges

    def _by_line(self, chunk: bytes, first_line: int) -> Edges:
        ids, weights, layout = [], [], self.layout
        is_weighted = layout.attribute is not None or layout.columns.weight is not None
        for number, line in enumerate(chunk.decode().split("\n"), first_line):
            if is_blank_or_comment(line):
                self._check_comment(line, number)
                continue
            try:
                fields = _checked_fields(line, layout)
                for name in fields[layout.columns.source], fields[layout.columns.target]:
                    self._has_texts |= number_in_text(name) is None
                    ids.append(name)
                if is_weighted:
                    weights.append(weight_in_text(_weight_field(line, fields, layout), self._marks))
            except (ValueError, csv.Error) as error:
                where = f"{self.label}, line {number}"
                raise InputError(f"{where}: {error} in '{printable(line[:80])}'") from None
        codes, texts = coded(ids, number_in_text)
        return Edges(codes.reshape(-1, 2), np.array(weights) if is_weighted else None, texts)

    def _check_ids(self, edges: Edges) -> None:
        """Among numbers, a word such as NA or #N/A is more likely a missing value than a node."""
        is_odd = 0 < len(edges.texts) <= _FEW_TEXTS and (edges.ends < 0).mean() <= _RARE
        if is_odd and not self._warned_of_id:
            self._warned_of_id = True
            self.warn(
                f"{self.label}: took '{printable(edges.texts[0]):.60}' for a node, though the ids "
                "around it are whole numbers"
            )

    def _check_comment(self, line: str, number: int) -> None:
        """Among ids that are text, one such as a hashtag may look like the start of a comment."""
        if self._has_texts and not self._warned_of_comment and re.match(r"[#%/]+\w", line):
            self._warned_of_comment = True
            self.warn(
                f"{self.label}, line {number}: took '{printable(line):.60}' for a comment; "
                "if it is an edge, quote its ids"
            )


def _checked_fields(line: str, layout: Layout) -> list[str]:
    fields, (source, target, weight) = split(line, layout.separator), layout.columns
    if len(fields) <= max(source, target) or not fields[source] or not fields[target]:
        raise ValueError("expected a source and a target")
    if weight is not None and len(fields) <= weight:
        raise ValueError("the weight is missing")
    # With spaces, a line of another width may be an adjacency list, or have an id with a space.
    if any(fields[layout.width :]) or (layout.separator == SPACES and len(fields) < layout.width):
        raise ValueError(f"expected {layout.width} fields as on other lines, found {len(fields)}")
    return fields


def _weight_field(line: str, fields: list[str], layout: Layout) -> str:
    if layout.columns.weight is not None:
        return fields[layout.columns.weight]
    key = re.escape(repr(layout.attribute))
    found = re.search(rf"[{{ ]{key}: (?:np\.\w+\()?([^,)}}]*)", line)
    return found[1] if found else ""


def _regular_edges(chunk: bytes, lines: int, layout: Layout, marks: set[str]) -> Edges | None:
    """The edges of a chunk that has nothing to trim, skip or refuse."""
    separator, width, (source, target, weight) = layout.separator, layout.width, layout.columns
    if len(separator) > 1 or layout.attribute or max(source, target, weight or 0) >= width:
        return None
    ends = np.empty((lines, 2), np.int64)
    texts: list[str] = []
    is_numeric = b'"' not in chunk and _parse_numbers(
        np.frombuffer(chunk, np.uint8), ord(separator), width, source, target, ends
    )
    if is_numeric and weight is None:
        return Edges(ends)
    text = chunk.decode()
    if not is_numeric and not _regular_lines(separator, width).fullmatch(text):
        return None
    text = text.replace('"', "").replace("\n", separator)
    fields = text.split() if separator == SPACES else text.split(separator)[:-1]
    if len(fields) != lines * width:
        return None
    try:
        if not is_numeric:
            ids = [""] * (2 * lines)
            ids[::2], ids[1::2] = fields[source::width], fields[target::width]
            ends, texts = coded(ids, number_in_text)
        if weight is None:
            return Edges(ends.reshape(-1, 2), None, texts)
        weights = np.fromiter(map(float, fields[weight::width]), np.float64, lines)
    except ValueError:
        return None
    if "." in "".join(fields[weight::width]):
        if "," in marks:
            return None
        marks.add(".")
    return Edges(ends.reshape(-1, 2), weights, texts) if first_bad_weight(weights) is None else None


@functools.cache
def _regular_lines(separator: str, width: int) -> re.Pattern[str]:
    between = r"[ \t]" if separator == SPACES else re.escape(separator)
    barred = rf'\s"{re.escape(separator)}'
    word = f"[^{barred}#{{][^{barred}]*"
    words = word if separator == SPACES else f"{word}(?: {word})*"
    field = f'(?:{words}|"{words}")'
    return re.compile(rf'(?:(?!"?[%,;|]|//){field}(?:{between}{field}){{{width - 1}}}\n)*')


@cached_njit()
def _parse_numbers(
    text: np.ndarray, separator: int, width: int, source: int, target: int, edges: np.ndarray
) -> bool:
    line = field = length = number = 0
    for letter in text:
        is_id = field in (source, target)
        if letter in (separator, _LINE_FEED) or (separator == _SPACE and letter == _TAB):
            if length:
                if is_id:
                    edges[line, 0 if field == source else 1] = number
                field += 1
            elif separator != _SPACE:
                return False
            length = number = 0
            if letter == _LINE_FEED:
                if field != width:
                    return False
                line, field = line + 1, 0
        elif is_id:
            if not _ZERO <= letter <= _NINE or length == MOST_DIGITS or (length and not number):
                return False
            length, number = length + 1, 10 * number + (letter - _ZERO)
        elif field == 0 and not _ZERO <= letter <= _NINE:
            return False  # perhaps a comment
        else:
            length += 1
    return True
