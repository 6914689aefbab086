"""Telling from an edge list's first lines how it is laid out, and cutting its lines into ids."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

from dpdlp.errors import InputError
from dpdlp.graphs.reading.batch import Warn, Weight
from dpdlp.graphs.reading.columns import Columns, choose_columns, find_column, named_ends
from dpdlp.support.log import printable

SPACES = " "
COMMENTS = ("#", "%", "//")
_TEXT_SEPARATORS = ("\t", ";", ",", "|", "->", SPACES)
SAMPLE_LINES = 200
_MOST_TITLE_LINES = 5
_WHOLE_NUMBER = re.compile(
    r"[+-]?[0-9]+(\.0+)?|[0-9]{1,3}([,. ][0-9]{3})+|[0-9]\.[0-9]{18}e\+[0-9]{2}"
)


def is_blank_or_comment(line: str) -> bool:
    """Whether `line` holds no edge. A spreadsheet saves an empty row as separators alone."""
    return not line.strip(' \t\xa0,;|"') or line.lstrip().startswith(COMMENTS)


def split(line: str, separator: str) -> list[str]:
    """The trimmed fields of a line, less a closing comment. Bad quoting is a `csv.Error`."""
    if separator == "\t" and "\t" not in line:
        separator = SPACES
    if separator == SPACES:
        line = re.split(r"\s[#{]", line)[0].replace("\t", " ").strip()  # { opens NetworkX's data
    if '"' in line and len(separator) == 1:
        fields = next(csv.reader([line.rstrip(" ")], delimiter=separator, skipinitialspace=True))
        if line.count('"') % 2 and not any('"' in field for field in fields):
            raise csv.Error("a quote is not closed")
    else:
        line = re.split(r"\s#\s", line)[0] if "#" in line else line
        fields = line.split(None if separator == SPACES else separator)
    return [field.strip().replace("\xa0", " ") for field in fields]


@dataclass(frozen=True)
class Layout:
    """Edges are on the lines from `first_line` on, each of which has `width` fields."""

    separator: str
    first_line: int
    width: int
    columns: Columns
    has_header: bool = False
    doubtful: bool = False  # the first line may be a header, for all that the file shows
    attribute: str | None = None  # the weight's key in the {...} that NetworkX ends a line with


def find_layout(
    lines: list[str], label: str, weight: Weight, warn: Warn, first_part: Layout | None = None
) -> Layout | None:
    """The layout of a file that begins with `lines`, or None if they hold nothing.

    A later part of a graph that has no header goes by that of the `first_part`.
    """
    if lines[0].startswith("%%MatrixMarket"):
        raise InputError(f"{label} is a Matrix Market file, not an edge list")
    sample = list(islice(filled_lines(lines), SAMPLE_LINES))
    if not sample:
        return None
    separator = find_separator([line for _, line in sample])
    numbers = [number for number, _ in sample]
    table = [_split_leniently(line, separator) for _, line in sample]

    for position, fields in enumerate(table[: _MOST_TITLE_LINES + 1]):
        names_weight = isinstance(weight, str) and find_column(fields, weight) is not None
        if named_ends(fields) or (names_weight and not _has_a_number(fields)):
            width = len(table[-1] if separator == SPACES else fields)
            if len(fields) > width:  # the names themselves hold spaces
                columns = _unnamed_columns(0, width, weight, label)
            else:
                columns = choose_columns(fields, weight, label)
            return Layout(separator, numbers[position] + 1, width, columns, has_header=True)

    # Above edges between numbers, a line of words is a title or a header.
    titles = next((k for k, fields in enumerate(table) if _has_a_number(fields)), 0)
    if titles > _MOST_TITLE_LINES or not all(map(_begins_with_numbers, table[titles:])):
        titles = 0
    for number, line in sample[:titles]:
        warn(f"{label}, line {number}: took '{printable(line):.60}' for a heading")
    if first_part and first_part.has_header and first_part.separator == separator and not titles:
        return replace(first_part, first_line=numbers[0])
    first = table[titles]
    header = table[titles - 1] if titles else first
    # An unnamed first column is a row index, or is empty.
    source = 1 if len(header) > 2 and len(first) > 2 and not header[0] else 0
    width = len(first) if separator == SPACES else max(len(first), len(header))
    attribute = None
    if weight is not None and re.search(r"\s\{", sample[titles][1]):
        attribute, weight = "weight" if weight is True else str(weight), None
    return Layout(
        separator,
        numbers[titles],
        width,
        _unnamed_columns(source, width, weight, label),
        doubtful=not titles and not _has_a_number(first) and first_part is None,
        attribute=attribute,
    )


def filled_lines(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    """The lines that hold something, with their numbers."""
    return (
        (number, line)
        for number, line in enumerate(lines, 1)
        if not is_blank_or_comment(line) and not re.fullmatch(r'"?sep=."?\s*', line)
    )


def _unnamed_columns(source: int, width: int, weight: Weight, label: str) -> Columns:
    if weight is None:
        return Columns(source, source + 1)
    if weight is not True:
        raise InputError(
            f"{label} has no header with the column '{printable(weight)}'; "
            "weight=True, or --weight 3, takes the third field"
        )
    if width < source + 3:
        raise InputError(f"{label} has no third field to take the weights from")
    return Columns(source, source + 1, source + 2)


def _split_leniently(line: str, separator: str) -> list[str]:
    try:
        return split(line, separator)
    except csv.Error:
        return []  # reported with its line number when the edges are read


def find_separator(lines: list[str]) -> str:
    """The separator that gives the most lines two numbers or, failing that, two fields."""
    lines = lines[min(len(lines) // 2, _MOST_TITLE_LINES) :]
    if all(re.fullmatch(r"\S+ \S+ \{.*\}", line) for line in lines):
        return SPACES  # whatever NetworkX's data holds

    def merit(separator: str) -> tuple[bool, int]:
        table = [_split_leniently(line, separator) for line in lines]
        splittable = [
            len(fields) != 1 and (separator == SPACES or separator in line)
            for line, fields in zip(lines, table, strict=True)
        ]
        # A few lines of another form should be refused, not decide the form of the rest.
        mostly = 2 * sum(splittable) > len(lines)
        numeric = sum(map(_begins_with_numbers, table))
        return mostly and (separator != ":" or numeric > 0), numeric

    return max((*_TEXT_SEPARATORS, ":"), key=merit)


def _has_a_number(fields: list[str]) -> bool:
    return any(map(_WHOLE_NUMBER.fullmatch, [field for field in fields if field][:2]))


def _begins_with_numbers(fields: list[str]) -> bool:
    ids = [field for field in fields if field][:2]
    return len(ids) == 2 and all(map(_WHOLE_NUMBER.fullmatch, ids))
