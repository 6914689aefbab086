"""The best point of a solve, and its verdict."""

import math

from dpdlp.algorithm.checks.certificates import USER_TOLERANCE
from dpdlp.algorithm.checks.termination import Target
from dpdlp.algorithm.core.budget import IterationBudget
from dpdlp.algorithm.core.lp import Lp, Point
from dpdlp.algorithm.core.residuals import Errors, measure_errors
from dpdlp.algorithm.core.run import Check, Run
from dpdlp.device.kernels import vectors
from dpdlp.result import Status
from dpdlp.shard.vector import Vector

# A loose tolerance is no reason to call an infeasible problem unbounded.
_LOOSEST_FEASIBILITY = 1e-6
_ALMOST = math.nextafter(1.0, 2.0)  # the shortfall of a point that passes, but is provisional


class Judge:
    """Tests points on `lp` against `target`, and keeps the one with the least shortfall.

    Those two are the user's until there is a primal ray. That means unbounded only with a feasible
    point, so the costs are then dropped.
    """

    def __init__(self, run: Run, budget: IterationBudget, target: Target) -> None:
        self.best = run.point("best", is_cold=True)
        self.best_iteration = 0  # or −1 where a checkpoint does not say
        self.has_primal_ray = False
        self.is_at_mended_optimum = False  # whether the last point offered solves the run's problem
        self.status: Status | None = None
        self.lp, self.target = run.lp, target
        self._run, self._budget, self._asked = run, budget, target
        self._best_shortfall = math.inf

    @property
    def feasibility_tol(self) -> float:
        tol = self._asked.tol
        return min(tol, _LOOSEST_FEASIBILITY) if self.has_primal_ray else tol

    def set_problem(self, lp: Lp, is_mended: bool) -> None:
        """Take the user's problem. One whose rows had to be mended has no more exact points."""
        self.lp = lp
        if self.has_primal_ray:
            tol = self.feasibility_tol if is_mended else min(self._asked.tol, USER_TOLERANCE)
            self.lp, self.target = lp.without_costs(self._run.space), Target(tol, math.inf, True)

    def note_primal_ray(self) -> None:
        self.has_primal_ray, self._best_shortfall = True, math.inf

    def examine(self, check: Check) -> Errors:
        """Offer a check's candidates. Return the errors to record."""
        for point, errors in check.candidates:
            errors = self.offer(point, errors, check.is_provisional)
            if self.status:
                return errors
        errors = check.candidates[0].errors
        if not errors.are_finite or math.isnan(check.merit):
            self.status = Status.NUMERICAL_ERROR
        return errors

    def offer(
        self, point: Point, errors: Errors | None = None, is_provisional: bool = False
    ) -> Errors:
        """Keep a point if it is the best so far, and give the verdict if it passes.

        It takes the errors on the run's problem, and returns those to record.
        """
        run, is_solved = self._run, False
        errors = errors or measure_errors(run.shard, run.lp, run.metric, point)
        if run.lp is not self.lp:
            is_solved = self._shortfall(run.lp, point, errors) <= 0.01
            errors = measure_errors(run.shard, self.lp, run.metric, point)
        if is_provisional and not self._budget.is_spent:  # so the costly tests can wait
            shortfall, is_solved = max(errors.primal / self.target.tol, _ALMOST), False
        else:
            shortfall = self._shortfall(self.lp, point, errors)
        if shortfall < self._best_shortfall or shortfall == _ALMOST:
            self._best_shortfall = shortfall
            if point is not self.best:
                run.space.copy(point, self.best)
                self.best_iteration = self._budget.iterations
        if shortfall <= 1:
            self.status = Status.UNBOUNDED if self.has_primal_ray else Status.OPTIMAL
            return self.target.reported(run.space, self.lp, point, errors)
        self.is_at_mended_optimum = is_solved
        return errors

    def is_feasible(self, x: Vector) -> bool:
        """Whether x passes the primal part of the safe test."""
        space = self._run.space
        lp, point = self.lp.without_costs(space), Point(x, space.zeros.y)
        errors = measure_errors(space.shard, lp, space.ones, point)
        return Target(self.feasibility_tol, math.inf, True).shortfall(space, lp, point, errors) <= 1

    def answer(self, lp: Lp, sign: float) -> tuple[Errors, dict[str, Vector]]:
        """The best point's errors on the user's problem, and its vectors with the user's signs."""
        space, shard, best = self._run.space, self._run.shard, self.best
        lp.project(shard, best, best)
        lp = lp.measured(shard, space.ones)
        errors = self._asked.reported(space, lp, best, measure_errors(shard, lp, space.ones, best))
        reduced_costs, y = space.scratch
        shard.ensure_aty(best.y)
        shard.sweep(
            [vectors.combine(sign, -sign, lp.c, shard.aty, reduced_costs)],
            [vectors.combine(sign, 1, best.y, space.zeros.y, y)],
        )
        return errors, {"x": best.x, "y": y, "reduced_costs": reduced_costs}

    def _shortfall(self, lp: Lp, point: Point, errors: Errors) -> float:
        space = self._run.space
        if self.has_primal_ray:
            point, errors = Point(point.x, space.zeros.y), errors._replace(dual=0.0, gap=0.0)
        return self.target.shortfall(space, lp, point, errors)
