"""Directed graphs as SNAP, networkx and spreadsheets save them: one edge a line."""

import csv
import functools
import re
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from decimal import Decimal
from itertools import chain

import numpy as np

from dpdlp.errors import InputError
from dpdlp.files.text import MAX_LINE_BYTES, read_chunks
from dpdlp.graphs.reading.batch import MOST_DIGITS, Edges, coded, plain_number
from dpdlp.graphs.reading.columns import NUMBER
from dpdlp.graphs.reading.notes import Notes
from dpdlp.graphs.reading.options import ReadOptions
from dpdlp.graphs.reading.parts import Part
from dpdlp.graphs.reading.text_fields import (
    SPACES,
    begins_with_numbers,
    is_unfinished,
    records,
    split,
    split_leniently,
)
from dpdlp.graphs.reading.text_header import doubt_first_edge
from dpdlp.graphs.reading.text_layout import TIGHT_MARK, Layout, find_layout
from dpdlp.graphs.reading.text_weights import read_weights
from dpdlp.support.jit import cached_njit
from dpdlp.support.log import printable

# How pandas and R write a whole number that they hold as a float. 1.000 may be a thousand, so it
# stays text.
_WHOLE_FLOAT = re.compile(r"(0|[1-9][0-9]*)\.(?!000$)0+|[0-9](\.[0-9]{1,2})?e\+[0-9]{2}")
_SCIENTIFIC = re.compile(r"[0-9](?:[.,]([0-9]{1,18}))?[eE]\+([0-9]{2})")
_FEW_TEXTS, _RARE = 3, 0.2  # among a chunk's ids: distinct ones, and their share of all
_LINE_FEED, _TAB, _SPACE, _ZERO, _NINE = b"\n\t 09"
_NO_VALUE = ("na", "n/a", "#n/a", "nan", "null", "none", "\\n")
_LIST = re.compile(r"\d+([,;| ]+\d+)+")
_USUAL_HEADERS = ("source", "target"), ("src", "dst"), ("from", "to")
_SAY_IF_COMMENT = "give comments='#' or the like (--comments) or comments=False (--no-comments)"


def read_text(
    part: Part, options: ReadOptions, first_part: Layout | None, notes: Notes
) -> Iterator[Edges]:
    """The edges of a text file, in one pass."""
    line = 1
    with closing(read_chunks(part.path)) as chunks:
        for chunk in chunks:  # of which the first may all be comments
            opening = chunk + next(chunks, b"")
            if layout := find_layout(opening.decode(), part, options, notes, first_part):
                break
            line += opening.count(b"\n")
        else:
            return
        notes.layout, skipped = layout, layout.first_line - 1
        rest = chain(opening.split(b"\n", skipped)[-1:], chunks)
        batches = _Parser(layout, part, options, notes).batches(rest, line + skipped)
        if layout.rows and not (layout.header or options.lists_nodes) and options.header is None:
            batches = doubt_first_edge(
                batches, layout.rows, layout.columns, layout.separator, part, notes
            )
        yield from batches


def number_in_text(name: str) -> int | None:
    """The whole number that an id spells, if it does."""
    if not name[:1].isdigit():
        return None
    if (plain := plain_number(name)) is not None:
        return plain
    scientific = _SCIENTIFIC.fullmatch(name)
    has_all_digits = scientific and len(scientific[1] or "") >= int(scientific[2])
    if has_all_digits or _WHOLE_FLOAT.fullmatch(name):
        number = Decimal(name.replace(",", "."))
        return int(number) if number == int(number) < 2**53 else None
    if scientific:
        raise ValueError(f"a spreadsheet has rounded the id {name} (format the ids as text)")
    return None


