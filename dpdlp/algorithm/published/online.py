"""Online preconditioning: Lu and Zhang (2025), Algorithm 1, with AdaGrad."""

import math
from dataclasses import dataclass

from dpdlp.algorithm.core.run import Run
from dpdlp.device.kernel import Call
from dpdlp.device.kernels import online
from dpdlp.device.kernels.vectors import copy

_LEAST_FACTOR = 0.1


@dataclass
class OnlinePreconditioner:
    """Learns a factor on each coordinate's step, from the normalised loss of every `period`-th.

    The factors multiply the run's metric, so the step-size test sees them. The paper has no
    safeguards; here factors are clamped, and an update whose norm is zero is skipped.
    """

    rate: float
    period: int
    largest_factor: float

    def begin(self, run: Run) -> None:
        run.space.copy(run.metric, run.point("base", is_cold=True))
        run.space.copy(run.space.zeros, run.point("squares", is_cold=True))

    def watch(self, run: Run) -> list[Call]:
        """Row calls that keep what `learn` needs of the coming step."""
        return [copy(run.shard.ax, run.point("products").y)] if self._is_due(run) else []

    def learn(self, run: Run) -> None:
        """Learn from the step from "current" to "trial"."""
        if not self._is_due(run):
            return
        shard, lp, feedback = run.shard, run.lp, run.space.scratch
        base, old, new = run.point("base"), run.point("products"), run.point("trial")
        primal = online.primal_feedback(*lp.columns, base.x, old.x, new.x, feedback.x)
        dual = online.dual_feedback(*lp.rows, base.y, shard.ax, old.y, new.y, feedback.y)
        shard.sweep([primal, copy(run.current.x, shard.x_in)], [dual])
        norms = [sums.norm for sums in shard.reduce(primal, dual)]
        sides = zip(norms, base, feedback, run.point("squares"), run.metric, strict=True)
        limits = _LEAST_FACTOR, self.largest_factor
        updates = [
            [online.adagrad(self.rate, norm, *limits, *arrays)] if 0 < norm < math.inf else []
            for norm, *arrays in sides
        ]
        shard.sweep(updates[0], updates[1])

    def _is_due(self, run: Run) -> bool:
        return run.counters.iterations % self.period == 0
