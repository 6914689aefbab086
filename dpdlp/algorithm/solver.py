"""The main loop, which every rank runs in step with the others."""

import math
import time
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from dpdlp.algorithm.checks.certificates import (
    USER_TOLERANCE,
    Found,
    find_ray,
    normalise,
    tolerated_gain,
)
from dpdlp.algorithm.checks.termination import Target
from dpdlp.algorithm.core import scaling
from dpdlp.algorithm.core.lp import Lp, Point, Space
from dpdlp.algorithm.core.pace import Pace
from dpdlp.algorithm.core.residuals import Errors, measure_errors
from dpdlp.algorithm.core.run import Learnt, Run, Survey
from dpdlp.algorithm.methods import Recipe
from dpdlp.algorithm.side_jobs.polishing import FIRST_ATTEMPT, Polisher
from dpdlp.algorithm.side_jobs.sharpening import Sharpener, Side, running_off
from dpdlp.device.kernels import vectors
from dpdlp.result import Progress, Status
from dpdlp.shard.vector import Vector

# A search for rays costs three passes. These keep it near 1% of the work.
_RAY_INTERVAL = 400
_RAY_SEARCHES_SO_FAR = 40
# A ray within the tolerance stands if, this many searches on, no point is within it either.
_SLIGHT_RAYS = 4
# A loose tolerance is no reason to call an infeasible problem unbounded.
_LOOSEST_SETTLING = 1e-6
_ALMOST = math.nextafter(1.0, 2.0)  # the shortfall of a point that passes, but is provisional
_MOVES = "moves"  # a nearly feasible x, and in y its rows' violations


class Task(NamedTuple):
    """What a solver is asked to do. `sign` is −1 where the user maximises."""

    recipe: Recipe
    target: Target
    polish: bool = False
    iteration_limit: int | None = None
    sign: float = 1.0


class Legacy(NamedTuple):
    """What a solver takes over from the one before it on the same shard."""

    points: dict[str, Point]
    matrix_norm: float = 0.0  # under the scaling that is among the points, if any is
    learnt: Learnt | None = None
    uses_steps: bool = False  # which otherwise pass on to the next, if this solver takes none


@dataclass
class Standing:
    """The solver's own scalars."""

    matrix_norm: float = 0.0  # a bound under the run's scaling, or 0 before there is one
    next_ray_search: int = 60
    next_polish: int = FIRST_ATTEMPT
    has_primal_ray: bool = False  # the run then seeks a feasible point, with no costs
    uncounted_products: int = 0  # those of set-up, less those before a resumption
    next_sharpening: int = 0
    least_residual: float = math.inf
    searched_residual: float = math.inf  # the least when a search for rays was last due
    slight_rays: int = 0  # dual rays within the tolerance, with no point yet that is
    best_iteration: int = 0  # or −1 where a checkpoint does not say


