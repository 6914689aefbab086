"""Several drives that count, stop and report as one solve."""

import math
from dataclasses import replace

import numpy as np

from dpdlp.cluster.driver import Job, Leg, drive
from dpdlp.io.vectors import ArrayVectors, Vectors
from dpdlp.options import Options
from dpdlp.result import Progress, Result, Status
from dpdlp.source import Source

# So far out along a ray that one step cannot turn the iterate measurably away from it.
FAR = 1e30


def shortfall(found: Result | Progress, options: Options) -> float:
    """The worst of the three errors, in units of its tolerance."""
    errors = np.array([found.primal_residual, found.dual_residual, found.gap])
    worst = (errors / [options.tol, options.tol, options.gap_tol or options.tol]).max()
    return math.inf if math.isnan(worst) else float(worst)


class Course:
    """The legs of one solve of `source`, the user's problem. They write no output.

    `leg` holds the counts so far, and `history` the records of all legs.
    """

    def __init__(self, job: Job, source: Source) -> None:
        self.options, self.stop, self.source = job.options, job.stop, source
        self.leg = job.leg
        self.history: list[Progress] = []
        self._job = job

    @property
    def limit_reached(self) -> Status | None:
        limit = self.options.iteration_limit
        is_spent = limit is not None and self.leg.iterations >= limit
        return self.stop.status or (Status.ITERATION_LIMIT if is_spent else None)

    def run(self, source: Source, start: Vectors | None, options: Options, leg: Leg) -> Result:
        """Drive one leg, which goes on from its checkpoint if that is the latest."""
        callback = None if self.stop.is_requested else options.callback
        options = replace(options, output=None, callback=callback)
        result = drive(self._job._replace(options=options, leg=leg), source, start)
        if result.history:
            first = result.history[0].iterations
            self.history = [record for record in self.history if record.iterations < first]
            self.history += result.history
            self.leg = Leg(result.iterations, result.kkt_passes, result.history[-1].restarts)
        return result

    def iterate(self, start: Vectors | None) -> Result:
        """Work on the user's problem until a verdict or a limit."""
        return self.run(self.source, start, self.options, Leg(*self.leg[:3]))

    def judge(self, point: Vectors | None, *, is_quiet: bool = False) -> Result:
        """Test a point on the user's problem. Any status but a verdict means that it failed."""
        return self._look(point, 0, is_quiet)

    def try_ray(self, ray: np.ndarray) -> Result | None:
        """The verdict, if one iteration from far along this dual ray finds a certificate."""
        if self.limit_reached:
            return None
        sign = -1.0 if self.source.maximize else 1.0
        history = self.history
        result = self._look(ArrayVectors({"y": sign * FAR * (ray / abs(ray).max())}), 1, False)
        if result.status is Status.INFEASIBLE:
            return result
        self.history = history
        return None

    def concluded(self, result: Result) -> Result:
        """`result` with the counts, history and time of the whole solve."""
        return replace(
            result,
            iterations=self.leg.iterations,
            kkt_passes=self.leg.kkt_passes,
            history=self.history,
            solve_time=self.stop.seconds,
        )

    def _look(self, point: Vectors | None, iterations: int, is_quiet: bool) -> Result:
        options = replace(
            self.options,
            iteration_limit=self.leg.iterations + iterations,
            checkpoint=None,
            callback=None if is_quiet else self.options.callback,
        )
        return self.run(self.source, point, options, Leg(*self.leg[:3]))
