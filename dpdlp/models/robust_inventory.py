"""Robust production and inventory (Lu, "First-order methods for linear programming", eq. 16).

Production is affine in the demands seen so far. Over a box of demands, the worst case of an
affine form is its value at the centre plus Σ radius·|coefficient|, with a new variable for each
absolute value.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from dpdlp.files.folder import AnyPath
from dpdlp.files.remote import StorageOptions
from dpdlp.io.computed_source import ComputedSource, Piece, pointers
from dpdlp.models.building import deliver, whole_number
from dpdlp.problem import Problem
from dpdlp.problem.source import Entries

_SEASON_DEMAND = 24_000
_DEMAND_SPREAD = 0.2
_PERIOD_CAPACITIES = 40_824  # summed over periods and factories
_SEASON_CAPACITIES = 40_800  # summed over factories
_FIRST_STOCK, _LEAST_STOCK, _MOST_STOCK = 500, 500, 2000


class _Limit(NamedTuple):
    """lower ≤ Σ weights·production − the demand of the first periods ≤ upper, whatever happens."""

    productions: np.ndarray  # rising values of period * factories + factory
    weights: np.ndarray | float
    lower: float
    upper: float
    demand_periods: int = 0


class _Rules:
    """The decision rules: production in period t has a constant and t earlier demands' factors."""

    def __init__(self, periods: int, factories: int) -> None:
        self.season = 1 + 0.5 * np.sin(2 * np.pi * np.arange(periods) / periods)
        # Term 0 is the constant, and term s is the demand of period s − 1.
        self.centres = np.concatenate([[1], _SEASON_DEMAND / periods * self.season])
        self.radii = _DEMAND_SPREAD * self.centres
        self.term_counts = np.repeat(np.arange(1, periods + 1), factories)
        self.first_columns = pointers([self.term_counts])
        self.columns = int(self.first_columns[-1])

    def uncertain_terms(self, limit: _Limit) -> int:
        """How many demands the productions in `limit` respond to."""
        return int(self.term_counts[limit.productions[-1]]) - 1

    def rows(self, limit: _Limit, first_new: int) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
        """The rows and their bounds, with absolute values in the columns from `first_new` on.

        The last row is the form's greatest value.
        """
        counts, new = self.term_counts[limit.productions], self.uncertain_terms(limit)
        terms = np.arange(counts.sum()) - np.repeat(pointers([counts])[:-1], counts)
        columns = np.repeat(self.first_columns[limit.productions], counts) + terms
        weights = np.repeat(np.broadcast_to(limit.weights, len(counts)), counts)
        width = first_new + new
        coefficients = sp.csr_array((weights, (terms, columns)), shape=(new + 1, width))[1:]
        absolute = sp.eye_array(new, width, k=first_new, format="csr")
        centre = sp.csr_array((weights * self.centres[terms], columns, [0, len(terms)]), (1, width))
        radius = sp.csr_array(self.radii[None, 1 : new + 1]) @ absolute

        demanded = np.arange(1, new + 1) <= limit.demand_periods
        mean_demand = self.centres[1 : limit.demand_periods + 1].sum()
        unanswered = self.radii[new + 1 : limit.demand_periods + 1].sum()
        groups = [
            (coefficients - absolute, -np.inf, demanded),
            (coefficients + absolute, demanded, np.inf),
            (centre - radius, limit.lower + mean_demand + unanswered, np.inf),
            (centre + radius, -np.inf, limit.upper + mean_demand - unanswered),
        ]
        if limit.lower == -np.inf:
            del groups[2]
        matrix = sp.vstack([rows for rows, _, _ in groups], format="csr")
        matrix.sort_indices()
        return (
            matrix,
            np.concatenate([np.full(rows.shape[0], lower, float) for rows, lower, _ in groups]),
            np.concatenate([np.full(rows.shape[0], upper, float) for rows, _, upper in groups]),
        )


def _limits(periods: int, factories: int) -> Iterator[_Limit]:
    everything = np.arange(periods * factories)
    for production in everything:
        yield _Limit(np.array([production]), 1.0, 0, _PERIOD_CAPACITIES / (periods * factories))
    for factory in range(factories):
        yield _Limit(everything[factory::factories], 1.0, -np.inf, _SEASON_CAPACITIES / factories)
    for elapsed in range(1, periods + 1):
        room = (_LEAST_STOCK - _FIRST_STOCK, _MOST_STOCK - _FIRST_STOCK)
        yield _Limit(everything[: elapsed * factories], 1.0, *room, demand_periods=elapsed)


def inventory(
    periods: int = 24,
    factories: int = 3,
    *,
    store: AnyPath | None = None,
    storage_options: StorageOptions = None,
) -> Problem | str:
    """Plan production for the least worst-case cost, keeping stock in range for any demand.

    Returns a `Problem` or, given `store`, writes a store there block by block and returns its path.
    """
    periods = whole_number("periods", periods, 1)
    factories = whole_number("factories", factories, 1)
    rules = _Rules(periods, factories)
    unit_costs = np.outer(rules.season, np.linspace(1, 2, factories)).ravel()
    cost = _Limit(np.arange(periods * factories), unit_costs, -np.inf, np.inf)

    def entries(limit: _Limit, first_new: int, size: int) -> Entries:
        matrix = rules.rows(limit, first_new)[0]
        return Entries(matrix.indices[:size], matrix.data[:size])

    # Each limit's rows are made twice, here for their sizes, so that only one's are ever held.
    columns, pieces, described = rules.columns, [], []
    for limit in [*_limits(periods, factories), cost]:
        matrix, row_lower, row_upper = rules.rows(limit, columns)
        kept = len(row_lower) - (limit is cost)  # the greatest cost is the objective instead
        size = int(matrix.indptr[kept])
        pieces.append(Piece(size, partial(entries, limit, columns, size)))
        described.append((np.diff(matrix.indptr)[:kept], row_lower[:kept], row_upper[:kept]))
        columns += rules.uncertain_terms(limit)
    lengths, row_lowers, row_uppers = zip(*described, strict=True)
    source = ComputedSource(
        pointers(lengths),
        columns,
        pieces,
        {
            "c": matrix[-1:].toarray()[0],
            "lower": np.where(np.arange(columns) < rules.columns, -np.inf, 0),
            "upper": np.inf,
            "row_lower": np.concatenate(row_lowers),
            "row_upper": np.concatenate(row_uppers),
        },
    )
    return deliver(source, store, storage_options)
