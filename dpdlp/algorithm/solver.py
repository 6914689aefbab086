"""The main loop, which every rank runs in step with the others."""

import math
import time
from collections.abc import Generator, Iterator
from typing import NamedTuple

from dpdlp.algorithm.checks.certificates import Ray, normalise
from dpdlp.algorithm.checks.termination import Target
from dpdlp.algorithm.core import scaling
from dpdlp.algorithm.core.budget import IterationBudget
from dpdlp.algorithm.core.lp import Lp, Point, Space
from dpdlp.algorithm.core.residuals import Errors
from dpdlp.algorithm.core.run import Check, LearntSteps, Run
from dpdlp.algorithm.judge import Judge
from dpdlp.algorithm.methods import Recipe
from dpdlp.algorithm.side_jobs.feasibility import FeasibilityRun
from dpdlp.algorithm.side_jobs.mending import Mender
from dpdlp.algorithm.side_jobs.polishing import Polisher
from dpdlp.algorithm.side_jobs.pricing import Pricer
from dpdlp.algorithm.side_jobs.ray_search import RaySearch
from dpdlp.algorithm.side_jobs.sharpening import Sharpener
from dpdlp.result import Progress, Status
from dpdlp.shard.vector import Vector


class Task(NamedTuple):
    """What a solver is asked to do. `sign` is −1 where the user maximises."""

    recipe: Recipe
    target: Target
    polish: bool = False
    iteration_limit: int | None = None
    sign: float = 1.0


class EarlierSolve(NamedTuple):
    """What a solver takes over from the one before it on the same shard."""

    points: dict[str, Point]
    matrix_norm: float = 0.0  # under the scaling that is among the points, if any is
    steps: LearntSteps | None = None
    uses_steps: bool = False  # which otherwise pass on to the next, if this solver takes none


