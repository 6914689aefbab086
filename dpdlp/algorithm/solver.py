"""The main loop, which every rank runs in step with the others."""

import math
import time
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from dpdlp.algorithm import scaling
from dpdlp.algorithm.certificates import USER_TOLERANCE, find_ray, normalise
from dpdlp.algorithm.lp import Lp, Point, Space
from dpdlp.algorithm.methods import Recipe
from dpdlp.algorithm.pace import Pace
from dpdlp.algorithm.polishing import FIRST_ATTEMPT, Polisher
from dpdlp.algorithm.run import Run, Survey
from dpdlp.algorithm.termination import Errors, Target, measure_errors
from dpdlp.device.kernels import vectors
from dpdlp.result import Progress, Status

# A search for rays costs three passes. These keep it near 1% of the work.
_RAY_INTERVAL = 400
_RAY_SEARCHES_SO_FAR = 40


class Task(NamedTuple):
    """What a solver is asked to do. `sign` is −1 where the user maximises."""

    recipe: Recipe
    target: Target
    polish: bool = False
    iteration_limit: int | None = None
    sign: float = 1.0


@dataclass
class Standing:
    """The solver's own scalars."""

    matrix_norm: float = 0.0  # a bound under the run's scaling, or 0 before there is one
    next_ray_search: int = 60
    next_polish: int = FIRST_ATTEMPT
    has_primal_ray: bool = False  # the run then seeks a feasible point, with no costs
    uncounted_products: int = 0  # those of set-up, less those before a resumption


class Solver:
    """Takes `best`, which starts as the warm start, to a verdict or a limit, a round at a time."""

    def __init__(self, space: Space, lp: Lp, task: Task) -> None:
        self.space, self.lp, self.task = space, lp, task
        self.run = Run(space, lp, task.recipe.method())
        self.best = self.run.point("best", is_cold=True)
        self.standing, self.pace = Standing(), Pace(task.iteration_limit)
        self.status: Status | None = None
        self.is_checked = False  # whether a check has followed some iterations
        self._shortfall, self._target = math.inf, task.target
        self._polisher: Polisher | None = None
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
        shard.sweep([vectors.combine(sign, -sign, lp.c, shard.aty, self.space.work(0).x)])
        return errors

    def _solve(self) -> Generator[None, None, None]:
        run, pace = self.run, self.pace
        yield from self._prepare()
        while not self.status and not pace.is_spent:
            survey = yield from pace.next_survey(run)
            self._judge(survey)
            found_primal_ray = not self.status and self._search_rays(survey)
            wants_polish = not self.status and self._wants_polish(survey)
            run.conclude(survey)
            if found_primal_ray:
                self._seek_feasible_point()
            elif wants_polish:
                yield from self._polish()
            if not self.is_checked:
                self.is_checked = True
                pace.end_round()
            if not self.status and not pace.is_spent:
                yield from pace.spend(0)
        self.status = self.status or Status.ITERATION_LIMIT

    def _prepare(self) -> Iterator[None]:
        """Judge the start, then scale and begin, unless a checkpoint has been restored."""
        run, space, standing = self.run, self.space, self.standing
        run.lp = self.lp = self.lp.measured(space.shard, run.base_metric)
        if standing.has_primal_ray:
            self._drop_costs()
        run.lp.project(space.shard, self.best, self.best)
        errors = measure_errors(space.shard, run.lp, run.metric, self.best)
        self._offer(self.best, errors)
        self._record(errors)
        if self.status or standing.matrix_norm or self.pace.is_spent:
            return
        before, norm = space.shard.products, 1.0
        if run.method.scaling is None:
            norm = yield from scaling.unscaled_norm(space)
        else:
            for _ in scaling.equilibrate(space, run.metric, run.method.scaling):
                yield from self.pace.spend(1)
        self.lp = self.lp.measured(space.shard, run.metric)
        if not 0 < self.lp.unit_weight < math.inf or not 0 < norm < math.inf:
            self.status = Status.NUMERICAL_ERROR
            return
        run.begin(self.lp, run.method, self.best, norm)
        standing.uncounted_products += space.shard.products - before
        standing.matrix_norm = norm

    def _judge(self, survey: Survey) -> None:
        for point, errors in survey.candidates:
            self._offer(point, errors)
            if self.status:
                break
        else:
            errors = survey.candidates[0].errors
            if not errors.are_finite or math.isnan(survey.merit):
                self.status = Status.NUMERICAL_ERROR
        self._record(errors)

    def _offer(self, point: Point, errors: Errors) -> None:
        """Keep a point if it is the best so far, and end the solve if it passes."""
        is_settling, judged = self.standing.has_primal_ray, point
        if is_settling:
            judged, errors = Point(point.x, self.space.zeros.y), errors._replace(dual=0.0, gap=0.0)
        shortfall = self._target.shortfall(self.space, self.run.lp, judged, errors)
        if shortfall < self._shortfall:
            self._shortfall = shortfall
            self.space.copy(point, self.best)
        if shortfall <= 1:
            self.status = Status.UNBOUNDED if is_settling else Status.OPTIMAL

    def _search_rays(self, survey: Survey) -> bool:
        """End the solve on a dual ray. Keep a primal ray, and say that one was found."""
        run, standing, iterations = self.run, self.standing, self.pace.iterations
        if iterations < standing.next_ray_search and not self.pace.is_spent:
            return False
        interval = max(min(iterations, _RAY_INTERVAL), iterations // _RAY_SEARCHES_SO_FAR)
        standing.next_ray_search = iterations + interval
        for head, tail in survey.directions:
            if kind := find_ray(self.space, run.lp, run.base_metric, head, tail):
                normalise(self.space, self.space.work(0), self.ray())
                if kind == "dual":
                    self.status = Status.INFEASIBLE
                return not self.status
        return False

    def _seek_feasible_point(self) -> None:
        """A primal ray means unbounded only with a feasible point, so look for one afresh."""
        run, self.standing.has_primal_ray = self.run, True
        self._drop_costs()
        restarts = run.counters.restarts
        run.begin(run.lp, self.task.recipe.method(), self.space.zeros, self.standing.matrix_norm)
        run.counters.restarts = restarts + 1
        self._shortfall = math.inf
        self._offer(run.anchor, measure_errors(run.shard, run.lp, run.metric, run.anchor))

    def _drop_costs(self) -> None:
        # A loose tolerance is no reason to call an infeasible problem unbounded.
        self._target = Target(min(self._target.tol, USER_TOLERANCE), math.inf, is_safe=True)
        self.run.lp = self.lp.without_costs(self.space)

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
            errors = measure_errors(run.shard, run.lp, run.metric, point)
            self._offer(point, errors)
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
