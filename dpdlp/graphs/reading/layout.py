"""Telling from a text file's first lines where its table begins, and what is a comment."""

import re
from dataclasses import dataclass, replace
from itertools import islice

from dpdlp.errors import InputError
from dpdlp.graphs.reading import headings
from dpdlp.graphs.reading.columns import (
    NUMBER,
    SAMPLE_ROWS,
    Columns,
    Table,
    choose_columns,
    matching_columns,
)
from dpdlp.graphs.reading.fields import (
    MOST_TITLES,
    SPACES,
    WHOLE_NUMBER,
    begins_with_numbers,
    find_separator,
    records,
    split_leniently,
)
from dpdlp.graphs.reading.notes import Notes
from dpdlp.graphs.reading.options import COMMENT_MARKS, ReadOptions
from dpdlp.graphs.reading.parts import Part
from dpdlp.support.log import printable

SAY_IF_HEADER = "give header=True (--header) or header=False (--no-header)"
TIGHT_MARK = re.compile(r"\s*([#%]+|//+)(?![\s#%/]).*\w")  # as #python or %C3%89ire begins

_MISSING = re.compile(r"(?i)|-?inf(inity)?|nan?|#?n/a|null|none|\\N|[-?]")
_OTHER_FORMATS = {
    r"%%MatrixMarket": "a Matrix Market file; pass scipy.io.mmread(path)",
    r'\s*(\[\s*)?\{\s*"|\s*\[\s*\[': "JSON; pass pandas.read_json(path) or a networkx graph",
    r"(?i)\s*<(\?xml|graphml|gexf|!doctype|html)": "XML or HTML; networkx reads GraphML and GEXF",
    r"(?i)\s*(strict )?(di)?graph\b[^\n,]*\s*[{\[]\s": "DOT or GML; pass a networkx graph",
    r"(?im)(%.*\n)*\*(vertices|network)\s": "a Pajek file; pass networkx.read_pajek(path)",
    r"(c\b.*\n)*p \w+ \d+ \d+\n": "a DIMACS file; keep only its edges",
}
Rows = list[list[str]]


@dataclass(frozen=True)
class Layout:
    """Edges are on the lines from `first_line` on, each of which has `width` fields."""

    columns: Columns
    separator: str = ""
    first_line: int = 1
    width: int = 0
    header: tuple[str, ...] = ()
    doubtful: tuple[str, ...] = ()  # the first edge, where it may be a header for all that shows
    attribute: str | None = None  # the weight's key in the {...} that networkx ends a line with
    sources: frozenset[str] = frozenset()  # those in the first lines
    targets: frozenset[str] = frozenset()