class _Parser:
    """Takes a chunk whole where all its lines are regular, and otherwise a line at a time."""

    def __init__(self, layout: Layout, part: Part, options: ReadOptions, notes: Notes) -> None:
        self.layout, self.options, self.notes = layout, options, notes
        self.label, self.keys = printable(part.path), list(part.keys.values())
        self.known = layout.sources | layout.targets
        self.are_numbers = [
            bool(ids) and all(map(NUMBER.fullmatch, ids))
            for ids in (layout.sources, layout.targets)
        ]
        self.id_marks = tuple({name[0] for name in layout.targets if TIGHT_MARK.match(name)})
        # Files that are joined repeat their header, which shows unless its words could be ids.
        names = [layout.header[k] for k in layout.columns[:2] if k < len(layout.header)]
        could_be_ids = self.are_numbers[0] and begins_with_numbers(names)
        self.headings = set() if could_be_ids or self.known >= set(names) else set(names)
        self.warned: set[str] = set()

    def batches(self, chunks: Iterator[bytes], line: int) -> Iterator[Edges]:
        unfinished = b""
        for chunk in chain(chunks, [None]):
            text, unfinished = unfinished + (chunk or b""), b""
            if (edges := self._whole(text, line)) is None:
                lines = list(records(text.decode(), line))
                last = lines[-1][1] if lines and chunk is not None else ""
                if is_unfinished(last) and len(last) < MAX_LINE_BYTES:
                    unfinished = lines.pop()[1].encode() + b"\n"
                edges = self._by_line(lines)
            line += text.count(b"\n") - unfinished.count(b"\n")
            if not self.options.lists_nodes:
                self._check_ids(edges)
            yield edges

    def _check_ids(self, edges: Edges) -> None:
        """Warn of ids that are more likely missing values, lists, or a header out of its place."""
        words = set(map(str.lower, edges.texts))
        is_odd = 0 < len(words) <= _FEW_TEXTS and (edges.ends < 0).mean() <= _RARE
        if is_odd or (words and (edges.ends[:, 0] >= 0).all() and all(map(_LIST.fullmatch, words))):
            self._warn(0, edges.texts[0], "a node, though the ids around it are whole numbers")
        elif not words.isdisjoint(_NO_VALUE):
            name = next(name for name in edges.texts if name.lower() in _NO_VALUE)
            self._warn(0, name, "a node, though it may stand for a missing id")
        for source, _ in filter(words.issuperset, () if self.layout.header else _USUAL_HEADERS):
            self._warn(0, source, "a node, though it is a usual heading")

    def _where(self, line: int) -> str:
        return f"{self.label}, line {line}" if line else self.label

    def _warn(self, line: int, text: str, reading: str) -> None:
        if reading not in self.warned:
            self.warned.add(reading)
            more = ", and so any more like it" * bool(line)
            self.notes.warn(
                f"{self._where(line)}: took '{printable(text):.60}' for {reading}{more}"
            )

    def _whole(self, chunk: bytes, first_line: int) -> Edges | None:
        """The edges of a chunk that has nothing to trim, skip or refuse."""
        layout, lines = self.layout, chunk.count(b"\n")
        separator, width = layout.separator, layout.width
        source, target, weight, _ = layout.columns
        is_plain = len(separator.encode()) == 1 and max(layout.columns.chosen) < width
        is_marked = any(mark.encode() in chunk for mark in self.options.comments or ())
        if not is_plain or is_marked or layout.attribute or self.options.lists_nodes or not lines:
            return None
        ends = np.empty((lines, 2), np.int64)
        texts: list[str] = []
        is_numeric = b'"' not in chunk and _parse_numbers(
            np.frombuffer(chunk, np.uint8), ord(separator), width, source, target, ends
        )
        if is_numeric and self.headings & {"0", "1"}:
            return None
        if is_numeric and weight is None:
            return Edges(ends)
        text = chunk.decode()
        if "#" in text if is_numeric else not _regular_lines(separator, width).fullmatch(text):
            return None
        text = text.replace('"', "").replace("\n", separator)
        fields = text.split() if separator == SPACES else text.split(separator)[:-1]
        if len(fields) != lines * width:
            return None
        if not is_numeric:
            ids = [""] * (2 * lines)
            ids[::2], ids[1::2] = fields[source::width], fields[target::width]
            if not self.headings.isdisjoint(ids):
                return None
            try:
                ends, texts = coded(ids, number_in_text)
            except ValueError:
                return None
        weights = None if weight is None else fields[weight::width]
        return self._edges(ends, texts, weights, range(first_line, first_line + lines))

    def _edges(
        self, ends: np.ndarray, texts: list[str], weights: list[str] | None, lines: Sequence[int]
    ) -> Edges:
        edges = Edges(ends.reshape(-1, 2), None, texts, lines)
        if weights is None:
            return edges
        separator = self.layout.separator
        values = read_weights(weights, separator, lambda k: self._where(lines[k]), self.notes)
        return edges._replace(weights=values)

    def _by_line(self, lines: list[tuple[int, str]]) -> Edges:
        ids, weights, numbers = [], [], []
        source, target, weight, _ = self.layout.columns
        key = re.escape(repr(self.layout.attribute))
        for number, line in lines:
            try:
                if line.lstrip().startswith(self.options.marks) and self._is_comment(number, line):
                    continue
                if (fields := self._fields(number, line)) is None:
                    continue
                for name in fields[source], fields[target]:
                    number_in_text(name)
                    ids.append(name)
            except (ValueError, csv.Error) as error:
                shown = printable(line[:80])
                cause, _, advice = str(error).partition("; ")
                advice = f"; {advice}" if advice else ""
                raise InputError(f"{self._where(number)}: {cause} in '{shown}'{advice}") from None
            numbers.append(number)
            if self.layout.attribute:
                found = re.search(rf"[{{ ]{key}: (?:np\.\w+\()?([^,)}}]*)", line)
                weights.append(found[1] if found else "")
            elif weight is not None:
                weights.append(fields[weight])
        has_weights = weight is not None or self.layout.attribute
        return self._edges(*coded(ids, number_in_text), weights if has_weights else None, numbers)

    def _is_comment(self, number: int, line: str) -> bool:
        """Whether a line that begins like a comment is one, since an id may begin so too."""
        if self.options.comments is not None:
            return True
        layout, (source, target, weight, _) = self.layout, self.layout.columns
        fields = split_leniently(line, layout.separator)
        if len(fields) != layout.width or (layout.separator == "\t" and "\t" not in line):
            return True
        fields += self.keys
        ends, is_tight = (fields[source], fields[target]), TIGHT_MARK.match(line)
        if not all(ends) or (weight is not None and not NUMBER.fullmatch(fields[weight])):
            return True
        is_word = is_tight and not NUMBER.fullmatch(fields[0].lstrip("#%/"))
        if self.options.lists_nodes and is_word:
            return False  # the graph will show whether it has such a node
        if fields[0] in layout.targets or (is_tight and line.lstrip().startswith(self.id_marks)):
            self._warn(number, line, "an edge, since other ids begin alike")
            return False
        is_odd = [
            own and not NUMBER.fullmatch(end)
            for own, end in zip(self.are_numbers, ends, strict=True)
        ]
        if any(is_odd):
            if is_word and NUMBER.fullmatch(fields[1]):
                self._warn(number, line, "a comment")
            return True
        is_linked = ends[1] in self.known
        is_prose = not is_linked and (" " in line or number == 1)
        if is_tight and not is_prose and fields[0].lstrip("#%/") not in self.known:
            raise ValueError(f"there may be a comment or an edge; {_SAY_IF_COMMENT}")
        if is_tight or is_linked or layout.separator != SPACES or self.options.lists_nodes:
            self._warn(number, line, "a comment")
        return True

    def _fields(self, number: int, line: str) -> list[str] | None:
        """A line's checked fields, or None if it repeats the header."""
        layout, (source, target, weight, _) = self.layout, self.layout.columns
        fields = self._without_remark(number, line)
        if self.headings and self.headings <= set(fields):
            if tuple(fields) != layout.header[-len(fields) :]:
                raise ValueError("the header changes; give the parts as separate files")
            self._warn(number, line, "the header again")
            return None
        is_spaced = layout.separator == SPACES or (layout.separator == "\t" and "\t" not in line)
        found, extra = len(fields), any(fields[layout.width :])
        fields = (fields + [""] * layout.width)[: layout.width] + self.keys
        if not fields[source] or not fields[target]:
            wanted = "a node and a weight" if self.options.lists_nodes else "a source and a target"
            raise ValueError(f"expected {wanted}")
        if "\n" in line and "\n" in fields[source] + fields[target]:
            raise ValueError("a quote is not closed")
        if weight is not None and not fields[weight]:
            raise ValueError("the weight is missing")
        # With spaces, a line of another width may be an adjacency list, or have an id with a space.
        if extra or (layout.separator == SPACES and found < layout.width):
            raise ValueError(f"expected {layout.width} fields as on other lines, found {found}")
        if is_spaced and layout.separator == "\t" and not begins_with_numbers(fields):
            self._warn(number, line, "an edge, though it has no tab")
        return fields

    def _without_remark(self, number: int, line: str) -> list[str]:
        """A line's fields, less a closing comment. "Store # 1" may as well be an id."""
        layout, is_auto = self.layout, self.options.comments is None
        fields = split(line, layout.separator, "#" in self.options.marks)
        if not (remark := re.search(self.options.remark, line)):
            return fields
        before: list[str] = []
        with suppress(csv.Error):  # the mark is within quotes
            before = split(line[: remark.start()], layout.separator)
        if len(before) < min(len(fields), layout.width) or not before:
            return fields
        last = len(before) - 1
        if not is_auto or last not in layout.columns[:2] or before[last] == fields[last]:
            return before
        if fields[last] in layout.sources:
            return fields
        if not NUMBER.fullmatch(before[last]):
            is_numbered = re.match(r" # \w?\d", line[remark.start() :])
            if is_numbered and before[last] not in layout.sources:
                raise ValueError(f"# may begin a comment or be part of an id; {_SAY_IF_COMMENT}")
            self._warn(number, line[remark.start() :].strip(), "a comment")
        return before


@functools.cache
def _regular_lines(separator: str, width: int) -> re.Pattern[str]:
    between = r"[ \t]" if separator == SPACES else re.escape(separator)
    barred = rf'\s"{re.escape(separator)}'
    word = f"[^{barred}#{{][^{barred}]*"
    words = word if separator == SPACES else f"{word}(?: {word})*"
    field = f'(?:{words}|"{words}")'
    return re.compile(
        rf'(?:(?!"?[%,;|\ufeff]|//|---){field}(?:{between}{field}){{{width - 1}}}\n)*'
    )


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
