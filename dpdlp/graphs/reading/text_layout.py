"""Telling from a text file's first lines where its table begins, and what is a comment."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from dpdlp.errors import InputError
from dpdlp.graphs.reading.column_names import named_ends
from dpdlp.graphs.reading.columns import SAMPLE_ROWS, Columns, Table, choose_columns
from dpdlp.graphs.reading.notes import Notes
from dpdlp.graphs.reading.options import ReadOptions
from dpdlp.graphs.reading.parts import Part
from dpdlp.graphs.reading.text_fields import SPACES, find_separator, records, split_leniently
from dpdlp.graphs.reading.text_header import (
    SAY_IF_HEADER,
    Rows,
    fitted_header,
    has_names,
    header_in_comment,
    is_like_header,
    rows_above_edges,
)
from dpdlp.support.log import printable

TIGHT_MARK = re.compile(r"\s*([#%]+|//+)(?![\s#%/]).*\w")  # as #python or %C3%89ire begins

_OTHER_FORMATS = {
    r"%%MatrixMarket": "a Matrix Market file; pass scipy.io.mmread(path)",
    r'\s*(\[\s*)?\{\s*"|\s*\[\s*\[': "JSON; pass pandas.read_json(path) or a networkx graph",
    r"(?i)\s*<(\?xml|graphml|gexf|!doctype|html)": "XML or HTML; networkx reads GraphML and GEXF",
    r"(?i)\s*(strict )?(di)?graph\b[^\n,]*\s*[{\[]\s": "DOT or GML; pass a networkx graph",
    r"(?im)(%.*\n)*\*(vertices|network)\s": "a Pajek file; pass networkx.read_pajek(path)",
    r"(c\b.*\n)*p (sp|edges?|col|max|min|asn|tw) \d+ \d+\n": "a DIMACS file; keep only its edges",
}
Lines = list[tuple[int, str]]


@dataclass(frozen=True)
class Layout:
    """Edges are on the lines from `first_line` on, each of which has `width` fields."""

    columns: Columns
    separator: str = ""
    first_line: int = 1
    width: int = 0
    header: tuple[str, ...] = ()
    rows: Sequence[list[str]] = ()  # the first edges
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
    start = 1
    if declared := re.match(r'"?sep=(.)"?[ \t,;]*\n', text):  # Excel's first line
        options = replace(options, separator=options.separator or declared[1])
        start, text = 2, text[declared.end() :]
    sample, marked = _first_lines(text, start, options)
    tight = [line for line in marked if options.comments is None and TIGHT_MARK.match(line[1])]
    if not (sample := sample or tight[:SAMPLE_ROWS]):
        return None
    comments = [line for line in marked if line[0] < sample[0][0]]
    expected = first_part.separator if first_part else ""
    separator = options.separator or find_separator([line for _, line in sample], label, expected)
    rows = [split_leniently(line, separator) for _, line in sample]
    _refuse_matrix(rows, label, options)

    first_header = first_part.header if first_part else None
    header = header_in_comment(comments, rows[0], separator, options)
    if is_list := bool(part.keys) and all(len(row) == 1 for row in rows):
        separator = options.separator or ","  # the folder's name gives the other end
        is_named = has_names(rows[0], options) or bool(named_ends([*rows[0], *part.keys]))
        above = int(is_named if options.header is None else options.header)
        header = rows[0] if above else []
    elif above := rows_above_edges(rows, label, options, notes, first_header, bool(header)):
        header = fitted_header(rows[above - 1], rows[above:], separator)
    if above or header:
        start = (sample[above - 1] if above else comments[-1])[0] + 1
    # After a comment, which may be the header that the user meant, say which line was taken.
    is_known = is_list or (options.header and not comments) or tuple(header) == first_header
    is_known = is_known or has_names(header, options)
    for number, line in sample[: max(above - bool(header and is_known), 0)]:
        notes.warn(f"{label}, line {number}: took '{printable(line):.60}' for a heading")
    if first_header and not header:
        notes.warn(f"{label} has no header, so it is read as the first part is")
    if first_part is None:
        shown = "spaces" if separator == SPACES else repr(separator)
        has = f"the header is on line {start - 1}" if header else "there is no header"
        notes.decisions += [f"fields are parted by {shown}", has]

    body = [row for row in rows[above:] if sorted(row) != sorted(header)]
    width = len(header) or max(len(body[0]) if body else 0, 2 - is_list)
    names, attribute = _names(header, body, width), None
    if body and re.search(r"\s\{('|\})", sample[above][1]):  # networkx's data ends the line
        names = names if separator == SPACES else names[:-1]
        if len(names) > 2 and separator == SPACES and options.source is None:
            raise InputError(f"{label}: ids hold spaces; save it with a tab for the delimiter")
        attribute, options = _attribute(text, label, options, notes), replace(options, weight=None)
    keys = range(width, width + len(part.keys)) if len(names) == width else ()
    names += part.keys if keys else ()
    table = Table(label, names, lambda: body, (), keys, [line for _, line in comments])
    columns = choose_columns(table, options, notes, first_part.columns if first_part else None)
    _refuse_pieces(table, columns, options)

    if header and not above and columns[:2] not in ((0, 1), (0, 0)) and not options.column_names:
        notes.warn(f"{label}, line {start - 1}: took this comment for the header; {SAY_IF_HEADER}")
    is_repeat = first_part and not first_part.header and body and body[:1] == first_part.rows[:1]
    if is_repeat and options.header is None and is_like_header(body):
        raise InputError(f"{label} begins with the same line as the first part; {SAY_IF_HEADER}")
    unsure = (split_leniently(line, separator) for _, line in tight[:SAMPLE_ROWS])
    more = (row[columns.target] for row in unsure if len(row) == width > columns.target)
    sources = frozenset(table.values(columns.source))
    targets = frozenset([*table.values(columns.target), *filter(TIGHT_MARK.match, more)])
    return Layout(
        columns, separator, start, width, tuple(header), body, attribute, sources, targets
    )


def _first_lines(text: str, start: int, options: ReadOptions) -> tuple[Lines, Lines]:
    """A sample of the lines that do not begin like comments, and those among them that do."""
    plain: Lines = []
    marked: Lines = []
    for number, line in records(text, start):
        if line.lstrip().startswith(options.marks):
            marked.append((number, line))
        else:
            before = re.split(options.remark, line)[0] if options.comments else line
            is_whole = '"' not in line and re.search(r"\w\W+\w", before)  # both ids are left
            plain.append((number, before if is_whole else line))
        if len(plain) == SAMPLE_ROWS:
            break
    return plain, marked


def _names(header: list[str], body: Rows, width: int) -> list[object]:
    """The header's names, or None for each column. An empty column has an empty name."""
    is_empty = [width > 2 and not any(row[k] for row in body if k < len(row)) for k in range(width)]
    return [*header] or ["" if own else None for own in is_empty]


def _attribute(text: str, label: str, options: ReadOptions, notes: Notes) -> str | None:
    if options.weight is None:
        if "'weight': " in text:
            notes.warn(f"{label}: the weights are ignored; weight=True (--weight 3) uses them")
        return None
    attribute = "weight" if options.weight is True else str(options.weight)
    notes.decisions.append(f"the weight is the attribute '{printable(attribute)}'")
    return attribute


def _refuse_matrix(rows: Rows, label: str, options: ReadOptions) -> None:
    is_binary = all(field in ("0", "1", "0.0", "1.0") for row in rows for field in row)
    is_labelled = [[name] for name in rows[0][1:]] == [row[:1] for row in rows[1:]]
    is_matrix = len(rows) == len(rows[0]) > 2 and (
        (is_binary and not options.weight) or (is_labelled and len(rows) > 3)
    )
    if is_matrix and options.source is None and not options.lists_nodes:
        raise InputError(
            f"{label} looks like an adjacency matrix, which can be passed as a SciPy matrix; "
            "if it lists edges, give source= and target= (--source, --target)"
        )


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