def find_layout(
    text: str, part: Part, options: ReadOptions, notes: Notes, first_part: Layout | None = None
) -> Layout | None:
    """The layout of a file that begins with `text`, or None if that holds nothing."""
    label = printable(part.path)
    for pattern, kind in _OTHER_FORMATS.items():
        if re.match(pattern, text[:5000]) and (options.separator is None or "Market" in pattern):
            raise InputError(f"{label} is not an edge list but {kind}")
    marks = COMMENT_MARKS if options.comments is None else options.comments
    lines = list(islice(records(text), 100 * SAMPLE_ROWS))
    separator, start = options.separator, 1
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?[\s,;]*', lines[0][1])):  # Excel's
        separator, start = separator or declared[1], lines.pop(0)[0] + 1
    sample = [line for line in lines if not line[1].lstrip().startswith(marks)][:SAMPLE_ROWS]
    tight = [line for line in lines if options.comments is None and TIGHT_MARK.match(line[1])]
    if not (sample := sample or tight[:SAMPLE_ROWS]):
        return None
    expected = first_part.separator if first_part else ""
    separator = separator or find_separator([line for _, line in sample], label, expected)
    rows = [split_leniently(line, separator) for _, line in sample]
    comments = [line for line in lines if line[0] < sample[0][0]]
    if options.source is None and not options.lists_nodes and _is_matrix(rows):
        raise InputError(
            f"{label} looks like an adjacency matrix, which can be passed as a SciPy matrix; "
            "if it lists edges, give source= and target= (--source, --target)"
        )

    # `above` counts the rows that are titles or the header.
    header = _header_in_comment(comments, rows[0], separator, options)
    above = _rows_above_edges(rows, label, options, notes, first_part, bool(header))
    width = len(rows[min(above, len(rows) - 1)])
    if above:
        header, start = _fitted(rows[above - 1], rows[above:], separator), sample[above - 1][0] + 1
    elif header:
        start = comments[-1][0] + 1
    is_expected = options.header or (first_part and tuple(header) == first_part.header)
    is_known = header and (is_expected or _has_names(header, options))
    for number, line in sample[: max(above - bool(is_known), 0)]:
        notes.warn(f"{label}, line {number}: took '{printable(line):.60}' for a heading")
    if first_part and first_part.header and not header:
        notes.warn(f"{label} has no header, so it is read as the first part is")
    body = [row for row in rows[above:] if sorted(row) != sorted(header)]
    width = len(header) or max(width, 2)

    attribute = None
    if options.weight is not None and body and re.search(r"\s\{('|\})", sample[above][1]):
        attribute = "weight" if options.weight is True else str(options.weight)
        options = replace(options, weight=None)
        notes.decisions.append(f"the weight is the attribute '{printable(attribute)}'")
    names: list[object] = [*header, *[None] * (width - len(header)), *part.keys]
    for k in range(width) if width > 2 and body else ():
        if not names[k] and not any(row[k] for row in body if k < len(row)):
            names[k] = ""  # a spreadsheet's empty column
    keys = range(width, len(names))
    table = Table(label, names, lambda: body, (), keys, [line for _, line in comments])
    if first_part is None:
        shown = "spaces" if separator == SPACES else repr(separator)
        has = f"the header is on line {start - 1}" if header else "there is no header"
        notes.decisions += [f"fields are parted by {shown}", has]
    columns = choose_columns(table, options, notes, first_part.columns if first_part else None)
    _refuse_pieces(table, columns, options)

    doubtful: tuple[str, ...] = ()
    if body and not header and options.header is None and _may_be_header(body, columns, separator):
        doubtful = tuple(body[0])
        if first_part and doubtful == first_part.doubtful and not begins_with_numbers(body[0]):
            raise InputError(
                f"{label} begins with the same line as the first part; {SAY_IF_HEADER}"
            )
    body = body + [split_leniently(line, separator) for _, line in tight[:SAMPLE_ROWS]]
    sources = frozenset(table.values(columns.source))
    marked = (row[columns.target] for row in body if len(row) == width > columns.target)
    targets = frozenset([*table.values(columns.target), *filter(TIGHT_MARK.match, marked)])
    return Layout(
        columns, separator, start, width, tuple(header), doubtful, attribute, sources, targets
    )


def _header_in_comment(
    comments: list[tuple[int, str]], row: list[str], separator: str, options: ReadOptions
) -> list[str]:
    """The names in a last comment such as SNAP's "# FromNodeId ToNodeId", if it fits the rows."""
    if comments and options.header is not False:
        for own in (separator, ",", SPACES):
            names = split_leniently(comments[-1][1].lstrip("#%/ \t"), own)
            if len(names) == len(row) and _has_names(names, options):
                return names
    return []


def _has_names(row: list[str], options: ReadOptions) -> bool:
    if options.lists_nodes:
        return len(row) > 1 and headings.is_weight(row[1]) and not NUMBER.fullmatch(row[0])
    is_wanted = any(matching_columns(row, name) for name in options.column_names)
    return is_wanted or bool(headings.named_ends(row))


