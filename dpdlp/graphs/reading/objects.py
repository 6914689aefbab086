"""The edges of a networkx graph or a SciPy matrix. Each node comes first as an edge of weight 0."""

from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
import scipy.sparse as sp

from dpdlp.errors import InputError
from dpdlp.graphs.reading.batch import BATCH, Edges, as_id, checked_weights, coded
from dpdlp.graphs.reading.notes import Notes
from dpdlp.io.computed_source import spans
from dpdlp.support.log import printable


def read_networkx(graph: Any, weight: Any, notes: Notes) -> Iterator[Edges]:
    ids = {node: as_id(node) for node in graph}
    for name, count in Counter(ids.values()).most_common(1):
        if count > 1:
            raise InputError(f"two nodes of the graph have the id '{printable(name)}' as text")
    if weight is None:
        if any(value != 1 for *_, value in graph.edges(data="weight", default=1)):
            notes.warn("the graph's weights are ignored; weight=True uses them, as networkx does")
        links = ((source, target, 1) for source, target in graph.edges())
    else:
        links = graph.edges(data="weight" if weight is True else weight)
        notes.decisions.append(f"the weight is {'weight' if weight is True else weight!r}")
    edges = chain(((node, node, 0) for node in graph), links)
    while batch := list(islice(edges, BATCH)):
        codes, texts = coded([ids[node] for edge in batch for node in edge[:2]])
        weights = checked_weights(
            [edge[2] for edge in batch],
            lambda k: printable("the edge from {!r:.80} to {!r:.80}".format(*batch[k])),
        )
        yield Edges(codes.reshape(-1, 2), weights, texts)


def read_matrix(matrix: Any, weight: Any, notes: Notes) -> Iterator[Edges]:
    """Entry (i, j) links i to j, unless it is 0."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"the matrix of a graph must be square, not of shape {matrix.shape}")
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"the matrix of a graph must hold real numbers, not {matrix.dtype}")
    if weight is not None and weight is not True:
        raise InputError(f"a matrix has no column {weight!r}; weight=True takes its values")
    for start, stop in spans(0, matrix.shape[0], BATCH):
        yield Edges(np.arange(start, stop).repeat(2).reshape(-1, 2), np.zeros(stop - start))
    entries = sp.coo_array(matrix)
    notes.decisions += [
        "edges run from rows to columns",
        *["the weight is the entry"] * bool(weight),
    ]
    if weight is None and ((entries.data != 0) & (entries.data != 1)).any():
        notes.warn("the matrix's values are ignored; weight=True takes them for weights")
    for start, stop in spans(0, entries.nnz, BATCH):
        ends = np.stack([axis[start:stop] for axis in entries.coords], 1, dtype=np.int64)
        values = entries.data[start:stop]
        if weight is None:
            values = np.where(np.isnan(values), np.nan, values != 0)
        yield Edges(ends, checked_weights(values, lambda k, ends=ends: _entry(ends[k])))  # type: ignore[misc]


def _entry(ends: np.ndarray) -> str:
    return "entry ({}, {}) of the matrix".format(*ends)
