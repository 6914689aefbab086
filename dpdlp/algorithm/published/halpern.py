"""Reflected PDHG under Halpern's anchor: Chen et al. (2025), (3.1) and Algorithm 2.2."""

import math
from dataclasses import dataclass

from dpdlp.algorithm.core.lp import Point
from dpdlp.algorithm.core.residuals import errors_from, sweep_errors
from dpdlp.algorithm.core.run import Candidate, Run, Survey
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
            movement = run.shard.reduce(*sweep_step(run, self._bar(run), run.space.work(0).x))
            run.counters.first_merit = fixed_point_residual(run.counters, *movement)
            run.counters.count(1)
            self.resume(run)
            count -= 1
        if count:
            repeat_constant_steps(run, steps.HALPERN, count, self.reflection, run.anchor)

    def survey(self, run: Run) -> Survey:
        shard, bar = run.shard, self._bar(run)
        primal, dual, rows, columns, primal_moved, dual_moved = shard.reduce(
            *sweep_step(run, bar, run.space.work(0).x),
            *sweep_errors(shard, run.lp, run.metric, bar),
            *run.space.apply(vectors.distance, run.metric, bar, run.anchor),
        )
        merit = fixed_point_residual(run.counters, primal, dual)
        if run.counters.inner == 0:
            run.counters.first_merit = merit
        run.counters.count(1)
        return Survey(
            [Candidate(bar, errors_from(run.lp, rows, columns))],
            merit,
            math.sqrt(primal_moved.squared),
            math.sqrt(dual_moved.squared),
            [(bar, run.current), (bar, run.anchor), (bar, run.space.zeros)],
        )

    def resume(self, run: Run) -> None:
        points = run.anchor, self._bar(run), run.current
        run.space.apply(steps.halpern_blend, run.counters.inner - 1, self.reflection, *points)

    def restart(self, run: Run, survey: Survey) -> None:
        """The next step measures the first merit, under the new weight."""

    def _bar(self, run: Run) -> Point:
        return run.space.work(3)
