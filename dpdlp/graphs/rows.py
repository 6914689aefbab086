"""The numbers in the PageRank LP of a user's graph, for one process and for a cluster alike."""

import math
from collections.abc import Container, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dpdlp.errors import InputError
from dpdlp.io.computed_source import ComputedSource, Piece, spans
from dpdlp.problem.names import DANGLING_SHARE
from dpdlp.problem.source import Entries, VectorName

PIECE_ENTRIES = 1 << 20

_LARGEST_PULL = 1000
_SUM_OF_RANKS = "(sum_of_ranks)"


class DanglingShare(NamedTuple):
    """The last column: the total rank of the nodes with no way out, divided by `divisor`.

    That is n, which makes the column less than any rank where jumps are uniform. It is
    less only where the coefficient of a favoured node would otherwise be above 1,000.
    """

    nodes: int
    largest_chance: float = 0.0

    @property
    def divisor(self) -> float:
        if self.largest_chance * self.nodes <= _LARGEST_PULL:
            return self.nodes
        return _LARGEST_PULL / self.largest_chance

    def pulls(self, damping: float, chances: np.ndarray | None, count: int) -> np.ndarray:
        """Its coefficients in the rows of `count` nodes, given the `chances` of a jump to each."""
        return np.full(count, damping) if chances is None else damping * self.divisor * chances

    def row(self, columns: np.ndarray) -> Entries:
        """Entries of the row that defines it, whose coefficients lie evenly about 1."""
        root = math.sqrt(self.divisor)
        return Entries(columns, np.where(columns == self.nodes, -root, 1 / root))


def link_values(damping: float, weights: np.ndarray | float, totals: np.ndarray) -> np.ndarray:
    """The share of its source's rank that each link carries, from the `totals` that leave it."""
    if totals.max(initial=0) == np.inf:
        raise InputError("the weights of a node's edges add up to infinity; use smaller units")
    return damping * weights / totals


def helper_names(ids: Container[str], has_dangling: bool) -> list[str]:
    """The names of the rows after the nodes'. The columns have the same names, but for the last."""
    names = [DANGLING_SHARE] * has_dangling + [_SUM_OF_RANKS]
    for name in filter(ids.__contains__, names):
        raise InputError(f"a node has the id '{name}', which the LP needs for a row of its own")
    return names


def with_sum_row(
    indptr: np.ndarray,
    pieces: list[Piece],
    damping: float,
    column_names: Sequence[str] | None = None,
    chances: np.ndarray | None = None,
    row_names: Sequence[str] | None = None,
) -> ComputedSource:
    """The LP of `pieces`, which hold every row of `indptr` but the last, √n·Σx = √n."""
    rows, nodes = len(indptr) - 1, int(indptr[-1] - indptr[-2])
    pieces = pieces + [
        Piece(stop - start, partial(sum_row, nodes, start, stop))
        for start, stop in spans(0, nodes, PIECE_ENTRIES)
    ]
    vectors = vectors_from(0, rows, nodes, rows, damping, chances)
    return ComputedSource(
        indptr, rows - 1, pieces, vectors, row_names=row_names, column_names=column_names
    )


def sum_row(nodes: int, start: int, stop: int) -> Entries:
    return Entries(np.arange(start, stop), np.full(stop - start, math.sqrt(nodes)))


def vectors_from(
    start: int, stop: int, nodes: int, rows: int, damping: float, chances: np.ndarray | None
) -> dict[VectorName, Any]:
    """The costs and bounds in `start:stop`, with the `chances` of a jump to the nodes there."""
    row_lower, row_upper = np.zeros(stop - start), np.zeros(stop - start)
    of_nodes = slice(max(nodes - start, 0))
    row_lower[of_nodes] = -np.inf
    row_upper[of_nodes] -= (1 - damping) / nodes if chances is None else (1 - damping) * chances
    if stop == rows:
        row_lower[-1] = row_upper[-1] = math.sqrt(nodes)
    return {"c": 0, "lower": 0, "upper": np.inf, "row_lower": row_lower, "row_upper": row_upper}
