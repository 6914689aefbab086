"""A y for an x that is feasible within the tolerance, on a problem that is barely feasible or not.

Holding an objective at an earlier answer makes such a problem. There x settles, but y drifts along
a ray too slight to prove, and the dual objective rises past the primal one. So y is sought on its
own, among the prices of the bounds that x meets.
"""

import math
from collections.abc import Generator
from functools import cached_property

from dpdlp.algorithm.checks.allowances import SAFE_FACTOR, row_allowances
from dpdlp.algorithm.core.budget import IterationBudget
from dpdlp.algorithm.core.lp import Lp, Point
from dpdlp.algorithm.core.residuals import measure_errors
from dpdlp.algorithm.core.run import Candidate, Run
from dpdlp.algorithm.judge import Judge
from dpdlp.algorithm.side_jobs.feasibility import FeasibilityRun
from dpdlp.device.kernels import rays, vectors
from dpdlp.shard.vector import Vector

_STALLED = 1.5  # times the iteration of the best point
_CLOSED = 0.02  # of the gap's tolerance, as the test of slackness may ask for more than that
_MOST_HALVINGS = 60


class Pricer:
    """`dual_objective` is that of the last y found, while it waits for an x that is as good."""

    def __init__(self, main: Run, side_run: FeasibilityRun, judge: Judge) -> None:
        self.next_attempt = 500  # in the solve's iterations
        self.dual_objective = -math.inf
        self._main, self._side_run, self._judge = main, side_run, judge

    @property
    def _point(self) -> Point:
        return self._main.point("priced", is_cold=True)

    @cached_property
    def _spare(self) -> Point:
        return self._main.space.point()

    @cached_property
    def _cone(self) -> Lp:
        return self._judge.lp.homogeneous(self._main.space)

    def takes(self, candidate: Candidate, budget: IterationBudget) -> bool:
        """Keep the candidate's x, if it is feasible and the run will find no y for it."""
        judge, (point, errors) = self._judge, candidate
        y = point.y
        if not judge.is_at_mended_optimum:
            is_as_good = self._excess(errors.objective, self.dual_objective) > -1
            is_stalled = budget.iterations >= max(
                self.next_attempt, _STALLED * judge.best_iteration
            )
            is_due = judge.lp.c_size.norm and (
                is_as_good or (is_stalled and errors.is_near_ray(judge.lp))
            )
            if not is_due or errors.primal > judge.target.tol or not judge.is_feasible(point.x):
                return False
            y = self._point.y if is_as_good else judge.best.y
        self.next_attempt, self.dual_objective = 2 * budget.iterations, -math.inf
        self._main.space.copy(Point(point.x, y), self._point)
        return True

    def price(self, allowed: int) -> Generator[None, None, Point | None]:
        """The x that was taken with a feasible y, if that is found within so many iterations."""
        space, shard, lp, cone = self._main.space, self._main.shard, self._judge.lp, self._cone
        point, tol = self._point, self._judge.target.tol
        allowances = row_allowances(space, lp, point.x, tol, self._spare)
        near = SAFE_FACTOR * tol * lp.bound_floor, space.ones.x
        columns = rays.met_bounds(*near, lp.lower, lp.upper, point.x, cone.lower, cone.upper)
        rows = rays.met_bounds(1, allowances, *lp.rows, shard.ax, *cone.rows)
        shard.sweep([columns, vectors.copy(point.x, shard.x_in)], [rows])
        if not (yield from self._side_run.make_feasible(cone, point.y, allowed)):
            return None
        objective, dual_objective = self._objectives(point.y)
        if (excess := self._excess(objective, dual_objective)) < -1:
            self.dual_objective = dual_objective
        elif excess > _CLOSED:
            lp.homogenise(shard, cone)
            shard.copy(space.zeros.y, self._spare.y)
            if not (yield from self._side_run.make_feasible(cone, self._spare.y, allowed)):
                return None
            self._close_gap(point.y, self._spare.y)
        return point

    def _close_gap(self, y: Vector, poor: Vector) -> None:
        """What x gains by its violations, y must lose. So bisect the way to a poor feasible y."""
        shard, middle = self._main.shard, self._main.space.scratch.y
        for _ in range(_MOST_HALVINGS):
            shard.sweep(rows=[vectors.combine(0.5, 0.5, y, poor, middle)])
            excess = self._excess(*self._objectives(middle))
            shard.copy(middle, y if excess >= 0 else poor)
            if 0 <= excess <= _CLOSED:
                break

    def _objectives(self, y: Vector) -> tuple[float, float]:
        main = self._main
        errors = measure_errors(main.shard, self._judge.lp, main.metric, Point(self._point.x, y))
        return errors.objective, errors.objective - errors.near_gap

    def _excess(self, objective: float, dual_objective: float) -> float:
        """How far the dual objective is above the primal one, in units of the tolerance."""
        size = self._judge.lp.objective_unit + 2 * abs(objective)
        return (dual_objective - objective) / (self._judge.target.gap_tol * size)