def _rows_above_edges(
    rows: Rows,
    label: str,
    options: ReadOptions,
    notes: Notes,
    first_part: Layout | None,
    has_commented_header: bool,
) -> int:
    if options.header is False:
        return 0
    if first_part and first_part.header and sorted(rows[0]) == sorted(first_part.header):
        return 1
    for position, row in enumerate(rows[: MOST_TITLES + 1]):
        below = [other for other in rows[position + 1 :] if sorted(other) != sorted(row)]
        ids = {field for other in below for field in other}
        ends = [end for pair in headings.named_ends(row)[:1] for end in pair]
        used = [row[end.position] for end in ends if row[end.position] in ids]
        is_too_wide = below and len(list(filter(None, row))) > max(map(len, below))
        is_title = is_too_wide and any(_has_names(other, options) for other in below[:MOST_TITLES])
        if _has_names(row, options) and not is_title:
            if not used or options.header or options.column_names or _titles(rows):
                return position + 1
            doubt = f"{label}: '{printable(used[0])}' is both a node and a usual heading"
            if position:
                break
            if not ends[0].is_usual:
                raise InputError(f"{doubt}; {SAY_IF_HEADER}")
            notes.warn(f"{doubt}; the first line is read as a header, unless header=False")
            return 1
        counted = list(map(str, range(len(row))))  # pandas' names for columns that have none
        is_worded = below and not any(WHOLE_NUMBER.fullmatch(other[0]) for other in below if other)
        if len(row) > 1 and (row == ["", *counted[:-1]] or (row == counted and is_worded)):
            return position + 1
        is_numbered = all(re.fullmatch(r"(?i)[a-z]{2,}[ _]?[12]", name) for name in row[:2])
        if is_numbered and (0, 1) in headings.twins(row) and not _is_like_others(row[:2], below):
            return position + 1  # node1,node2
        if begins_with_numbers(row) or (len(row) == len(rows[-1]) and set(row[:2]) & ids - {""}):
            break  # an edge
    titles = _titles(rows)
    is_headed = has_commented_header or (titles and len(list(filter(None, rows[titles - 1]))) > 1)
    return titles + bool(options.header and not is_headed and not first_part and titles < len(rows))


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


def _fitted(header: list[str], body: Rows, separator: str) -> list[str]:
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
    return header if len(header) >= width or headings.named_ends(header) else []


def _may_be_header(rows: Rows, columns: Columns, separator: str) -> bool:
    if len(rows[0]) <= max(columns.source, columns.target) or columns.source == columns.target:
        return False
    if separator == "," and rows[0] == list(map(str, range(len(rows[0])))):
        return True
    ids = [rows[0][columns.source], rows[0][columns.target]]
    return not _is_like_others(ids, rows[1:]) and not begins_with_numbers(ids)


def _is_like_others(ids: list[str], rows: Rows) -> bool:
    """Whether `ids` differ from those in `rows`, if there are any, only in their digits."""
    shapes = {re.sub(r"\d+", "0", field) for row in rows for field in row[:2]}
    own = [re.sub(r"\d+", "0", name) for name in ids]
    return not rows or any("0" in shape and shape in shapes for shape in own if shape != "0")


def _is_matrix(rows: Rows) -> bool:
    is_binary = all(field in ("0", "1", "0.0", "1.0") for row in rows for field in row)
    is_labelled = [[name] for name in rows[0][1:]] == [row[:1] for row in rows[1:]]
    return len(rows) == len(rows[0]) > 2 and (is_binary or (is_labelled and len(rows) > 3))


def _refuse_pieces(table: Table, columns: Columns, options: ReadOptions) -> None:
    """Refuse ids that keep another format's punctuation, as "(1, 2)" and "a -> b;" leave it."""
    sources, targets = table.values(columns.source), table.values(columns.target)
    is_cut = all(re.fullmatch(r"[(\[{][^)\]}]*", name) for name in sources)
    is_ended = all(name[-1] in ";," for name in targets) and all(
        name[-1] not in ";," for name in sources
    )
    if sources and targets and options.separator is None and (is_cut or is_ended):
        raise InputError(
            f"{table.label}: '{printable(sources[0]):.40}' and '{printable(targets[0]):.40}' look "
            "like pieces of another format; if they are ids, give separator= (--separator)"
        )
