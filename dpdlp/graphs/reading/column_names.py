"""What a column's name says: that it holds one end of the edges, or no ids at all."""

import re
from collections.abc import Sequence
from itertools import combinations, product
from typing import NamedTuple

# Each family has words for the source, and the words for the target that go with them.
_FAMILIES = {
    "source": (
        "source src origin orig origine origen origem quelle",
        "target tgt trg dst dest destination sink destino destinazione cible ziel",
    ),
    "from": ("from von", "to nach"),
    "start": ("start", "end"),
    "follower": ("follower", "followee followed following"),
    "citing": ("citing", "cited"),
    "parent": ("parent", "child"),
    "sender": ("sender", "receiver recipient"),
    "payer": ("payer", "payee"),
    "caller": ("caller", "callee"),
}
_DIRECTIONS = {
    word: (family, bool(side))
    for family, sides in _FAMILIES.items()
    for side, words in enumerate(sides)
    for word in words.split()
}
_NOUN = "(?:node|vertex|page|user|url|paper|ip|addr)?(?:id|name)?"
_USUAL_END = re.compile(f"({_NOUN})({'|'.join(_DIRECTIONS)})({_NOUN})")
_WEIGHT = "w|weights?|count|amount|value|score|rating|clicks|bytes|cost|distance|prob(ability)?"
_TIME = "ts|dt|time(stamp)?|date(time)?|year|month|day|hour|valid|since|created"
_ROW_KEY = "(edge|link|row|tx|txn|transaction|event|record)(id|no|number|key)|index|idx"
_SHARD = "part(ition)?|bucket|batch|shard|split"
_THING = (
    "id|name|node|vertex|page|link|url|user|friend|item|account|author|paper|gene|protein|col(umn)?"
    "|head|tail|subject|object|employee|manager|buyer|seller|winner|loser|neighbou?r|[uvxy]"
)
_ROW_INDEX = re.compile(r"Unnamed: 0(\.\d+)?|__index_level_\d+__|__null_dask_index__")


class End(NamedTuple):
    """A column whose name has a word for a direction. `rest` is its other words."""

    position: int
    family: str
    is_target: bool
    rest: str
    is_usual: bool  # so usual for an end that it needs no other evidence


def words_of(name: object) -> list[str]:
    text = re.sub(r".*:(START|END)_ID.*", r"\1_ID", "" if name is None else str(name))  # Neo4j's
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+|\d+", text)]


def is_row_index(name: object) -> bool:
    """Whether pandas or Dask gives this name to an index that it saves."""
    return bool(_ROW_INDEX.fullmatch(str(name)))


def is_weight(name: object) -> bool:
    return any(re.fullmatch(_WEIGHT, word) for word in words_of(name)[-1:])


def is_attribute(name: object) -> bool:
    """Whether the column describes an edge, as its weight, its time or its own number does."""
    words = words_of(name)
    is_time = any(re.fullmatch(_TIME, word) for word in words)
    return is_time or is_weight(name) or bool(re.fullmatch(f"{_ROW_KEY}|{_SHARD}", "".join(words)))


def is_common_heading(name: str) -> bool:
    """Whether `name` is made like a column's name, as user_id, Page and _c0 are."""
    words = [word for word in words_of(name) if not word.isdigit()]
    if not 0 < len(words) <= 3 or not re.fullmatch(r"[^\W\d][\w .:-]*", name):
        return False
    return name[:2] == "_c" or words[-1] in _DIRECTIONS or bool(re.fullmatch(_THING, words[-1]))


def as_end(position: int, name: object) -> End | None:
    words = words_of(name)
    if usual := _USUAL_END.fullmatch("".join(words)):
        family, is_target = _DIRECTIONS[usual[2]]
        rest = usual[1] + usual[3]
        # By themselves, start and end are as often times.
        return End(position, family, is_target, rest, family != "start" or bool(rest))
    word = next((word for word in words if word in _DIRECTIONS), None)
    if word is None or is_attribute(name):
        return None
    words.remove(word)
    return End(position, *_DIRECTIONS[word], "".join(words), False)


def named_ends(names: Sequence[object]) -> list[tuple[End, End]]:
    """The pairs of a source and a target that have the best claim by their names."""
    ends = [end for position, name in enumerate(names) if (end := as_end(position, name))]
    claims = {}
    for source, target in product(ends, ends):
        are_kin, are_alike = source.family == target.family, source.rest == target.rest
        are_plain = all(end.is_usual or not end.rest for end in (source, target))
        if target.is_target > source.is_target and (are_plain or (are_kin and are_alike)):
            claims[source, target] = are_kin, source.is_usual and target.is_usual, are_alike
    best = max(claims.values(), default=None)
    return [pair for pair, claim in claims.items() if claim == best]


def twins(names: Sequence[object]) -> list[tuple[int, int]]:
    """The pairs of columns such as node1 and node2, or u and v, which give no direction."""
    words = {k: set(words_of(name)) for k, name in enumerate(names) if not is_attribute(name)}
    marks = ({"1", "2"}, {"a", "b"}, {"u", "v"})
    return [(j, k) for j, k in combinations(words, 2) if words[j] ^ words[k] in marks]
