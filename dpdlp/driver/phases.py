"""Several drives that count, stop and report as one solve."""

import logging
import math
from dataclasses import replace

import numpy as np

from dpdlp.control.options import Options
from dpdlp.driver.checkpoints import Phase
from dpdlp.driver.rounds import Job, drive
from dpdlp.io.solution.vectors import ArrayVectors, Vectors
from dpdlp.problem.source import Source
from dpdlp.result import Progress, Result, Status

# So far out along a ray that one step cannot turn the iterate measurably away from it.
_FAR = 1e30


def far_along(dual_ray: np.ndarray, source: Source) -> np.ndarray:
    """A y far out along a dual ray. A maximisation's y has the other sign from its rays."""
    return (-_FAR if source.maximize else _FAR) * (dual_ray / abs(dual_ray).max())


def shortfall(found: Result | Progress, options: Options) -> float:
    """The worst of the three errors, in units of its tolerance."""
    errors = np.array([found.primal_residual, found.dual_residual, found.gap])
    worst = (errors / [options.tol, options.tol, options.gap_tol or options.tol]).max()
    return math.inf if math.isnan(worst) else float(worst)


class PhasedSolve:
    """The phases of one solve of `source`, the user's problem. They write no output.

    `phase` holds the counts so far, and `history` the records of all phases.
    """

    def __init__(self, job: Job, source: Source) -> None:
        self.options, self.stop, self.source = job.options, job.stop, source
        self.phase = job.phase
        self.history: list[Progress] = []
        self._job = job

    @property
    def limit_reached(self) -> Status | None:
        limit = self.options.iteration_limit
        is_spent = limit is not None and self.phase.iterations >= limit
        return self.stop.status or (Status.ITERATION_LIMIT if is_spent else None)

    def run(self, source: Source, start: Vectors | None, options: Options, phase: Phase) -> Result:
        """Drive one phase, which goes on from its checkpoint if that is the latest."""
        callback = None if self.stop.is_requested else options.callback
        options = replace(options, output=None, callback=callback)
        result = self._drive(self._job._replace(options=options, phase=phase), source, start)
        if result.history:
            first = result.history[0].iterations
            self.history = [record for record in self.history if record.iterations < first]
            self.history += result.history
        return result

    def iterate(self, start: Vectors | None) -> Result:
        """Work on the user's problem until a verdict or a limit."""
        return self.run(self.source, start, self.options, self._next_phase())

    def judge(self, point: Vectors | None, *, calls_back: bool = True) -> Result:
        """Test a point on the user's problem. Any status but a verdict means that it failed."""
        options = self._brief_options(0)
        if calls_back:
            options = replace(options, callback=self.options.callback)
        return self.run(self.source, point, options, self._next_phase())

    def try_ray(self, ray: np.ndarray, judged: Result) -> Result | None:
        """`judged` as `infeasible`, if one iteration from far along `ray` finds a certificate."""
        if self.limit_reached:
            return None
        job = self._job._replace(
            options=self._brief_options(1), phase=self._next_phase(), show=lambda record: None
        )
        start = ArrayVectors({"y": far_along(ray, self.source)})
        found = self._drive(job, self.source, start)
        if found.dual_ray is None:
            return None
        counts = {"iterations": self.phase.iterations, "kkt_passes": self.phase.kkt_passes}
        self.history.append(replace(self.history[-1], seconds=self.stop.seconds, **counts))
        return replace(
            judged,
            status=Status.INFEASIBLE,
            objective=math.nan,
            dual_objective=math.nan,
            dual_ray=found.dual_ray,
            _notes=found._notes,
        )

    def concluded(self, result: Result) -> Result:
        """`result` with the counts, history and time of the whole solve."""
        return replace(
            result,
            iterations=self.phase.iterations,
            kkt_passes=self.phase.kkt_passes,
            history=self.history,
            solve_time=self.stop.seconds,
        )

    def _drive(self, job: Job, source: Source, start: Vectors | None) -> Result:
        result = drive(job, source, start)
        self._job = self._job._replace(log_level=logging.DEBUG)
        if result.history:  # which a flaw in the bounds leaves empty
            self.phase = Phase(result.iterations, result.kkt_passes, result.history[-1].restarts)
        return result

    def _next_phase(self) -> Phase:
        return Phase(self.phase.iterations, self.phase.kkt_passes, self.phase.restarts)

    def _brief_options(self, iterations: int) -> Options:
        limit = self.phase.iterations + iterations
        return replace(
            self.options, iteration_limit=limit, checkpoint=None, output=None, callback=None
        )
