"""PDLP's frame: steps, their weighted average, and restarts to the better of the two."""

import math
from dataclasses import dataclass
from typing import Protocol

from dpdlp.algorithm.core.lp import Point
from dpdlp.algorithm.core.run import Check, Run
from dpdlp.algorithm.core.scaling import largest_entry
from dpdlp.algorithm.core.step import repeat_constant_steps, sweep_step
from dpdlp.algorithm.published.online import OnlinePreconditioner
from dpdlp.device.kernels import steps, vectors

_MOST_REJECTIONS = 60  # in a row; by then the numbers are not finite, and the check will say so


class Trial(Protocol):
    """A kind of step."""

    def attempt(self, run: Run) -> tuple[float, str]:
        """Step to "trial". Return the largest safe step size, and the point to average."""
        ...


class Merit(Protocol):
    """A measure of the distance from optimal."""

    def check(self, run: Run, points: list[Point]) -> Check:
        """Evaluate the points, and put first the one with the least merit."""
        ...

    def at_anchor(self, run: Run, check: Check) -> float:
        """The merit of the point just restarted to, under the new weight."""
        ...


@dataclass
class PdhgTrial:
    online: OnlinePreconditioner | None = None

    def attempt(self, run: Run) -> tuple[float, str]:
        rows = self.online.watch(run) if self.online else []
        calls = sweep_step(run, run.point("trial"), run.point("products").x, rows)
        primal, dual = run.shard.reduce(*calls)
        return safe_step(run, primal.squared, dual.squared, primal.interaction), "trial"


def safe_step(run: Run, primal_squared: float, dual_squared: float, interaction: float) -> float:
    """Applegate et al. (2021), equation (5), with the absolute value that Algorithm 2 omits."""
    weight = run.counters.primal_weight
    movement = weight * primal_squared + dual_squared / weight
    return movement / (2 * abs(interaction)) if interaction and movement else math.inf


@dataclass
class Averaged:
    """Applegate et al. (2021), Algorithms 1 and 2."""

    trial: Trial
    merit: Merit
    is_adaptive: bool
    step_sum: float = 0.0
    attempts: int = 0

    def begin(self, run: Run, matrix_norm: float) -> None:
        run.counters.step_size = 0.9 / matrix_norm
        if self.is_adaptive:
            run.counters.step_size = 1 / (largest_entry(run.space, run.metric) or 1.0)
        run.space.copy(run.anchor, run.point("average"))
        if self._online:
            self._online.begin(run)

    def advance(self, run: Run, count: int) -> None:
        if isinstance(self.trial, PdhgTrial) and not self.is_adaptive and not self._online:
            repeat_constant_steps(run, steps.AVERAGED, count, 0.0, run.point("average"))
            return
        for _ in range(count):
            self._step(run)

    def check(self, run: Run) -> Check:
        before, average = run.space.candidate, run.point("average")
        run.space.copy(run.current, before)
        self.advance(run, 1)
        directions = [(run.current, before), (average, run.anchor), (run.current, run.space.zeros)]
        # The current point goes last, so that its Aᵀy is there for the next step.
        return self.merit.check(run, [average, run.current])._replace(directions=directions)

    def resume(self, run: Run) -> None:
        """The check left nothing half done."""

    def restart(self, run: Run, check: Check) -> None:
        self.step_sum = 0.0
        run.space.copy(run.anchor, run.point("average"))
        run.counters.first_merit = self.merit.at_anchor(run, check)

    @property
    def _online(self) -> OnlinePreconditioner | None:
        return getattr(self.trial, "online", None)

    def _step(self, run: Run) -> None:
        counters = run.counters
        for _ in range(_MOST_REJECTIONS):
            taken = counters.step_size
            limit, averaged = self.trial.attempt(run)
            if not self.is_adaptive or not limit > 0:
                break
            self.attempts += 1
            count = self.attempts + 1
            counters.step_size = min((1 - count**-0.3) * limit, (1 + count**-0.6) * taken, 1e100)
            if taken <= limit:
                break
        self.step_sum += taken
        share = taken / self.step_sum
        average = run.point("average")
        run.space.apply(vectors.combine, 1 - share, share, average, run.point(averaged), average)
        if self._online:
            self._online.learn(run)
        run.swap("current", "trial")
        counters.count(1)
