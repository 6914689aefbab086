"""Cutting text into records, and records into fields, and finding the separator that does so."""

import csv
import re
from collections import Counter
from collections.abc import Iterator

from dpdlp.errors import InputError
from dpdlp.graphs.reading.column_names import named_ends

SPACES = " "
MOST_TITLES = 5
WHOLE_NUMBER = re.compile(
    r"[+-]?[0-9]+(\.0+)?|[0-9]{1,3}([,. ][0-9]{3})+|[0-9]\.[0-9]{18}e\+[0-9]{2}"
)
_PUNCTUATION = (";", ",", "|")
_OPEN_QUOTE = re.compile(r'(?![#%]|//)(.*[,;|\t] ?)?"([^"]|"")*')


def records(text: str, first_line: int = 1) -> Iterator[tuple[int, str]]:
    """The lines that hold something, with their numbers. A quoted field may span several.

    A spreadsheet saves an empty row as separators alone, and a database rules a line of dashes.
    """
    lines = enumerate(text.split("\n")[:-1], first_line)
    for number, line in lines:
        if '"' in line and is_unfinished(line):
            parts = [line]
            for _, more in lines:
                parts.append(more)
                if more.count('"') % 2:
                    break
            line = "\n".join(parts)
        if line.strip(' \t\xa0,;|"') and ("---" not in line or line.strip(" \t-+|:")):
            yield number, line.removeprefix("\ufeff")  # which `cat` leaves between files


def is_unfinished(record: str) -> bool:
    return record.count('"') % 2 == 1 and bool(_OPEN_QUOTE.fullmatch(record.partition("\n")[0]))


def split(line: str, separator: str, has_remarks: bool = True) -> list[str]:
    """The trimmed fields of a record. Bad quoting is a `csv.Error`."""
    if separator == "\t" and "\t" not in line:
        separator = SPACES
    if separator == SPACES:
        line = line.replace("\t", " ").strip()
    if '"' in line and len(separator) == 1:
        # Strictness keeps two stray quotes from swallowing the edges between them.
        rules = {"delimiter": separator, "skipinitialspace": True, "strict": "\n" in line}
        if is_unfinished(line):
            raise csv.Error("a quote is not closed")
        fields = next(csv.reader([line.rstrip(" ")], **rules))  # type: ignore[arg-type]
        if line.count('"') % 2 and not any('"' in field for field in fields):
            raise csv.Error("a quote is not closed")
    else:
        fields = line.split(None if separator == SPACES else separator)
    if separator == SPACES and ("{" in line or "#" in line):
        marks = ("{", "#") if has_remarks else "{"  # { opens networkx's data
        rest = (k for k, field in enumerate(fields) if field.startswith(marks) and k)
        fields = fields[: next((k for k in rest if k > 1 or fields[k] in ("#", "{}")), None)]
    return [field.strip().replace("\xa0", " ") for field in fields]


def split_leniently(line: str, separator: str) -> list[str]:
    """The likely fields, for a sample. Faults are reported when the edges are read."""
    try:
        fields = split(line, separator)
        if remark := re.search(r"\s#\s", line) if '"' not in line else None:
            before = split(line[: remark.start()], separator)
            if len(before) == len(fields) or begins_with_numbers(before):
                return before
        return fields
    except csv.Error:
        return []


def begins_with_numbers(fields: list[str]) -> bool:
    ids = [field for field in fields if field][:2]
    return len(ids) == 2 and all(map(WHOLE_NUMBER.fullmatch, ids))


def find_separator(lines: list[str], label: str, expected: str = "") -> str:
    """The separator that makes the most of a table of `lines`. Other parts have the `expected`."""
    titles = min(len(lines) // 2, MOST_TITLES)
    if all(re.fullmatch(r"\S+ \S+ \{.*\}", line) for line in lines[titles:200]):
        return SPACES  # whatever networkx's data holds
    tables: dict[str, list[list[str]]] = {}
    for separator in ("\t", *_PUNCTUATION, "->", SPACES, ":"):
        letter = separator.strip(" ")
        rows = [
            split_leniently(line, separator) if letter in line else [line] for line in lines[:200]
        ]
        fits = [len(list(filter(None, row))) != 1 for row in rows]
        # A few lines of another form should be refused, not decide the form of the rest.
        if not any(2 * sum(own) > len(own) for own in (fits, fits[titles:])):
            continue
        if separator != ":" or (not tables and any(map(begins_with_numbers, rows))):
            tables[separator] = [row for row in rows if len(row) > 1]

    def merit(separator: str) -> tuple[bool, ...]:
        rows = tables[separator]
        width, count = max(Counter(map(len, rows)).items(), key=lambda k: k[1], default=(0, 0))
        last = rows[min(titles, len(rows) // 2) :]
        return (
            any(len(row) == width and named_ends(row) for row in rows[: MOST_TITLES + 1]),
            2 * sum(map(begins_with_numbers, last)) > len(last),
            not any(field.count('"') % 2 for row in last for field in row),
            separator == expected,
            separator == "\t",
            separator != SPACES or all(len(row) == width for row in last),
            bool({row[0] for row in rows} & {row[1] for row in rows}),
            count >= 0.8 * len(rows) or separator == SPACES,
        )

    merits = {separator: merit(separator) for separator in tables}
    best = max(merits, key=merits.__getitem__, default="\t")
    for rival in _PUNCTUATION if best in _PUNCTUATION else ():
        is_equal = rival != best and merits.get(rival) == merits[best] and not any(merits[best][:2])
        # In "Lee, Ann;Paris" the comma is prose, and in "a;0,5" it is part of a number.
        within = re.compile(rf"(?![\d,]*$).*\{rival}\S")
        if is_equal and all(any(map(within.match, row[:2])) for row in tables[best]):
            raise InputError(
                f"{label}: the fields could be parted by '{best}' or by '{rival}'; "
                "give separator= (--separator)"
            )
    return best
