"""Shortening a certificate to the rows, bounds or variables that carry it.

A ray from the iterates has noise on most rows, and some real weight on rows that it can do without.
So the light entries are dropped, and what is left is tested on a problem that has nothing else.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np

from dpdlp.algorithm.checks.certificates import (
    USER_TOLERANCE,
    Ray,
    find_ray,
    normalise,
    ray_errors,
    tolerated_gain,
)
from dpdlp.algorithm.core.budget import IterationBudget
from dpdlp.algorithm.core.lp import Point
from dpdlp.algorithm.prominence import Ranked, rank_dual_ray, rank_primal_ray
from dpdlp.algorithm.side_jobs.sharpening import Sharpener
from dpdlp.algorithm.solver import Solver
from dpdlp.device.kernels import rays, vectors

# Shares of the heaviest scaled entry, below which an entry is dropped. The shortest list is first.
_CUTOFFS = (0.3, 0.1, 0.03, 1e-2, 1e-3, 1e-5, 1e-7, 1e-10)
_BOUND_CUTOFFS = (np.inf, 0.1, 1e-3, 1e-10)
_NOISE = 1e-7  # the cutoff of a list that is no proof
_MOST_ITERATIONS = 300  # to mend one shortened ray


def find_conflict(solver: Solver, kind: str, iterations: int) -> tuple[Ranked, bool]:
    """This rank's part of the solver's "dual_ray" or "primal_ray", which it shortens if it can.

    It says too whether the members are a proof without the others.
    Mending shortened rays may take so many iterations in all.
    """
    return _DualRay(solver, iterations).conflict() if kind == "dual_ray" else _primal_ray(solver)


def _primal_ray(solver: Solver) -> tuple[Ranked, bool]:
    space, lp, metric, ray = solver.space, solver.lp, solver.run.base_metric, solver.ray().x
    shard, short = space.shard, space.shard.columns.vector()
    sizes = rays.primal_ray(*lp.columns, metric.x, ray, space.zeros.x, short)
    shard.sweep([sizes])
    heaviest = shard.reduce(sizes)[0].scaled_largest

    def shorten(cutoff: float) -> Point:
        shard.sweep([vectors.copy(ray, short), rays.drop_small(cutoff * heaviest, metric.x, short)])
        return Point(short, space.zeros.y)

    tries = (find_ray(space, lp, metric, shorten(cutoff), space.zeros) for cutoff in _CUTOFFS)
    if found := next(filter(None, tries), None):
        normalise(space, found.vector, ray)
    return rank_primal_ray(space, lp, ray if found else shorten(_NOISE).x), bool(found)


class _DualRay:
    def __init__(self, solver: Solver, iterations: int) -> None:
        self._solver, self._space, self._ray = solver, solver.space, solver.ray().y
        self._lp, self._metric = solver.lp.without_costs(solver.space), solver.run.base_metric
        self._budget = IterationBudget(iterations)
        lows, highs = self._space.point(), self._space.point()
        self._kept = replace(
            self._lp, lower=lows.x, upper=highs.x, row_lower=lows.y, row_upper=highs.y
        )
        self._short = self._space.shard.rows.vector()

    def conflict(self) -> tuple[Ranked, bool]:
        space, shard, lp, kept = self._space, self._space.shard, self._lp, self._kept
        is_proof = any(self._passes() for _ in self._shortenings())
        if is_proof:
            normalise(space, self._short, self._ray)
            shard.copy(self._ray, self._short)
            shard.ensure_aty(self._short)
        else:
            self._keep(_NOISE, _NOISE)
        multipliers = space.scratch.x
        shard.sweep(
            [
                vectors.multiply(-1, shard.aty, space.ones.x, multipliers),
                vectors.project_dual(kept.lower, kept.upper, multipliers, multipliers),
            ]
        )
        weights = Point(multipliers, self._short)
        return rank_dual_ray(space, lp, weights, space.products, space.magnitudes), is_proof

    @cached_property
    def _sharpener(self) -> Sharpener:
        solver = self._solver
        return Sharpener(solver.run, solver.task.recipe)

    def _shortenings(self) -> Iterator[None]:
        """Make each different shortened problem in turn."""
        seen = set()
        for cutoffs in product(_CUTOFFS, _BOUND_CUTOFFS):
            if (counts := self._keep(*cutoffs)) not in seen:
                seen.add(counts)
                yield

    def _keep(self, row_cutoff: float, bound_cutoff: float) -> tuple[float, float]:
        """Keep only the bounds that the ray presses this hard, and count them."""
        shard, lp, kept, metric = self._space.shard, self._lp, self._kept, self._metric
        ray, short = self._ray, self._short
        sizes = rays.dual_ray(0, *lp.rows, metric.y, ray, self._space.zeros.y, short)
        shard.sweep(rows=[sizes])
        heaviest = shard.reduce(sizes)[0].scaled_largest
        rows = rays.keep_pressed(row_cutoff * heaviest, 1, *lp.rows, metric.y, ray, *kept.rows)
        columns = rays.keep_pressed(
            bound_cutoff * heaviest, -1, *lp.columns[1:], metric.x, shard.aty, *kept.columns[1:]
        )
        shorten = vectors.project_dual(*kept.rows, ray, short)
        shard.sweep(rows=[rows, shorten, vectors.copy(short, shard.y_in)], dual=short)
        shard.sweep([columns])
        row_sums, column_sums = shard.reduce(rows, columns)
        return row_sums.count, column_sums.count

    def _passes(self) -> bool:
        """Whether the shortened ray, mended if need be, proves the shortened problem infeasible."""
        solver, space, short = self._solver, self._space, Point(self._space.zeros.x, self._short)
        found = find_ray(space, self._kept, self._metric, short, space.zeros) or self._mended()
        if not found:
            return False
        space.shard.copy(found.vector, short.y)
        tolerated = tolerated_gain(space, self._lp, short.y, space.zeros.x, solver.task.target.tol)
        return found.gain > tolerated and ray_errors(space, self._lp, short).dual <= USER_TOLERANCE

    def _mended(self) -> Ray | None:
        if self._budget.is_spent:
            return None
        steps = self._sharpener.nearest(self._kept, self._short, self._budget, _MOST_ITERATIONS)
        while True:
            self._budget.start_round(_MOST_ITERATIONS)
            try:
                next(steps)
            except StopIteration as end:
                found: Ray | None = end.value
                return found
