"""Feasibility polishing: once the gap is small enough, chase each residual on its own."""

from collections.abc import Generator

from dpdlp.algorithm.checks.termination import Target
from dpdlp.algorithm.core.lp import Lp, Point
from dpdlp.algorithm.core.pace import Pace
from dpdlp.algorithm.core.run import Run
from dpdlp.algorithm.methods import Recipe
from dpdlp.shard.memory import Use

FIRST_ATTEMPT = 100  # iterations; each later one waits twice as long
_SHARE = 8  # a side may take this part of the iterations so far


class Polisher:
    """Feasibility problems are far easier than optimisation, and end near where they start."""

    def __init__(self, main: Run, recipe: Recipe, target: Target, matrix_norm: float) -> None:
        self._main, self._recipe, self._matrix_norm = main, recipe.for_side_runs(), matrix_norm
        self._target = target
        space = main.space
        self._side = Run(space, main.lp, recipe.method(), Use.COLD)
        self._primal_lp, self._dual_lp = main.lp.without_costs(space), main.lp.homogeneous(space)
        self._polished = space.point()

    def polish(self, point: Point, pace: Pace) -> Generator[None, None, Point | None]:
        """A feasible x and a feasible y from near `point`, if both are found in time."""
        space, polished = self._main.space, self._polished
        space.copy(point, polished)
        primal = yield from self._chase(self._primal_lp, Point(polished.x, space.zeros.y), pace)
        if primal is None:
            return None
        space.shard.copy(primal.x, polished.x)
        dual = yield from self._chase(self._dual_lp, Point(space.zeros.x, polished.y), pace)
        if dual is None:
            return None
        space.shard.copy(dual.y, polished.y)
        return polished

    def _chase(self, lp: Lp, start: Point, pace: Pace) -> Generator[None, None, Point | None]:
        main, side = self._main, self._side
        main.space.copy(main.base_metric, side.metric)
        side.begin(lp, self._recipe.method(), start, self._matrix_norm)
        side.counters.primal_weight = main.counters.primal_weight
        allowed = main.counters.iterations // _SHARE
        while side.counters.iterations < allowed and not pace.is_spent:
            side.counters.next_check = min(side.counters.next_check, allowed)
            survey = yield from pace.next_survey(side)
            for point, errors in survey.candidates:
                # Only the side that this problem keeps is judged.
                if lp is self._primal_lp:
                    judged, errors = Point(point.x, start.y), errors._replace(dual=0.0, gap=0.0)
                else:
                    judged, errors = Point(start.x, point.y), errors._replace(primal=0.0, gap=0.0)
                if self._target.shortfall(main.space, lp, judged, errors) <= 1:
                    return point
            if not survey.candidates[0].errors.are_finite:
                break
            side.conclude(survey)
            yield from pace.spend(0)
        return None