class Solver:
    """Takes `judge.best`, the warm start, to a verdict or a limit, a round at a time."""

    def __init__(
        self, space: Space, lp: Lp, task: Task, earlier: EarlierSolve | None = None
    ) -> None:
        self.space, self.lp, self.task, self.earlier = space, lp, task, earlier or EarlierSolve({})
        self.run = Run(space, lp, task.recipe.method(), points=self.earlier.points)
        self.run.tolerance = task.target.tol
        self.budget = IterationBudget(task.iteration_limit)
        self.judge = Judge(self.run, self.budget, task.target)
        self.ray_search = RaySearch()
        self.sharpener = Sharpener(self.run, task.recipe)
        side_run = FeasibilityRun(self.run, task.recipe, task.target, self.budget)
        self.polisher = Polisher(self.run, side_run, task.target.gap_tol)
        self.mender = Mender(self.run, side_run, self.judge)
        self.pricer = Pricer(self.run, side_run, self.judge)
        self.uncounted_products = 0  # those of set-up, less those before a resumption
        self.is_checked = False  # whether a check has followed some iterations
        self._records: list[Progress] = []
        self._started = 0.0
        self._rounds = self._solve()

    @property
    def status(self) -> Status | None:
        return self.judge.status

    @property
    def is_scaled(self) -> bool:
        return self.run.matrix_norm > 0

    @property
    def kkt_passes(self) -> int:
        if not self.is_scaled:
            return 1 + max(-self.uncounted_products, 0) // 2
        return (self.space.shard.products - self.uncounted_products + 1) // 2

    def advance(self, length: int, seconds: float) -> list[Progress]:
        """Run about `length` iterations, `seconds` into the solve. Return their checks."""
        self._started = time.perf_counter() - seconds
        self.budget.start_round(length)
        next(self._rounds, None)
        records, self._records = self._records, []
        return records

    def close(self) -> None:
        """End the main loop, whose frame would keep the solver alive."""
        self._rounds.close()

    def ray(self) -> Point:
        return self.run.point("ray", is_cold=True)

    def _solve(self) -> Generator[None, None, None]:
        run, budget, judge = self.run, self.budget, self.judge
        yield from self._start()
        while not judge.status and not budget.is_spent:
            check = yield from budget.run_to_check(run)
            self._record(judge.examine(check))
            side_job = None if judge.status else self._choose_side_job(check)
            run.restart_or_resume(check)
            yield from side_job or ()
            if not self.is_checked:
                self.is_checked = True
                budget.end_round()
            if not judge.status and not budget.is_spent:
                yield from budget.spend(0)
        judge.status = judge.status or Status.ITERATION_LIMIT

    def _start(self) -> Iterator[None]:
        """Judge the start, then scale and begin, unless a checkpoint has been restored."""
        run, shard, judge, earlier = self.run, self.space.shard, self.judge, self.earlier
        self.lp = self.lp.measured(shard, run.base_metric)
        self._set_problems()
        run.lp.project(shard, judge.best, judge.best)
        self._record(judge.offer(judge.best))
        if judge.status or self.is_scaled or self.budget.is_spent:
            return
        before, norm = shard.products, earlier.matrix_norm
        if not norm:
            norm = yield from self._scale()
            self.lp = self.lp.measured(shard, run.base_metric)
        if not 0 < self.lp.unit_weight < math.inf or not 0 < norm < math.inf:
            judge.status = Status.NUMERICAL_ERROR
            return
        self._set_problems()
        steps = earlier.steps if earlier.uses_steps else None
        run.begin(run.lp, run.method, judge.best, norm, steps)
        self.uncounted_products += shard.products - before

    def _scale(self) -> Generator[None, None, float]:
        """Return a bound on the norm of the matrix under the run's scaling."""
        run = self.run
        if run.method.scaling is None:
            return (yield from scaling.unscaled_norm(self.space))
        for _ in scaling.equilibrate(self.space, self.lp, run.metric, run.method.scaling):
            yield from self.budget.spend(1)
        return 1.0

    def _set_problems(self) -> None:
        """Choose the problem that points are judged on, and the one that the run works on."""
        self.judge.set_problem(self.lp, self.mender.has_mended)
        self.run.lp = self.mender.mended(self.judge.lp)

    def _choose_side_job(self, check: Check) -> Iterator[None] | None:
        """Look at a check before the run moves on. Return what is to be done once it has."""
        run, judge, candidate = self.run, self.judge, check.candidates[0]
        if self.pricer.takes(candidate, self.budget):
            return self._price()
        if self.ray_search.is_due(check, self.budget):
            ray = self.ray_search.search(run, judge.lp, check)
            job = self._weigh(ray, candidate.point.x) if ray else None
            if job or judge.status:
                return job
            if self.sharpener.takes(candidate, self.budget):
                return self._sharpen()
        if self.task.polish and not judge.has_primal_ray and self.polisher.takes(check):
            return self._polish()
        return None

    def _sharpen(self) -> Iterator[None]:
        ray = yield from self.sharpener.sharpen(self.judge.lp, self.budget)
        if ray:
            yield from self._weigh(ray, self.run.anchor.x) or ()

    def _polish(self) -> Iterator[None]:
        self._offer((yield from self.polisher.polish()))

    def _price(self) -> Iterator[None]:
        """Where the mended problem's optimum fails whatever its y, the ray stands after all."""
        judge, is_solved = self.judge, self.judge.is_at_mended_optimum
        if not judge.has_primal_ray:
            point = yield from self.pricer.price(self.budget.iterations // (1 if is_solved else 4))
            if point is None:
                return
            self._offer(point)
        if is_solved and not judge.status:
            judge.status = Status.INFEASIBLE

    def _offer(self, point: Point | None) -> None:
        """Offer a side job's point, which is recorded only if it passes."""
        if point:
            errors = self.judge.offer(point)
            if self.judge.status:
                self._record(errors)

    def _weigh(self, ray: Ray, x: Vector) -> Iterator[None] | None:
        """Keep a ray, which may be the verdict. Otherwise return what is to be done about it."""
        normalise(self.space, ray.vector, self.ray().y if ray.is_dual else self.ray().x)
        if not ray.is_dual:
            return self._seek_feasible_point()
        is_slight = self.mender.is_slight(ray, x)
        if is_slight and self.mender.has_mended:
            return None
        if is_slight or self.judge.is_feasible(x):
            self.mender.take(x)
            return self._mend()
        self.judge.status = Status.INFEASIBLE
        return None

    def _mend(self) -> Iterator[None]:
        if start := (yield from self.mender.mend(self.budget.iterations)):
            self._begin_again(start)
        elif not self.budget.is_spent:
            self.judge.status = Status.INFEASIBLE

    def _seek_feasible_point(self) -> Iterator[None]:
        self.judge.note_primal_ray()
        self._begin_again(self.space.zeros)
        yield from ()

    def _begin_again(self, start: Point) -> None:
        run, restarts = self.run, self.run.counters.restarts
        self._set_problems()
        run.begin(run.lp, self.task.recipe.method(), start, run.matrix_norm)
        run.counters.restarts = restarts + 1
        self.judge.offer(run.anchor)

    def _record(self, errors: Errors) -> None:
        sign, counters = self.task.sign, self.run.counters
        self._records.append(
            Progress(
                self.budget.iterations,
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
