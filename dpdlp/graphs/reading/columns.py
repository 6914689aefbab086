"""The one place that decides which columns hold an edge's source, target and weight.

Text, Parquet and DataFrames all come here as a `Table`. The user's options come first, then the
columns' names, and then their order. The first rows serve only to show that the order misleads.
"""

import numbers
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

from dpdlp.errors import InputError
from dpdlp.graphs.reading import column_names
from dpdlp.graphs.reading.notes import Notes
from dpdlp.graphs.reading.options import ReadOptions
from dpdlp.support.log import printable

SAMPLE_ROWS = 1000
NUMBER = re.compile(r"[+\-\N{MINUS SIGN}]?[.,]?[0-9][0-9.,' ]*([eE][+-]?[0-9]+)?")
# A date or a time, a fraction, or the arrow in "a -- b".
_UNLIKE_ID = re.compile(
    r"(\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{4}|\d\d?:\d\d)([ T:][\d:.+Z -]*)?|-?\d+\.0*[1-9]\d*"
    r"|[-=<>]+"
)
_YEAR_OR_EPOCH = re.compile(r"(19|20)\d\d|1\d{9}(\d{3})*")
_NAME_THE_ENDS = "give source= and target= (--source, --target), by name or by position from 0"


@dataclass
class Table:
    """A column with no heading has the name None. pandas' index and folders' keys come last."""

    label: str
    names: Sequence[object]
    read_sample: Callable[[], Sequence[Sequence[str]]]  # the first rows, as text
    index: Sequence[int] = ()
    keys: Sequence[int] = ()
    comments: Sequence[str] = ()

    @cached_property
    def rows(self) -> Sequence[Sequence[str]]:
        return self.read_sample()

    def values(self, position: int) -> list[str]:
        return [row[position] for row in self.rows if position < len(row) and row[position]]

    def overlap(self, first: int, second: int) -> float:
        """The share of two columns' values that are in both, as the ends of edges tend to be."""
        one, other = set(self.values(first)), set(self.values(second))
        return len(one & other) / max(len(one | other), 1)

    def share_ids(self, first: int, second: int, least: float = 0) -> bool:
        """Words that two columns share are ids, but small numbers match many by chance."""
        return self.overlap(first, second) > max(least, 0.8 * self.holds(second, NUMBER))

    def is_key(self, position: int) -> bool:
        return len(set(self.values(position))) == len(self.values(position)) > 3

    def holds(self, position: int, pattern: re.Pattern[str]) -> bool:
        values = self.values(position)
        return 2 * sum(bool(pattern.fullmatch(value)) for value in values) > len(values)

    def shown(self, *positions: int) -> str:
        names = [(k, self.names[k]) for k in positions]
        texts = (f"column {k}" if name is None else f"'{printable(name):.60}'" for k, name in names)
        return f"{', '.join(texts):.300}"

    def unclear(self, doubt: str) -> InputError:
        return InputError(f"{self.label}: {doubt}; {_NAME_THE_ENDS}")


class Columns(NamedTuple):
    """Positions among `names`, counted from 0."""

    source: int
    target: int
    weight: int | None
    names: Sequence[object]

    @property
    def chosen(self) -> list[int]:
        return [k for k in (self.source, self.target, self.weight) if k is not None]


def choose_columns(
    table: Table, options: ReadOptions, notes: Notes, first_part: Columns | None = None
) -> Columns:
    """The columns to read. A later part of a graph goes by the names in the `first_part`."""
    if first_part is not None and (same := _as_in_first_part(table, first_part, options)):
        _check_direction(table, same, options, Notes())
        return same
    free = [k for k, name in enumerate(table.names) if not column_names.is_row_index(name)]
    for k in [k for k in free if table.names[k] == ""]:
        if len(free) > 2 and (k == 0 or not table.values(k)):  # the rows' numbers, or nothing
            free.remove(k)
    if options.lists_nodes:
        return _node_and_weight(table, free, notes)
    weight = None if options.weight is True else _given(table, options.weight)
    source, target = _ends(table, options, [k for k in free if k != weight], weight)
    others = [k for k in free if k not in (source, target, weight)]
    if options.weight is True:
        weight = _third_column(table, others, max(source, target), options, notes)
        others.remove(weight)
    columns = Columns(source, target, weight, table.names)
    reading = f"edges run from {table.shown(source)} to {table.shown(target)}"
    notes.decisions.append(reading)
    if weight is not None:
        notes.decisions.append(f"the weight is {table.shown(weight)}")
    if others and not options.has_ends:
        ignored = "weights and other fields" if weight is None else "other fields"
        notes.warn(f"{table.label}: {reading}; {ignored} are ignored ({table.shown(*others)})")
    _check_direction(table, columns, options, notes)
    return columns


