"""Telling a text file's titles and header from its first edges."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from dpdlp.errors import InputError
from dpdlp.graphs.reading import column_names
from dpdlp.graphs.reading.batch import Edges, plain_number
from dpdlp.graphs.reading.columns import NUMBER, Columns, matching_columns
from dpdlp.graphs.reading.notes import Notes
from dpdlp.graphs.reading.options import ReadOptions
from dpdlp.graphs.reading.parts import Part
from dpdlp.graphs.reading.text_fields import (
    MOST_TITLES,
    SPACES,
    WHOLE_NUMBER,
    begins_with_numbers,
    split_leniently,
)
from dpdlp.support.log import printable

SAY_IF_HEADER = "give header=True (--header) or header=False (--no-header)"

_MISSING = re.compile(r"(?i)|-?inf(inity)?|nan?|#?n/a|null|none|\\N|[-?]")
Rows = list[list[str]]


def header_in_comment(
    comments: list[tuple[int, str]], row: list[str], separator: str, options: ReadOptions
) -> list[str]:
    """The names in a last comment such as SNAP's "# FromNodeId ToNodeId", if it fits the rows."""
    is_prose = comments and re.search(r"(?i)[-=]>|(source|src|origin) to\b", comments[-1][1])
    if comments and options.header is not False and not is_prose:
        for own in (separator, ",", SPACES):
            names = split_leniently(comments[-1][1].lstrip("#%/ \t"), own)
            if len(names) == len(row) and has_names(names, options):
                return names
    return []


def has_names(row: list[str], options: ReadOptions) -> bool:
    if options.lists_nodes:
        return len(row) > 1 and column_names.is_weight(row[1]) and not NUMBER.fullmatch(row[0])
    is_wanted = any(matching_columns(row, name) for name in options.column_names)
    return is_wanted or bool(column_names.named_ends(row))


def rows_above_edges(
    rows: Rows,
    label: str,
    options: ReadOptions,
    notes: Notes,
    first_header: Sequence[str] | None,
    has_commented_header: bool,
) -> int:
    """How many rows are titles or the header. A later part is given the `first_header`."""
    if options.header is False:
        return 0
    if first_header and sorted(map(str.lower, rows[0])) == sorted(map(str.lower, first_header)):
        return 1
    for position, row in enumerate(rows[: MOST_TITLES + 1]):
        below = [other for other in rows[position + 1 :] if sorted(other) != sorted(row)]
        ids = {field for other in below for field in other}
        ends = [end for pair in column_names.named_ends(row)[:1] for end in pair]
        used = [row[end.position] for end in ends if row[end.position] in ids]
        is_too_wide = below and len(list(filter(None, row))) > max(map(len, below))
        is_title = is_too_wide and any(has_names(other, options) for other in below[:MOST_TITLES])
        if has_names(row, options) and not is_title:
            if not used or options.header or options.column_names or _titles(rows):
                return position + 1
            doubt = f"{label}: '{printable(used[0])}' is both a node and a usual heading"
            if position:
                break
            if not ends[0].is_usual:
                raise InputError(f"{doubt}; {SAY_IF_HEADER}")
            notes.warn(f"{doubt}; the first line is read as a header, unless header=False")
            return 1
        if _has_default_names(row, below, ids):
            return position + 1
        if begins_with_numbers(row) or (len(row) == len(rows[-1]) and set(row[:2]) & ids - {""}):
            break  # an edge
    titles = _titles(rows)
    is_headed = has_commented_header or (titles and len(list(filter(None, rows[titles - 1]))) > 1)
    return titles + bool(
        options.header and not is_headed and first_header is None and titles < len(rows)
    )


def _has_default_names(row: list[str], below: Rows, ids: set[str]) -> bool:
    """Whether `row` is a header such as 0,1 above words, node1,node2, or ,a,b above row numbers."""
    counted = list(map(str, range(len(row))))
    numbers = [bool(WHOLE_NUMBER.fullmatch(other[0])) for other in below if other]
    if len(row) < 2:
        return False
    if row == counted:
        return bool(numbers) and not any(numbers)
    if not row[0]:
        is_new = len(row) > 2 and all(row[1:]) and ids.isdisjoint(row[1:])
        return row[1:] == counted[:-1] or (is_new and bool(numbers) and all(numbers))
    is_numbered = all(re.fullmatch(r"(?i)[a-z]{2,}[ _]?[12]", name) for name in row[:2])
    return is_numbered and (0, 1) in column_names.twins(row) and not _is_like_others(row[:2], below)


