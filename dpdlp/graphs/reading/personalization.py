"""The weights of the nodes that a random walk jumps to, from a mapping, a Series or a file."""

import math
import os
from typing import Any, NamedTuple

import numpy as np

from dpdlp.errors import InputError
from dpdlp.graphs.reading.batch import MOST_DIGITS, Edges, as_id, checked_weights, coded
from dpdlp.graphs.reading.graph import open_graph
from dpdlp.graphs.reading.options import ReadOptions
from dpdlp.io.external_sort import sorted_sums
from dpdlp.support.log import printable


class Personalization(NamedTuple):
    """Each node as an edge to itself, with a weight of at most 1, and its line if it has one."""

    edges: Edges
    label: str
    lines: list[int]

    def chances(self, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distinct ones of the nodes' `codes`, rising, and the chance of a jump to each."""
        assert self.edges.weights is not None
        codes, weights = sorted_sums(codes.copy(), self.edges.weights.copy())
        return codes, weights / math.fsum(weights)

    def unknown(self, position: int) -> InputError:
        where = f"{self.label}, line {self.lines[position]}" if self.lines else self.label
        name = printable(self.edges.id_of(int(self.edges.ends[position, 0])))
        return InputError(f"{where}: the graph has no node '{name:.200}'")


def read_personalization(given: Any) -> Personalization:
    """The checked weights in `given`. Those of a repeated node add up."""
    label = "personalization"
    lines: list[int] = []
    if isinstance(given, str | os.PathLike):
        label = printable(os.fspath(given))
        ids: list[str] = []
        weights = np.empty(0)
        graph = open_graph(given, ReadOptions(weight=True, lists_nodes=True))
        for edges in graph.read():
            ids += map(edges.id_of, edges.ends[:, 0].tolist())
            weights = np.append(weights, edges.weights)  # type: ignore[arg-type]
            lines += edges.lines if len(graph.files) == 1 else ()
        codes, texts = coded(ids)
    else:
        nodes, values = _items(given.compute() if hasattr(given, "dask") else given)
        weights = checked_weights(values, lambda k: f"{label} of '{printable(nodes[k])}'")
        is_numeric = isinstance(nodes, np.ndarray) and nodes.dtype.kind in "iu"
        if is_numeric and ((nodes >= 0) & (nodes < 10**MOST_DIGITS)).all():
            codes, texts = nodes.astype(np.int64), []
        else:
            codes, texts = coded(list(map(as_id, nodes)))
    if not weights.any():
        raise InputError(f"{label} must give some node a weight above 0")
    ends = np.broadcast_to(codes[:, None], (len(codes), 2))
    return Personalization(Edges(ends, weights / weights.max(), texts), label, lines)


def _items(given: Any) -> tuple[Any, Any]:
    if hasattr(given, "to_numpy") and hasattr(given, "index") and given.ndim == 1:
        return given.index.to_numpy(), given.to_numpy()
    if not hasattr(given, "items") or hasattr(given, "columns"):
        raise InputError(
            "personalization must be a mapping or a Series from node id to weight, or the path "
            f"of a CSV file, not {type(given).__name__}"
        )
    return list(given), list(given.values())
