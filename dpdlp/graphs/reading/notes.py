"""What readers decide and find. Workers send theirs back, so a cluster logs as one process does."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any
from unicodedata import normalize

import numpy as np

from dpdlp.graphs.reading.batch import Edges
from dpdlp.support.log import logger, printable

_MOST_WARNINGS = 8  # a thousand parts may each have the same to say
_EDGES_COMPARED = 10_000


@dataclass
class Notes:
    is_logged: bool = False
    warnings: list[str] = field(default_factory=list)
    decisions: list[str] = field(default_factory=list)
    layout: Any = None  # of the part that was opened last
    edges: int = 0
    first_edge: str = ""
    lookalikes: str = ""
    weight_forms: dict[str, tuple[str, str]] = field(default_factory=dict)  # place and example

    def warn(self, text: str) -> None:
        if len(self.warnings) <= _MOST_WARNINGS:
            is_last = len(self.warnings) == _MOST_WARNINGS
            self.warnings.append("further warnings are left out" if is_last else text)
            if self.is_logged:
                logger.warning("%s", self.warnings[-1])

    def count(self, edges: Edges) -> None:
        links = edges.ends if edges.weights is None else edges.ends[edges.weights > 0]
        if len(links) and not self.edges:
            ids = (f"'{printable(edges.id_of(code)):.80}'" for code in links[0].tolist())
            self.first_edge = " -> ".join(ids)
            self.lookalikes = _lookalikes(edges)
            if edges.weights is not None:
                self.first_edge += f" of weight {edges.weights[np.argmax(edges.weights > 0)]:g}"
        self.edges += len(links)

    def extend(self, later: "Notes") -> None:
        for text in later.warnings:
            self.warn(text)
        self.decisions += later.decisions
        if not self.edges:
            self.first_edge, self.lookalikes = later.first_edge, later.lookalikes
        self.edges += later.edges
        for form, example in later.weight_forms.items():
            self.weight_forms.setdefault(form, example)


def _lookalikes(edges: Edges) -> str:
    """Two of the first ids that differ only as one id does when people type it, if any do."""
    spellings: dict[str, str] = {}
    for name in map(edges.id_of, np.unique(edges.ends[:_EDGES_COMPARED]).tolist()):
        other = spellings.setdefault(normalize("NFKC", name).casefold().strip(" ."), name)
        if normalize("NFC", other) != normalize("NFC", name):
            return f"'{printable(other):.60}' and '{printable(name):.60}'"
    return ""


Reader = Callable[[Notes], Iterator[Edges]]
