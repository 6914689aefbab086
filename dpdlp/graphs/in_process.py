"""A graph's PageRank LP in one process. The edges stay on disk, and memory follows the nodes."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from unicodedata import normalize

import numpy as np

from dpdlp.graphs.reading.batch import Edges, recoded
from dpdlp.graphs.reading.graph import Graph
from dpdlp.graphs.reading.personalization import Personalization
from dpdlp.graphs.rows import DanglingShare, helper_names, link_values, with_sum_row
from dpdlp.io.computed_source import ComputedSource, Piece, pointers, spans
from dpdlp.io.external_sort import ExternalSort, Scratch
from dpdlp.problem.names import Names
from dpdlp.problem.source import Entries

_BATCH = 1 << 20


def build_in_process(
    graph: Graph, damping: float, personalization: Personalization | None, scratch: Scratch
) -> ComputedSource:
    """The LP, which can be read for as long as `scratch` is open."""
    texts, ends, weights = _Texts(), scratch.array(np.int64), scratch.array(np.float64)
    senders, everyone = _GrowingSet(), _GrowingSet()
    for edges in graph.read():
        links = texts.recoded(edges)
        everyone.add(links[:, 1] if edges.weights is None else links.ravel())
        if edges.weights is not None:
            links = links[edges.weights > 0]
            if graph.is_weighted:
                weights.append(edges.weights[edges.weights > 0])
        ends.append(links.ravel())
        senders.add(links[:, 0])
    everyone.add(senders.rising())
    codes = everyone.rising()
    if not (nodes := len(codes)):
        raise graph.no_edges()
    graph.log_reading(nodes)
    # Numbers rise, and the other ids follow as they first appear.
    codes = np.concatenate([codes[codes >= 0], codes[codes < 0][::-1]])
    node_of = _numbering(codes)
    dangling = np.setdiff1d(np.arange(nodes), node_of(senders.rising()), assume_unique=True)
    del senders, everyone

    share, chances = DanglingShare(nodes), None
    if personalization is not None:
        wanted = texts.recoded(personalization.edges)[:, 0]
        if not (is_known := np.isin(wanted, codes)).all():
            raise personalization.unknown(int(np.argmin(is_known)))
        favoured, own_chances = personalization.chances(wanted)
        chances = np.zeros(nodes)
        chances[node_of(favoured)] = own_chances
        share = DanglingShare(nodes, own_chances.max())
    pulls = share.pulls(damping, chances, nodes)

    # A link has a positive value. Zeros keep the places of the diagonal and of the share.
    sort = ExternalSort(scratch)
    for start, stop in spans(0, ends.length // 2, _BATCH):
        sources, targets = node_of(ends.read(2 * start, 2 * stop)).reshape(-1, 2).T
        values = weights.read(start, stop) if graph.is_weighted else np.ones(stop - start)
        sort.add(targets, sources, values)
    ends.clear()
    weights.clear()
    sort.add(np.arange(nodes), np.arange(nodes), np.zeros(nodes))
    if len(dangling):
        pulled = np.flatnonzero(pulls)
        sort.add(pulled, np.full(len(pulled), nodes), np.zeros(len(pulled)))
    indptr, pattern = sort.finish(nodes)

    def links_in(piece: Piece) -> Entries:
        columns, sums = piece.make()
        return Entries(columns, sums if graph.is_weighted else np.sign(sums))

    totals = np.zeros(nodes + 1)
    with np.errstate(over="ignore"):
        for piece in pattern:
            np.add.at(totals, *links_in(piece))
    totals[totals == 0] = 1

    def coefficients(piece: Piece, start: int) -> Entries:
        columns, sums = links_in(piece)
        rows = np.searchsorted(indptr, np.arange(start, start + piece.size), side="right") - 1
        values = link_values(damping, sums, totals[columns]) - (columns == rows)
        return Entries(columns, np.where(columns == nodes, pulls[rows], values))

    starts = pointers([[piece.size for piece in pattern]]).tolist()
    pieces = [
        Piece(piece.size, partial(coefficients, piece, start))
        for piece, start in zip(pattern, starts, strict=False)
    ]
    lengths = [np.diff(indptr)]
    if len(dangling):
        pieces.append(Piece(len(dangling) + 1, lambda: share.row(np.append(dangling, nodes))))
        lengths.append(np.array([len(dangling) + 1]))
    rows = Names.pack(chain(texts.ids(codes), helper_names(texts.codes, len(dangling) > 0)))
    columns = Names(rows.text[: rows.offsets[-2]], rows.offsets[:-1])
    return with_sum_row(pointers([*lengths, [nodes]]), pieces, damping, columns, chances, rows)


class _Texts:
    """Codes for the ids that are text, from −1 down. An id's Unicode forms share one."""

    def __init__(self) -> None:
        self.codes: dict[str, int] = {}
        self._spellings: list[str] = []

    def recoded(self, edges: Edges) -> np.ndarray:
        texts = edges.texts.to_pylist() if hasattr(edges.texts, "to_pylist") else edges.texts
        known = self.codes.get
        return recoded(edges.ends, np.array([known(text) or self._code(text) for text in texts]))

    def ids(self, codes: np.ndarray) -> Iterator[str]:
        """The ids of nodes, as each is first spelt."""
        return (
            str(code) if code >= 0 else self._spellings[-1 - code]
            for start, stop in spans(0, len(codes), 1 << 16)
            for code in codes[start:stop].tolist()
        )

    def _code(self, text: str) -> int:
        form = normalize("NFC", text)
        if form not in self.codes:
            self._spellings.append(text)
            self.codes[form] = -len(self._spellings)
        return self.codes[form]


class _GrowingSet:
    """The distinct integers seen, merged whenever as many are waiting as are known."""

    def __init__(self) -> None:
        self._parts, self._waiting = [np.empty(0, np.int64)], 0

    def add(self, values: np.ndarray) -> None:
        self._parts.append(values)
        self._waiting += len(values)
        if self._waiting > max(len(self._parts[0]), _BATCH):
            self.rising()

    def rising(self) -> np.ndarray:
        merged = np.concatenate(self._parts)
        merged.sort()  # several times faster than np.unique
        merged = np.concatenate([merged[:1], merged[1:][merged[1:] != merged[:-1]]])
        self._parts, self._waiting = [merged], 0
        return merged


def _numbering(codes: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The function that gives the positions of codes in `codes`."""
    least, span = int(codes.min()), int(codes.max()) - int(codes.min()) + 1
    if span <= 4 * len(codes):  # a table is several times faster than a search
        table = np.empty(span, np.int64)
        table[codes - least] = np.arange(len(codes))
        return lambda wanted: table[wanted - least]
    order = np.argsort(codes)
    rising = codes[order]
    return lambda wanted: order[np.searchsorted(rising, wanted)]