def matching_columns(names: Sequence[object], wanted: object) -> list[int]:
    """Where `wanted` is among `names`: as it is spelt, or else in another letter case."""
    for spell in (str, lambda name: str(name).strip().casefold()):
        known = ((k, name) for k, name in enumerate(names) if name is not None)
        if found := [k for k, name in known if spell(name) == spell(wanted)]:
            return found
    return []


def _given(table: Table, wanted: object) -> int | None:
    if wanted is None:
        return None
    found, shown = matching_columns(table.names, wanted), printable(wanted)
    if len(found) > 1:
        raise InputError(f"{table.label} has several columns '{shown}'; give a position from 0")
    if found:
        return found[0]
    if isinstance(wanted, numbers.Integral):
        if 0 <= int(wanted) < len(table.names):
            return int(wanted)
        raise InputError(f"{table.label} has no column {shown}; positions count from 0")
    if not any(table.names):
        raise InputError(
            f"{table.label} has no header with the column '{shown}'; give a position from 0, "
            "or weight=True (--weight 3) for the third field"
        )
    listed = printable(", ".join(map(str, table.names)))
    raise InputError(f"{table.label} has no column '{shown}', only {listed:.300}")


def _as_in_first_part(table: Table, first: Columns, options: ReadOptions) -> Columns | None:
    """None means that the part's own names are clear enough."""
    if list(table.names) == list(first.names):
        return first
    if not any(table.names) and len(table.names) == len(first.names):
        return first
    found = [matching_columns(table.names, first.names[k]) for k in first.chosen]
    if all(len(own) == 1 for own in found):
        weight = None if first.weight is None else found[2][0]
        return Columns(found[0][0], found[1][0], weight, table.names)
    if column_names.named_ends(table.names) and not options.lists_nodes:
        return None
    if not any(first.names) and (not any(table.names) or column_names.twins(table.names)):
        return None
    raise InputError(
        f"{table.label} has other columns ({table.shown(*range(len(table.names)))}) than the "
        "first part; if it is no part of the graph, leave it out with a pattern such as 'edges*'"
    )


def _ends(table: Table, options: ReadOptions, free: list[int], weight: int | None) -> list[int]:
    given = [_given(table, options.source), _given(table, options.target)]
    known = [k for k in given if k is not None]
    if weight in known or len(set(known)) < len(known):
        raise InputError(f"{table.label}: source, target and weight must be different columns")
    if len(known) == 2:
        return known
    if len({*free, *known}) < 2:
        besides = " besides the weight" * (weight is not None)
        listed = table.shown(*range(len(table.names)))
        raise InputError(f"{table.label} needs a source and a target{besides}; it has {listed}")
    if not known:
        return _by_name(table, free) or _by_order(table, free, options.weight is True)
    rest = [k for k in free if k not in known]
    ends = [end for k in rest if (end := column_names.as_end(k, table.names[k]))]
    rest = [end.position for end in ends if end.is_target == (given[1] is None)] or rest
    if len(rest) > 1:
        rest = [k for k in rest if not column_names.is_attribute(table.names[k])]
    if len(rest) != 1:
        raise table.unclear("the other end could be in several columns")
    return [rest[0] if k is None else k for k in given]


