"""Rows that contradict each other by less than the tolerance.

A dual ray is no proof where some x is feasible within the tolerance. But y would run off along it,
so the rows are moved to where that x has them.
"""

import math
from collections.abc import Generator
from dataclasses import replace
from functools import cached_property

from dpdlp.algorithm.checks.allowances import row_allowances
from dpdlp.algorithm.checks.certificates import Ray
from dpdlp.algorithm.core.lp import Lp, Point
from dpdlp.algorithm.core.run import Run
from dpdlp.algorithm.judge import Judge
from dpdlp.algorithm.side_jobs.feasibility import FeasibilityRun
from dpdlp.device.kernels import rays, vectors
from dpdlp.shard.vector import Vector

_MOVES = "moves"  # a nearly feasible x, and in y its rows' violations
# The shares of their allowances by which rows are widened in turn, to seek such an x. The smaller
# one leaves room for the test of slackness.
_WIDTHS = (0.1, 0.9)
_LEAST_ITERATIONS, _SHARE = 1000, 4  # each search may also take this part of the iterations so far


class Mender:
    def __init__(self, main: Run, side_run: FeasibilityRun, judge: Judge) -> None:
        self._main, self._side_run, self._judge = main, side_run, judge
        self._widest = 0.0  # that a row need be moved for the last ray

    @cached_property
    def _points(self) -> tuple[Point, Point]:
        """The x that was taken with its rows' allowances, and the x that is sought from it."""
        return self._main.space.point(), self._main.space.point()

    @property
    def has_mended(self) -> bool:
        return _MOVES in self._main.points

    def mended(self, lp: Lp) -> Lp:
        """The problem for the run to work on."""
        return lp.moved(self._main.space, self._main.point(_MOVES).y) if self.has_mended else lp

    def is_slight(self, ray: Ray, x: Vector) -> bool:
        """Whether violations that the test allows near x could give the ray's whole gain."""
        space, shard, judge = self._main.space, self._main.shard, self._judge
        lp, tol = judge.lp, judge.feasibility_tol
        allowances = row_allowances(space, lp, x, tol, space.products)
        sizes = rays.allowed_gain(ray.vector, allowances)
        shard.sweep(rows=[sizes])
        ((gain, squared, largest),) = shard.reduce(sizes)
        in_all, length = lp.most_violation(tol), math.sqrt(squared)
        self._widest = in_all * largest / length  # as the violations of least norm have it
        return ray.gain <= min(gain, in_all * length)

    def take(self, x: Vector) -> None:
        space, tol, taken = self._main.space, self._judge.feasibility_tol, self._points[0]
        row_allowances(space, self._judge.lp, x, tol, taken)
        space.shard.copy(x, taken.x)

    def mend(self, iterations: int) -> Generator[None, None, Point | None]:
        """Move the rows to a feasible x near the one taken, if there is one, and return it."""
        main, judge, (taken, sought) = self._main, self._judge, self._points
        shard, lp, x = main.shard, judge.lp.without_costs(main.space), taken.x
        if not judge.is_feasible(x):
            x, allowed = sought.x, _LEAST_ITERATIONS + iterations // _SHARE
            wide = replace(lp, row_lower=sought.y, row_upper=shard.rows.vector())
            for share in _WIDTHS:
                widen = rays.widen_rows(share, self._widest, taken.y, *lp.rows, *wide.rows)
                shard.sweep([vectors.copy(taken.x, x)], [widen])
                if (yield from self._side_run.make_feasible(wide, x, allowed, judge.is_feasible)):
                    break
            else:
                return None
        moves = main.point(_MOVES, is_cold=True)
        nearest = vectors.project_primal(*lp.rows, shard.ax, moves.y)
        violations = vectors.combine(1, -1, shard.ax, moves.y, moves.y)
        shard.sweep([vectors.copy(x, moves.x), vectors.copy(x, shard.x_in)], [nearest, violations])
        return Point(moves.x, main.space.zeros.y)