def _titles(rows: Rows) -> int:
    """How many of the first rows cannot be edges: lone phrases, and words above numbers."""
    for count in range(min(MOST_TITLES + 1, len(rows) - 1), 0, -1):
        top, body = rows[:count], rows[count:]
        ids = {field for row in body for field in row[:3]}
        numeric = [
            k
            for k in range(len(body[0]))
            if sum(bool(NUMBER.fullmatch(row[k])) for row in body if k < len(row)) > 0.9 * len(body)
        ]
        if len(body) < count and not begins_with_numbers(body[0]):
            numeric = []
        if all(_is_title(row, ids, numeric) for row in top):
            return count
    return 0


def _is_title(row: list[str], ids: set[str], numeric: list[int]) -> bool:
    filled = [field for field in row if field]
    if not filled or any(field in ids or NUMBER.fullmatch(field) for field in filled[:2]):
        return False
    above_numbers = [row[k] for k in numeric if k < len(row) and not _MISSING.fullmatch(row[k])]
    return len(filled) == 1 or (
        bool(above_numbers) and not any(map(NUMBER.fullmatch, above_numbers))
    )


def fitted_header(header: list[str], body: Rows, separator: str) -> list[str]:
    """A name for each field of the rows, or none if `header` is only a title."""
    width = max(map(len, body[:1]), default=len(header))
    counts = [row[:1] for row in body] == [[str(k + 1)] for k in range(len(body))]
    if len(list(filter(None, header))) < 2 and header != ["", "0"]:
        return []
    if len(header) == width - 1 and counts and len(body) > 1:
        return ["", *header]  # R gives no heading to the rows' numbers
    if separator == SPACES and len(header) > width > 0:  # the names themselves hold spaces
        size, rest = divmod(len(header), width)
        return [] if rest else [" ".join(header[k : k + size]) for k in range(0, len(header), size)]
    if separator == SPACES:
        return header + [""] * (width - len(header))
    return header if len(header) >= width or column_names.named_ends(header) else []


def doubt_first_edge(
    batches: Iterator[Edges],
    rows: Sequence[list[str]],
    columns: Columns,
    separator: str,
    part: Part,
    notes: Notes,
) -> Iterator[Edges]:
    """The `batches` of a file with no header, and then a word if its first row may be one."""
    first, ids = rows[0], [rows[0][k] for k in columns[:2] if k < len(rows[0])]
    uses, count = np.zeros(len(ids), int), 0
    for edges in batches:
        for k in np.flatnonzero(uses < 2):
            code = -1 - edges.texts.index(ids[k]) if ids[k] in edges.texts else plain_number(ids[k])
            uses[k] += (edges.ends == code).sum() if code is not None else 0
        count += len(edges.ends)
        yield edges
    line = f"{printable(part.path)}: '{printable(separator.join(first)):.60}'"
    nodes = {field for row in rows for field in row[:2]}
    doubt = ""
    if first == list(map(str, range(len(first)))) and separator != SPACES:
        # A sorted file that counts its nodes from 0 often begins with this edge.
        is_sorted = all(a <= b for a, b in pairwise((len(row[0]), row[0]) for row in rows if row))
        if count > 1 and (len(first) > 2 or not is_sorted or uses[0] == 1 or first in rows[1:]):
            doubt = "could be the header that pandas writes"
    elif begins_with_numbers(ids):
        largest = max(filter(None, map(plain_number, nodes)), default=0)
        if first[-1] == str(count - 1) and (plain_number(ids[0]) or 0) >= largest:
            doubt = "may count the nodes and edges"
    elif not _is_like_others(ids, rows[1:]) and (part.is_whole or "".join(ids).isalpha()):
        is_heading = np.array([column_names.is_common_heading(name) for name in ids])
        if (uses == 1).all():
            doubt = "could be a header, since no other edge has either node"
            # Where other edges stand alone too, this one is no surprise.
            if is_heading.any() and part.is_whole and len(nodes) < 2 * len(rows):
                raise InputError(f"{line} {doubt}; {SAY_IF_HEADER}")
        elif (is_heading & (uses == 1)).any():
            doubt = "could be a header"
    if doubt:
        notes.warn(f"{line} {doubt}, but is read as an edge; {SAY_IF_HEADER}")


def is_like_header(rows: Rows) -> bool:
    names = rows[0][:2]
    new = set(names).difference(*rows[1:])
    return any(map(column_names.is_common_heading, new)) and not _is_like_others(names, rows[1:])


def _is_like_others(ids: list[str], rows: Sequence[list[str]]) -> bool:
    """Whether `ids` differ from those in `rows`, if there are any, only in their digits."""
    shapes = {re.sub(r"\d+", "0", field) for row in rows for field in row[:2]}
    own = [re.sub(r"\d+", "0", name) for name in ids]
    return not rows or any("0" in shape and shape in shapes for shape in own if shape != "0")
