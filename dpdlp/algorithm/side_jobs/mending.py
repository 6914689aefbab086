"""Rows that contradict each other by less than the tolerance."""

import math

from dpdlp.algorithm.checks.certificates import Ray, tolerated_gain
from dpdlp.algorithm.checks.termination import Target
from dpdlp.algorithm.core.lp import Lp, Point
from dpdlp.algorithm.core.residuals import measure_errors
from dpdlp.algorithm.core.run import Run
from dpdlp.algorithm.judge import Judge
from dpdlp.device.kernels import vectors
from dpdlp.result import Status
from dpdlp.shard.vector import Vector

# A ray within the tolerance stands if, this many searches on, no point is within it either.
_SLIGHT_RAYS = 4
_MOVES = "moves"  # a nearly feasible x, and in y its rows' violations


class Mender:
    """A dual ray is no proof where some x is feasible within the tolerance.

    But y would run off along it, so the rows are moved to where x has them.
    """

    def __init__(self, run: Run, judge: Judge) -> None:
        self.slight_rays = 0  # those within the tolerance, with no point yet that is
        self._run, self._judge = run, judge

    @property
    def has_mended(self) -> bool:
        return _MOVES in self._run.points

    def mended(self, lp: Lp) -> Lp:
        """The problem for the run to work on."""
        return lp.moved(self._run.space, self._run.point(_MOVES).y) if self.has_mended else lp

    def weigh(self, ray: Ray, x: Vector) -> Point | None:
        """Give the verdict if the ray stands. If the rows are mended, return the new start."""
        run, judge = self._run, self._judge
        space, shard, tol = run.space, run.shard, judge.feasibility_tol
        lp = judge.lp.without_costs(space)
        is_slight = ray.gain <= tolerated_gain(space, lp, ray.vector, judge.best.x, tol)
        if is_slight and self.has_mended:
            return None
        point = Point(x, space.zeros.y)
        errors = measure_errors(shard, lp, space.ones, point)
        if Target(tol, math.inf, is_safe=True).shortfall(space, lp, point, errors) > 1:
            self.slight_rays += 1
            if not is_slight or self.slight_rays > _SLIGHT_RAYS:
                judge.status = Status.INFEASIBLE
            return None
        moves = run.point(_MOVES, is_cold=True)
        nearest = vectors.project_primal(*lp.rows, shard.ax, moves.y)
        violations = vectors.combine(1, -1, shard.ax, moves.y, moves.y)
        shard.sweep([vectors.copy(x, moves.x), vectors.copy(x, shard.x_in)], [nearest, violations])
        return Point(moves.x, space.zeros.y)
