"""Peaceman–Rachford with ergodic averaging: Chen et al. (2025), Algorithm 3.1."""

import math
from dataclasses import dataclass

from dpdlp.algorithm.core.residuals import errors_from, sweep_errors
from dpdlp.algorithm.core.run import Candidate, Check, Run
from dpdlp.algorithm.core.step import fixed_point_residual, repeat_constant_steps
from dpdlp.device.kernel import Call
from dpdlp.device.kernels import steps, vectors


@dataclass
class Ergodic:
    """w ← 2w̄ − w. The mean of the w̄ is tested.

    The merit is the mean of w̄ − w, which telescopes to (w − w⁰)/2k. Where the step is affine,
    that is HPR's own residual (Corollary 3.6).
    """

    step_share: float

    def begin(self, run: Run, matrix_norm: float) -> None:
        run.counters.step_size = self.step_share / matrix_norm
        run.space.copy(run.anchor, run.point("average"))

    def advance(self, run: Run, count: int) -> None:
        if run.counters.inner == 0:
            repeat_constant_steps(run, steps.AVERAGED, 1, 1.0, run.point("average"))
            movement = run.shard.reduce(*self._sweep_movement(run))
            run.counters.first_merit = fixed_point_residual(run.counters, *movement) / 2
            count -= 1
        if count:
            repeat_constant_steps(run, steps.AVERAGED, count, 1.0, run.point("average"))

    def check(self, run: Run) -> Check:
        self.advance(run, 1)
        shard, average = run.shard, run.point("average")
        primal, dual, rows, columns, primal_moved, dual_moved = shard.reduce(
            *self._sweep_movement(run),
            *sweep_errors(shard, run.lp, run.metric, average),
            *run.space.apply(vectors.distance, run.metric, average, run.anchor),
        )
        return Check(
            [Candidate(average, errors_from(run.lp, rows, columns))],
            fixed_point_residual(run.counters, primal, dual) / (2 * run.counters.inner),
            math.sqrt(primal_moved.squared),
            math.sqrt(dual_moved.squared),
            [(run.current, run.anchor), (average, run.anchor), (average, run.space.zeros)],
        )

    def resume(self, run: Run) -> None:
        """The check left nothing half done."""

    def restart(self, run: Run, check: Check) -> None:
        """The average is at the anchor already."""

    def _sweep_movement(self, run: Run) -> list[Call]:
        shard, metric, anchor, (x, y) = run.shard, run.metric, run.anchor, run.current
        dual = vectors.distance(metric.y, y, anchor.y)
        shard.sweep(rows=[dual, vectors.combine(1, -1, y, anchor.y, shard.y_in)])
        primal = steps.movement(metric.x, anchor.x, x, run.space.zeros.x, shard.aty)
        shard.sweep([primal])
        return [primal, dual]
