"""PageRank as a feasibility LP (Applegate et al. 2021, section 4.5)."""

import numbers
from functools import partial
from itertools import pairwise

import numpy as np

from dpdlp.errors import InputError
from dpdlp.files.folder import AnyPath
from dpdlp.files.remote import StorageOptions
from dpdlp.graphs.rows import PIECE_ENTRIES, with_sum_row
from dpdlp.io.computed_source import Piece, pointers, spans
from dpdlp.models.barabasi_albert import attach, fill_neighbourhoods
from dpdlp.models.building import deliver, whole_number
from dpdlp.problem import Problem
from dpdlp.problem.source import Entries

# Each window of a random graph's rows costs a scan of its edges, so their number is fixed:
# time stays linear, and a window takes less memory than the edges do.
_WINDOWS = 16


def pagerank(
    nodes: int,
    *,
    edges_per_node: int = 3,
    damping: float = 0.99,
    seed: int = 0,
    store: AnyPath | None = None,
    storage_options: StorageOptions = None,
) -> Problem | str:
    """The LP whose only feasible point is the PageRank of a random Barabási–Albert graph.

    Returns a `Problem` or, given `store`, writes a store there block by block and returns its path.
    """
    edges_per_node = whole_number("edges_per_node", edges_per_node, 1)
    nodes = whole_number("nodes", nodes, edges_per_node + 1)
    damping = checked_damping(damping)
    targets, degrees = attach(nodes, edges_per_node, whole_number("seed", seed, 0))
    indptr = pointers([degrees + 1, [nodes]])

    def window(first: int, stop: int) -> Entries:
        cursors = indptr[first:stop] - indptr[first]
        diagonal = cursors + np.where(np.arange(first, stop) < edges_per_node, 0, edges_per_node)
        columns = np.empty(indptr[stop] - indptr[first], targets.dtype)
        fill_neighbourhoods(targets, first, cursors, columns)
        values = np.empty(len(columns))
        for start, end in spans(0, len(columns), PIECE_ENTRIES):  # keeps the temporaries small
            values[start:end] = damping / degrees[columns[start:end]]
        values[diagonal] = -1
        return Entries(columns, values)

    pieces = [
        Piece(indptr[stop] - indptr[first], partial(window, first, stop))
        for first, stop in _windows(indptr[:-1], max(indptr[-1] // _WINDOWS, PIECE_ENTRIES))
    ]
    return deliver(with_sum_row(indptr, pieces, damping), store, storage_options)


def checked_damping(damping: object) -> float:
    if not isinstance(damping, numbers.Real) or not 0 < float(damping) < 1:
        raise InputError(f"damping must be a number between 0 and 1, not {damping!r}")
    return float(damping)


def _windows(indptr: np.ndarray, entries: int) -> list[tuple[int, int]]:
    """Ranges of rows with about `entries` entries each."""
    cuts = np.searchsorted(indptr, np.arange(0, indptr[-1], entries))
    return list(pairwise(np.union1d(cuts, [0, len(indptr) - 1]).tolist()))
