"""Personalised marketing (Lu, "First-order methods for linear programming", section 4.1)."""

from itertools import pairwise, permutations
from typing import NamedTuple

import numpy as np

from dpdlp.files.folder import AnyPath
from dpdlp.files.remote import StorageOptions
from dpdlp.io.computed_source import ComputedSource, Piece, pointers, spans
from dpdlp.models.building import deliver, whole_number
from dpdlp.problem import Problem
from dpdlp.problem.source import Entries

# How many times more, on average, one segment may get than another.
_DISPARITY = 1.1
_PIECE_ENTRIES = 1 << 20


class _Sum(NamedTuple):
    """`factor` times the weighted sum of some variables; `weights` has one per column."""

    columns: range
    weights: np.ndarray
    factor: float = 1.0

    def entries(self) -> Entries:
        start, stop, step = self.columns.start, self.columns.stop, self.columns.step
        return Entries(np.arange(start, stop, step), self.factor * self.weights[start:stop:step])


def marketing(
    customers: int,
    *,
    actions: int = 5,
    segments: int = 6,
    seed: int = 0,
    store: AnyPath | None = None,
    storage_options: StorageOptions = None,
) -> Problem | str:
    """Choose offers for the most profit, within volume limits and fairly between segments.

    Column `i * actions + j` is the probability that customer `i` gets action `j`. Returns a
    `Problem` or, given `store`, writes a store there block by block and returns its path.
    """
    actions = whole_number("actions", actions, 1)
    segments = whole_number("segments", segments, 1)
    customers = whole_number("customers", customers, segments)
    random = np.random.default_rng(whole_number("seed", seed, 0))
    columns = customers * actions
    profits = random.standard_normal(columns)
    volume_weights, fairness_weights = random.uniform(0.5, 1.5, (2, columns))
    ones = np.broadcast_to(1.0, columns)
    edges = [k * customers // segments * actions for k in range(segments + 1)]
    groups = [range(*edge) for edge in pairwise(edges)]

    volumes = [_Sum(group[action::actions], ones) for group in groups for action in range(actions)]
    volumes += [_Sum(group, volume_weights) for group in groups]
    # Each row's value where every probability is 1/(2·actions).
    typical = np.array([volume.entries().values.sum() for volume in volumes]) / (2 * actions)

    dense_rows = [[volume] for volume in volumes]
    measures = [(slice(action, None, actions), ones) for action in range(actions)]
    for chosen, weights in [*measures, (slice(None), fairness_weights)]:
        for group, other in permutations(groups, 2):
            sums = [
                _Sum(group[chosen], weights, actions / len(group)),
                _Sum(other[chosen], weights, -_DISPARITY * actions / len(other)),
            ]
            dense_rows.append(sorted(sums, key=lambda part: part.columns.start))
    comparisons = len(dense_rows) - len(volumes)

    pieces = [Piece(len(part.columns), part.entries) for row in dense_rows for part in row]
    pieces += [
        Piece(stop - start, _Sum(range(start, stop), ones).entries)
        for start, stop in spans(0, columns, _PIECE_ENTRIES)
    ]
    dense_lengths = [sum(len(part.columns) for part in row) for row in dense_rows]
    source = ComputedSource(
        pointers([dense_lengths, np.full(customers, actions)]),
        columns,
        pieces,
        {
            "c": profits,
            "lower": 0,
            "upper": 1,
            "row_lower": np.concatenate([0.5 * typical, np.full(comparisons + customers, -np.inf)]),
            "row_upper": np.concatenate([1.5 * typical, np.zeros(comparisons), np.ones(customers)]),
        },
        maximize=True,
    )
    return deliver(source, store, storage_options)