class Solver:
    """Takes `best`, which starts as the warm start, to a verdict or a limit, a round at a time."""

    def __init__(self, space: Space, lp: Lp, task: Task, legacy: Legacy | None = None) -> None:
        self.space, self.lp, self.task, self.legacy = space, lp, task, legacy or Legacy({})
        self.run = Run(space, lp, task.recipe.method(), points=self.legacy.points)
        self.run.tolerance = task.target.tol
        self.best = self.run.point("best", is_cold=True)
        self.standing, self.pace = Standing(), Pace(task.iteration_limit)
        self.status: Status | None = None
        self.is_checked = False  # whether a check has followed some iterations
        self._shortfall, self._target = math.inf, task.target
        self._goal = lp  # the problem that points are judged on
        self._polisher: Polisher | None = None
        self._sharpener: Sharpener | None = None
        self._records: list[Progress] = []
        self._started = 0.0
        self._rounds = self._solve()

    @property
    def kkt_passes(self) -> int:
        if not self.standing.matrix_norm:
            return 1 + max(-self.standing.uncounted_products, 0) // 2
        return (self.space.shard.products - self.standing.uncounted_products + 1) // 2

    def advance(self, length: int, seconds: float) -> list[Progress]:
        """Run about `length` iterations, `seconds` into the solve. Return their checks."""
        self._started = time.perf_counter() - seconds
        self.pace.start_round(length)
        next(self._rounds, None)
        records, self._records = self._records, []
        return records

    def close(self) -> None:
        """End the main loop, whose frame would keep the solver alive."""
        self._rounds.close()

    def ray(self) -> Point:
        return self.run.point("ray", is_cold=True)

    def final_errors(self) -> Errors:
        """The errors of `best` on the user's problem. Its reduced costs go to `work(0).x`."""
        shard, sign = self.space.shard, self.task.sign
        self.lp.project(shard, self.best, self.best)
        lp = self.lp.measured(shard, self.space.ones)
        errors = measure_errors(shard, lp, self.space.ones, self.best)
        errors = self.task.target.reported(self.space, lp, self.best, errors)
        shard.ensure_aty(self.best.y)
        shard.sweep([vectors.combine(sign, -sign, lp.c, shard.aty, self.space.work(0).x)])
        return errors

    def _solve(self) -> Generator[None, None, None]:
        run, pace = self.run, self.pace
        yield from self._prepare()
        while not self.status and not pace.is_spent:
            survey = yield from pace.next_survey(run)
            self._judge(survey)
            is_searching = not self.status and self._is_search_due(survey)
            start = self._search_rays(survey) if is_searching else None
            is_open = not self.status and not start
            side = self._side_to_sharpen(survey) if is_open and is_searching else None
            wants_polish = is_open and not side and self._wants_polish(survey)
            run.conclude(survey)
            if side:
                start = yield from self._sharpen(side)
            elif wants_polish:
                yield from self._polish()
            if start:
                self._begin_again(start)
            if not self.is_checked:
                self.is_checked = True
                pace.end_round()
            if not self.status and not pace.is_spent:
                yield from pace.spend(0)
        self.status = self.status or Status.ITERATION_LIMIT

    def _prepare(self) -> Iterator[None]:
        """Judge the start, then scale and begin, unless a checkpoint has been restored."""
        run, space, standing = self.run, self.space, self.standing
        self.lp = self.lp.measured(space.shard, run.base_metric)
        self._aim()
        run.lp.project(space.shard, self.best, self.best)
        errors = measure_errors(space.shard, run.lp, run.metric, self.best)
        self._record(self._offer(self.best, errors))
        if self.status or standing.matrix_norm or self.pace.is_spent:
            return
        before, norm, legacy = space.shard.products, 1.0, self.legacy
        if legacy.matrix_norm:
            norm = legacy.matrix_norm
        elif run.method.scaling is None:
            norm = yield from scaling.unscaled_norm(space)
        else:
            for _ in scaling.equilibrate(space, run.metric, run.method.scaling):
                yield from self.pace.spend(1)
        if not legacy.matrix_norm:
            self.lp = self.lp.measured(space.shard, run.base_metric)
        if not 0 < self.lp.unit_weight < math.inf or not 0 < norm < math.inf:
            self.status = Status.NUMERICAL_ERROR
            return
        self._aim()
        run.begin(run.lp, run.method, self.best, norm, legacy.learnt if legacy.uses_steps else None)
        standing.uncounted_products += space.shard.products - before
        standing.matrix_norm = norm

    def _judge(self, survey: Survey) -> None:
        for point, errors in survey.candidates:
            errors = self._offer(point, errors, survey.is_provisional)
            if self.status:
                break
        else:
            errors = survey.candidates[0].errors
            if not errors.are_finite or math.isnan(survey.merit):
                self.status = Status.NUMERICAL_ERROR
        self._record(errors)

    def _offer(self, point: Point, errors: Errors, is_provisional: bool = False) -> Errors:
        """Keep a point if it is the best so far, and end the solve if it passes.

        It takes the errors on the run's problem, and returns those to record.
        """
        run, is_hopeless = self.run, False
        if run.lp is not self._goal:
            is_hopeless = self._shortfall_of(run.lp, point, errors) <= 0.01
            errors = measure_errors(run.shard, self._goal, run.metric, point)
        if is_provisional and not self.pace.is_spent:  # so the costly tests can wait
            shortfall, is_hopeless = max(errors.primal / self._target.tol, _ALMOST), False
        else:
            shortfall = self._shortfall_of(self._goal, point, errors)
        if shortfall < self._shortfall or shortfall == _ALMOST:
            self._shortfall = shortfall
            if point is not self.best:
                self.space.copy(point, self.best)
                self.standing.best_iteration = self.pace.iterations
        if shortfall <= 1:
            self.status = Status.UNBOUNDED if self.standing.has_primal_ray else Status.OPTIMAL
            return self._target.reported(self.space, self._goal, point, errors)
        if is_hopeless:  # the mended problem's optimum fails, so the ray stands after all
            self.status = Status.INFEASIBLE
        return errors

    def _shortfall_of(self, lp: Lp, point: Point, errors: Errors) -> float:
        if self.standing.has_primal_ray:
            point, errors = Point(point.x, self.space.zeros.y), errors._replace(dual=0.0, gap=0.0)
        return self._target.shortfall(self.space, lp, point, errors)

    def _is_search_due(self, survey: Survey) -> bool:
        """Where there is a ray, a residual stalls. So a search is skipped while they halve."""
        standing, iterations = self.standing, self.pace.iterations
        errors = survey.candidates[0].errors
        standing.least_residual = min(standing.least_residual, max(errors.primal, errors.dual))
        if survey.suspects_ray:
            return True
        if iterations < standing.next_ray_search and not self.pace.is_spent:
            return False
        interval = max(min(iterations, _RAY_INTERVAL), iterations // _RAY_SEARCHES_SO_FAR)
        standing.next_ray_search = iterations + interval
        before, standing.searched_residual = standing.searched_residual, standing.least_residual
        return self.pace.is_spent or not standing.least_residual < before / 2 < math.inf

    def _search_rays(self, survey: Survey) -> Point | None:
        """End the solve on a dual ray. Where a ray changes the problem, return the new start."""
        for head, tail in survey.directions:
            if found := find_ray(self.space, self._goal, self.run.base_metric, head, tail):
                return self._weigh_ray(found, survey.candidates[0].point.x)
        return None

    def _side_to_sharpen(self, survey: Survey) -> Side | None:
        candidate, iterations = survey.candidates[0], self.pace.iterations
        if iterations < self.standing.next_sharpening:
            return None
        if side := running_off(self.run, candidate):
            self.standing.next_sharpening = 2 * iterations
            self.space.copy(candidate.point, self.space.work(2))
        return side

    def _sharpen(self, side: Side) -> Generator[None, None, Point | None]:
        if self._sharpener is None:
            self._sharpener = Sharpener(self.run, self.task.recipe, self.standing.matrix_norm)
        found = yield from self._sharpener.sharpen(self._goal, self.space.work(2), side, self.pace)
        return self._weigh_ray(found, self.run.anchor.x) if found else None

    def _weigh_ray(self, found: Found, x: Vector) -> Point | None:
        if found.kind == "dual":
            return self._weigh_dual_ray(found.gain, x)
        # That means unbounded only with a feasible point, so look for one afresh.
        normalise(self.space, self.space.work(0).x, self.ray().x)
        self.standing.has_primal_ray, self._shortfall = True, math.inf
        return self.space.zeros

    def _weigh_dual_ray(self, gain: float, x: Vector) -> Point | None:
        """A ray is no proof where x is feasible within the tolerance.

        But y would run off along it, so the rows are moved to where x has them.
        """
        space, shard, tol = self.space, self.space.shard, self._feasibility_tol
        lp, ray = self._goal.without_costs(space), space.work(0).y
        normalise(space, ray, self.ray().y)
        is_slight = gain <= tolerated_gain(space, lp, ray, self.best.x, tol)
        if is_slight and _MOVES in self.run.points:
            return None
        point = Point(x, space.zeros.y)
        errors = measure_errors(shard, lp, space.ones, point)
        if Target(tol, math.inf, is_safe=True).shortfall(space, lp, point, errors) > 1:
            self.standing.slight_rays += 1
            if not is_slight or self.standing.slight_rays > _SLIGHT_RAYS:
                self.status = Status.INFEASIBLE
            return None
        moves = self.run.point(_MOVES, is_cold=True)
        nearest = vectors.project_primal(*lp.rows, shard.ax, moves.y)
        violations = vectors.combine(1, -1, shard.ax, moves.y, moves.y)
        shard.sweep([vectors.copy(x, moves.x), vectors.copy(x, shard.x_in)], [nearest, violations])
        return Point(moves.x, space.zeros.y)

    @property
    def _feasibility_tol(self) -> float:
        tol = self.task.target.tol
        return min(tol, _LOOSEST_SETTLING) if self.standing.has_primal_ray else tol

    def _aim(self) -> None:
        """Choose the test, the problem that it is on, and the problem that the run works on."""
        moves, self._goal, self._polisher = self.run.points.get(_MOVES), self.lp, None
        if self.standing.has_primal_ray:
            tol = self._feasibility_tol
            self._target = Target(tol if moves else min(tol, USER_TOLERANCE), math.inf, True)
            self._goal = self.lp.without_costs(self.space)
        self.run.lp = self._goal.moved(self.space, moves.y) if moves else self._goal

    def _begin_again(self, start: Point) -> None:
        run, restarts = self.run, self.run.counters.restarts
        self._aim()
        run.begin(run.lp, self.task.recipe.method(), start, self.standing.matrix_norm)
        run.counters.restarts = restarts + 1
        self._offer(run.anchor, measure_errors(run.shard, run.lp, run.metric, run.anchor))

    def _wants_polish(self, survey: Survey) -> bool:
        standing = self.standing
        if not self.task.polish or standing.has_primal_ray:
            return False
        if self.run.counters.iterations < standing.next_polish:
            return False
        standing.next_polish *= 2
        point, errors = min(survey.candidates, key=lambda candidate: candidate.errors.gap)
        if not errors.gap <= self._target.gap_tol:
            return False
        self.space.copy(point, self.space.work(2))
        return True

    def _polish(self) -> Iterator[None]:
        run, recipe = self.run, self.task.recipe
        if self._polisher is None:
            self._polisher = Polisher(run, recipe, self._target, self.standing.matrix_norm)
        if point := (yield from self._polisher.polish(self.space.work(2), self.pace)):
            errors = self._offer(point, measure_errors(run.shard, run.lp, run.metric, point))
            if self.status:
                self._record(errors)

    def _record(self, errors: Errors) -> None:
        sign, counters = self.task.sign, self.run.counters
        self._records.append(
            Progress(
                self.pace.iterations,
                self.kkt_passes,
                time.perf_counter() - self._started,
                sign * errors.objective + 0.0,
                sign * errors.dual_objective + 0.0,
                errors.primal,
                errors.dual,
                errors.gap,
                counters.primal_weight,
                counters.restarts,
            )
        )