def _by_name(table: Table, free: list[int]) -> list[int] | None:
    names = [name if k in free else None for k, name in enumerate(table.names)]
    if not (pairs := column_names.named_ends(names)):
        return None
    (source, target), *rivals = pairs
    ends = [source.position, target.position]
    for rival, partner in rivals:
        is_apart = not {rival.position, partner.position} & set(ends)
        if not is_apart and {rival.position, partner.position} - set(ends) <= set(table.keys):
            continue  # a folder source=crawl above the columns src and dst
        is_kin = rival.family == source.family
        stems = {re.sub("(id|name)$", "", end.rest) for end in (source, rival)}
        leads = sorted(ends) == free[:2] and (is_kin or source.family == "source")
        if not is_apart or not (leads or (is_kin and len(stems) == 1)):
            other = table.shown(rival.position, partner.position)
            raise table.unclear(f"the ends could be {table.shown(*ends)} or {other}")
    others = [k for k in free if k not in ends and not column_names.is_attribute(names[k])]
    are_times = table.holds(ends[0], _UNLIKE_ID)
    if source.rest and not source.is_usual:  # from_city may only describe the ends before it
        others = [k for k in others if k < min(ends)]
        if others[:2] == free[:2] and table.share_ids(*free[:2]) and not table.is_key(free[0]):
            return None
    elif ends == free[:2] and not are_times and not table.holds(ends[0], _YEAR_OR_EPOCH):
        spans = zip(*map(table.values, ends), strict=False)
        if any(a.isdecimal() and b.isdecimal() and (len(a), a) > (len(b), b) for a, b in spans):
            return ends  # no span of time ends before it starts
        others = next((list(two) for two in combinations(others, 2) if table.overlap(*two)), [])
    if len(others) > 1 and (are_times or not source.is_usual):
        raise table.unclear(f"the ends could be {table.shown(*ends)} or {table.shown(*others[:2])}")
    return ends


def _by_order(table: Table, free: list[int], has_weight: bool) -> list[int]:
    """The first two columns that can hold ids, unless another two are as likely."""
    names = table.names
    likely = [k for k in free if not column_names.is_attribute(names[k])]
    own = [k for k in free if k not in table.index and k not in table.keys]
    own_likely = [k for k in own if k in likely]
    index, keys = ([k for k in likely if k in where] for where in (table.index, table.keys))
    twins = next((pair for pair in column_names.twins(names) if set(pair) <= set(likely)), ())
    if twins and all(column_names.words_of(names[k]) == ["id"] for k in likely if k < twins[0]):
        own = sorted((k for k in twins if k not in keys), key=lambda k: k not in index)
    elif index and len(own_likely) < 2:
        own = index + own_likely if len(index + own_likely) > 1 else own
    elif index and (len(index) > 1 or table.overlap(index[0], own[0]) > table.overlap(*own[:2])):
        raise table.unclear(f"the index {table.shown(*index)} could hold an end of the edges")
    elif keys and (len(own_likely) < 2 or any(_may_be_end(table, k, own_likely) for k in keys)):
        own = []
    elif len(own_likely) > 1 and own_likely[:2] != own[:2]:
        overlap = table.overlap(*own[:2])
        is_outdone = overlap <= max(table.overlap(k, own[2]) for k in own[:2])
        if not overlap and len(own_likely) == 2 and table.overlap(*own_likely):
            own = own_likely
        elif is_outdone or len(own_likely) > 2 or table.is_key(own[0]):
            raise table.unclear(f"{table.shown(*own[:2])} do not both seem to hold ids")
    if len(own) < 2:
        raise table.unclear("an end of the edges may be in the index or in the folders' names")
    for position, is_target in zip(own, (False, True), strict=False):
        end = column_names.as_end(position, names[position])
        if not end or end.family == "parent" or not (end.is_usual or end.family == "from"):
            continue
        if end.is_target != is_target or not set(own[:2]) <= set(likely):
            raise table.unclear(f"{table.shown(*own[:2])} do not seem to be a source and a target")
    has_third = len(own) > 2 + has_weight and not column_names.is_weight(names[own[2]])
    if has_third and (rivals := _rivals(table, *own[:3])):
        raise table.unclear(f"the ends could be {table.shown(*own[:2])} or {table.shown(*rivals)}")
    return own[:2]


