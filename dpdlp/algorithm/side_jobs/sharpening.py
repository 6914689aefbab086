"""From an x or a y that is running off to an exact ray.

On an infeasible problem the primal weight grows with y, so x never settles and the ray stays
rough. A large constant or a wide bound then magnifies what is left. On an unbounded one the sides
are exchanged. The nearest exact ray solves a feasibility problem that has no constants at all.
"""

import math
from collections.abc import Generator
from functools import cached_property
from typing import Literal

from dpdlp.algorithm.checks.certificates import Ray, find_ray, normalise
from dpdlp.algorithm.core.budget import IterationBudget
from dpdlp.algorithm.core.lp import Lp
from dpdlp.algorithm.core.run import Candidate, Run
from dpdlp.algorithm.methods import Recipe
from dpdlp.device.interface import Mode
from dpdlp.device.kernels import rays, vectors
from dpdlp.shard.memory import Use
from dpdlp.shard.vector import Vector

Side = Literal["x", "y"]

# A side's length over that of its data, both scaled. At the first, Netlib's feasible LPs lose 0.1%
# of their iterations to vain searches, and at 1e6 verdicts take a fifth to a third more.
_LONG, _VERY_LONG = 1e4, 1e9
# Shares of a ray's first length. One this short, or one that moves this little, will be no ray.
_FADED, _SETTLED = 1e-4, 1e-18


def _running_off(run: Run, candidate: Candidate) -> Side | None:
    """The side that is very long, or long with the dual objective far above the primal one."""
    (point, errors), lp = candidate, run.lp
    unit = lp.cost_unit * lp.bound_unit

    def is_off(vector: Vector, scale: float, other_objective: float) -> bool:
        is_beyond = -errors.near_gap > unit + min(abs(other_objective), _LONG * unit)
        return _length(run, vector) > (_LONG if is_beyond else _VERY_LONG) * scale

    if is_off(point.y, lp.dual_scale, errors.objective):
        return "y"
    if lp.c_size.norm and is_off(point.x, lp.primal_scale, errors.dual_objective):
        return "x"
    return None


class Sharpener:
    """Iterates from (x, 0) or (0, y), with no costs and with bounds at zero."""

    def __init__(self, main: Run, recipe: Recipe) -> None:
        self.next_attempt = 0  # in the solve's iterations
        self._main, self._recipe = main, recipe.for_side_runs()
        self._side: Side | None = None

    @cached_property
    def _cone(self) -> Lp:
        lows, highs = self._main.space.point(), self._main.space.point()
        return Lp(self._main.space.zeros.x, lows.x, highs.x, lows.y, highs.y)

    @cached_property
    def _run(self) -> Run:
        return Run(self._main.space, self._cone, self._recipe.method(), Use.COLD)

    def takes(self, candidate: Candidate, budget: IterationBudget) -> bool:
        """Keep the candidate, if one side of it is running off and an attempt is due."""
        if budget.iterations < self.next_attempt:
            return False
        self._side = _running_off(self._main, candidate)
        if self._side:
            self.next_attempt = 2 * budget.iterations
            self._main.space.copy(candidate.point, self._run.anchor)
        return bool(self._side)

    def sharpen(self, lp: Lp, budget: IterationBudget) -> Generator[None, None, Ray | None]:
        """A ray of `lp` near the point taken, if one is found in time."""
        point = self._run.anchor
        # Most rays take a few hundred iterations, and the others must not hold up the main run.
        allowed = min(budget.iterations // 2, 1000 + budget.iterations // 16)
        if self._side == "x":
            return self.nearest(lp, point.x, budget, allowed)
        # A dual ray does without the bounds that x is far from.
        shard, ones, cone = self._main.shard, self._main.space.ones, self._cone
        shard.sweep(rows=[vectors.copy(ones.y, shard.y_in)], mode=Mode.LARGEST)
        columns = rays.near_cone(lp.lower, lp.upper, shard.aty, point.x, cone.lower, cone.upper)
        rows = rays.near_cone(*lp.rows, ones.y, shard.ax, *cone.rows)
        shard.sweep([columns, vectors.copy(point.x, shard.x_in)], [rows])
        return self._chase(lp, point.y, budget, allowed)

    def nearest(
        self, lp: Lp, rough: Vector, budget: IterationBudget, allowed: int
    ) -> Generator[None, None, Ray | None]:
        """A ray near `rough` under all the bounds of `lp`, within so many iterations."""
        lp.homogenise(self._main.shard, self._cone)
        return self._chase(lp, rough, budget, allowed)

    def _chase(
        self, lp: Lp, rough: Vector, budget: IterationBudget, allowed: int
    ) -> Generator[None, None, Ray | None]:
        space, run, metric = self._main.space, self._run, self._main.base_metric
        side = "x" if rough.axis is space.shard.columns else "y"
        start = getattr(run.anchor, side)
        normalise(space, rough, start)
        space.copy(metric, run.metric)
        alone = space.zeros._replace(**{side: start})
        run.begin(self._cone, self._recipe.method(), alone, self._main.matrix_norm)
        length = _length(self._main, start)
        while run.counters.iterations < allowed and not budget.is_spent:
            check = yield from budget.run_to_check(run)
            ray = getattr(check.candidates[0].point, side)
            if not _length(self._main, ray) > _FADED * length:
                break
            alone = space.zeros._replace(**{side: ray})
            if found := find_ray(space, lp, metric, alone, space.zeros):
                return found
            if check.merit <= _SETTLED * length:
                break
            run.restart_or_resume(check)
            yield from budget.spend(0)
        return None


def _length(run: Run, vector: Vector) -> float:
    side = 0 if vector.axis is run.shard.columns else 1
    length = vectors.distance(run.base_metric[side], vector, run.space.zeros[side])
    run.shard.sweep(*(([], [length]) if side else ([length], [])))
    return math.sqrt(run.shard.reduce(length)[0].squared)
