"""Reflected PDHG under Halpern's anchor: Chen et al. (2025), (3.1) and Algorithm 2.2."""

import math
from dataclasses import dataclass

from dpdlp.algorithm.core.residuals import errors_from, sweep_errors
from dpdlp.algorithm.core.run import Candidate, Check, Run
from dpdlp.algorithm.core.step import fixed_point_residual, repeat_constant_steps, sweep_step
from dpdlp.device.kernels import steps, vectors


@dataclass
class Halpern:
    """w ← (k+1)/(k+2) · (w̄ + γ(w̄ − w)) + w⁰/(k+2). Only w̄ is within the bounds, and is tested."""

    step_share: float
    reflection: float = 1.0

    def begin(self, run: Run, matrix_norm: float) -> None:
        run.counters.step_size = self.step_share / matrix_norm

    def advance(self, run: Run, count: int) -> None:
        if run.counters.inner == 0:
            movement = run.shard.reduce(*sweep_step(run, run.space.candidate, run.space.scratch.x))
            run.counters.first_merit = fixed_point_residual(run.counters, *movement)
            run.counters.count(1)
            self.resume(run)
            count -= 1
        if count:
            repeat_constant_steps(run, steps.HALPERN, count, self.reflection, run.anchor)

    def check(self, run: Run) -> Check:
        shard, bar = run.shard, run.space.candidate
        primal, dual, rows, columns, primal_moved, dual_moved = shard.reduce(
            *sweep_step(run, bar, run.space.scratch.x),
            *sweep_errors(shard, run.lp, run.metric, bar),
            *run.space.apply(vectors.distance, run.metric, bar, run.anchor),
        )
        merit = fixed_point_residual(run.counters, primal, dual)
        if run.counters.inner == 0:
            run.counters.first_merit = merit
        run.counters.count(1)
        return Check(
            [Candidate(bar, errors_from(run.lp, rows, columns))],
            merit,
            math.sqrt(primal_moved.squared),
            math.sqrt(dual_moved.squared),
            [(bar, run.current), (bar, run.anchor), (bar, run.space.zeros)],
        )

    def resume(self, run: Run) -> None:
        points = run.anchor, run.space.candidate, run.current
        run.space.apply(steps.halpern_blend, run.counters.inner - 1, self.reflection, *points)

    def restart(self, run: Run, check: Check) -> None:
        """The next step measures the first merit, under the new weight."""