def _may_be_end(table: Table, key: int, own: list[int]) -> bool:
    """Whether a folder's key has the name or the form of an id, and the file's own share none."""
    is_alike = table.holds(key, NUMBER) == table.holds(own[0], NUMBER)
    is_named = column_names.is_common_heading(str(table.names[key]))
    return (is_alike or is_named) and not table.overlap(*own[:2])


def _rivals(table: Table, first: int, second: int, third: int) -> tuple[int, int] | None:
    """Two columns whose values look more like the ends of edges than the first two's do."""
    overlap = table.overlap(first, second)
    # In a large graph's first rows the ends share few ids, but they are about as varied.
    is_varied = 2 * len(set(table.values(third))) > len(set(table.values(second)))
    is_faint = not overlap and is_varied and table.overlap(second, third) > 0
    is_linked = is_faint or table.share_ids(second, third, overlap)
    is_row_id = not overlap and column_names.words_of(table.names[first]) == ["id"]
    if table.is_key(first) and (is_linked or is_row_id):
        return second, third
    unlike = [k for k in (first, second, third) if table.holds(k, _UNLIKE_ID)]
    for suspect, other in ((first, second), (second, first)) if not overlap else ():
        if unlike == [suspect] or table.share_ids(other, third):
            return other, third
    return None


def _third_column(
    table: Table, others: list[int], last_end: int, options: ReadOptions, notes: Notes
) -> int:
    """What weight=True means."""
    others = [k for k in others if k not in table.keys or column_names.is_weight(table.names[k])]
    later = [k for k in others if k > last_end and k not in table.index]
    if not (choices := later if isinstance(options.source, int) else later or others):
        noun = "field" if not any(table.names) else "column"
        raise InputError(f"{table.label} has no third {noun} to take the weights from")
    named = [k for k in others if column_names.words_of(table.names[k]) == ["weight"]]
    if named and named[0] != choices[0] and table.holds(choices[0], NUMBER):
        third, other = table.shown(choices[0]), table.shown(named[0])
        notes.warn(f"{table.label}: the weights are in {third}, the third column, not in {other}")
        return choices[0]
    return (named or choices)[0]


def _node_and_weight(table: Table, free: list[int], notes: Notes) -> Columns:
    free = sorted(free, key=lambda k: k not in table.index)
    weights = [k for k in free if column_names.is_weight(table.names[k])]
    weights = weights if len(weights) == 1 else free[1:]
    if len(weights) != 1 or len(free) < 2:
        raise InputError(f"{table.label}: expected a node and a weight, not {table.shown(*free)}")
    node, *others = (k for k in free if k not in weights)
    if others:
        ignored = table.shown(*others)
        notes.warn(f"{table.label}: the nodes are in {table.shown(node)}; ignored {ignored}")
    return Columns(node, node, weights[0], table.names)


def _check_direction(table: Table, columns: Columns, options: ReadOptions, notes: Notes) -> None:
    """Refuse to read one way what SNAP's or KONECT's comment, or Gephi's Type, calls undirected."""
    if options.lists_nodes:
        return
    if not options.has_ends and any(re.match(r"%\s*bip\s", line) for line in table.comments):
        raise table.unclear("the graph is bipartite, so its two sides may use the same ids")
    claims = [line for line in table.comments if re.search(r"(?i)undirected|^%\s*sym\s", line)]
    for position in matching_columns(table.names, "type"):
        claims += [value for value in table.values(position) if value.lower() == "undirected"]
    if options.undirected or not claims:
        return
    ends = columns.source, columns.target
    pairs = {(row[ends[0]], row[ends[1]]) for row in table.rows if len(row) > max(ends)}
    has_both_ways = any(source != target and (target, source) in pairs for source, target in pairs)
    is_plain = re.match(r"(?i)\W*(sym\s|undirected(\s+\w|\s*$))", claims[0])
    problem = f"{table.label} says '{printable(claims[0]):.60}'"
    advice = "undirected=True (--undirected) makes each edge a link both ways"
    if is_plain and not has_both_ways and not options.has_ends:
        raise InputError(f"{problem}; {advice}, and giving source= and target= keeps it one way")
    notes.warn(f"{problem}, but each edge is read one way; {advice}")
