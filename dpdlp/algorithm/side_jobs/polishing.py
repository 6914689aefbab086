"""Feasibility polishing: once the gap is small enough, chase each residual on its own."""

from collections.abc import Generator
from functools import cached_property

from dpdlp.algorithm.checks.termination import Target
from dpdlp.algorithm.core.budget import IterationBudget
from dpdlp.algorithm.core.lp import Lp, Point
from dpdlp.algorithm.core.run import Check, Run
from dpdlp.algorithm.methods import Recipe
from dpdlp.shard.memory import Use

_SHARE = 8  # a side may take this part of the iterations so far


class Polisher:
    """Feasibility problems are far easier than optimisation, and end near where they start."""

    def __init__(self, main: Run, recipe: Recipe, target: Target) -> None:
        self.next_attempt = 100  # in the main run's iterations; each later one waits twice as long
        self._main, self._recipe, self._target = main, recipe.for_side_runs(), target
        self._lp: Lp | None = None

    @cached_property
    def _side(self) -> Run:
        return Run(self._main.space, self._main.lp, self._recipe.method(), Use.COLD)

    @cached_property
    def _polished(self) -> Point:
        return self._main.space.point()

    def takes(self, check: Check) -> bool:
        """Keep the candidate with the least gap, if that passes and an attempt is due."""
        if self._main.counters.iterations < self.next_attempt:
            return False
        self.next_attempt *= 2
        point, errors = min(check.candidates, key=lambda candidate: candidate.errors.gap)
        if errors.gap <= self._target.gap_tol:
            self._main.space.copy(point, self._polished)
        return errors.gap <= self._target.gap_tol

    def polish(self, budget: IterationBudget) -> Generator[None, None, Point | None]:
        """A feasible x and a feasible y from near the point taken, if both are found in time."""
        space, lp, polished = self._main.space, self._main.lp, self._polished
        if lp is not self._lp:
            self._lp = lp
            self._primal_lp, self._dual_lp = lp.without_costs(space), lp.homogeneous(space)
        primal = yield from self._chase(self._primal_lp, Point(polished.x, space.zeros.y), budget)
        if primal is None:
            return None
        space.shard.copy(primal.x, polished.x)
        dual = yield from self._chase(self._dual_lp, Point(space.zeros.x, polished.y), budget)
        if dual is None:
            return None
        space.shard.copy(dual.y, polished.y)
        return polished

    def _chase(
        self, lp: Lp, start: Point, budget: IterationBudget
    ) -> Generator[None, None, Point | None]:
        main, side = self._main, self._side
        main.space.copy(main.base_metric, side.metric)
        side.begin(lp, self._recipe.method(), start, main.matrix_norm)
        side.counters.primal_weight = main.counters.primal_weight
        allowed = main.counters.iterations // _SHARE
        while side.counters.iterations < allowed and not budget.is_spent:
            side.counters.next_check = min(side.counters.next_check, allowed)
            check = yield from budget.run_to_check(side)
            for point, errors in check.candidates:
                # Only the side that this problem keeps is judged.
                if lp is self._primal_lp:
                    judged, errors = Point(point.x, start.y), errors._replace(dual=0.0, gap=0.0)
                else:
                    judged, errors = Point(start.x, point.y), errors._replace(primal=0.0, gap=0.0)
                if self._target.shortfall(main.space, lp, judged, errors) <= 1:
                    return point
            if not check.candidates[0].errors.are_finite:
                break
            side.restart_or_resume(check)
            yield from budget.spend(0)
        return None
