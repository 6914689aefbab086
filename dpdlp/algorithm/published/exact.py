"""HPR with T₁ = 0, for rows that are all equalities: Chen et al. (2025), (2.13) and (2.14)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from dpdlp.algorithm.core.lp import Point
from dpdlp.algorithm.core.lsqr import Multipliers, System, solve_for_multipliers
from dpdlp.algorithm.core.residuals import errors_from, sweep_errors
from dpdlp.algorithm.core.run import Candidate, Check, Run
from dpdlp.device.kernels import krylov, steps, vectors


@dataclass
class ExactHalpern:
    """Halpern's iteration with ȳ = y + (AAᵀ)⁻¹(b − A(2x̄ − x))/σ, where σ is the primal step.

    Where the rows contradict each other, the part of b that no x reaches gets PDHG's dual step,
    so that y runs off along a ray. `drift` is the length of those steps since the anchor.
    """

    drift: float = 0.0

    def begin(self, run: Run, matrix_norm: float) -> None:
        run.counters.step_size = 1 / matrix_norm

    def prepare(self, run: Run) -> Iterator[None]:
        """Make the candidate (x̄, ȳ). The points "pull" and "drift" get σAᵀ(ȳ − y) and any drift."""
        shard, lp, counters, (x, y) = run.shard, run.lp, run.counters, run.current
        basis, direction, bar = run.space.scratch, run.space.products, run.space.candidate
        solution, spare = (run.point(name, is_cold=True) for name in ("pull", "drift"))
        row_steps, sigma, zeros = spare.y, counters.primal_step, run.space.zeros
        shard.ensure_aty(y)
        primal = steps.primal_step(
            sigma, 1, *lp.columns, run.metric.x, shard.aty, x, bar.x, shard.x_in, spare.x
        )
        residual = krylov.bidiagonalise(-1, -1, row_steps, shard.ax, basis.y)
        rows = [
            vectors.project_dual(*lp.rows, run.metric.y, row_steps),  # zero on a free row
            vectors.project_primal(*lp.rows, shard.ax, basis.y),
            residual,
            krylov.scale_by_steps(row_steps, basis.y, shard.y_in),
        ]
        shard.sweep([primal], rows, dual=basis.y)
        is_solved = yield from solve_for_multipliers(
            System(shard, run.metric.x, basis.x, direction.x, solution.x, row_steps, basis.y),
            Multipliers(solution.y, direction.y, bar.y),
            zeros,
            math.sqrt(shard.reduce(residual)[0].squared),
            1 / counters.step_size,
        )
        shard.sweep(rows=[vectors.combine(1, 1 / sigma, y, bar.y, bar.y)])
        if not is_solved:
            reached = [
                vectors.combine(2, -1, bar.x, x, spare.x),
                vectors.combine(1, 1, spare.x, solution.x, shard.x_in),
            ]
            dual = steps.dual_step(
                counters.dual_step, *lp.rows, run.metric.y, shard.ax, zeros.y, spare.y, basis.y
            )
            shard.sweep(reached, [dual, vectors.combine(1, 1, bar.y, spare.y, bar.y)])
            self.drift += math.sqrt(shard.reduce(dual)[0].squared)

    def advance(self, run: Run, count: int) -> None:
        if run.counters.inner == 0:
            run.counters.first_merit = _merit(run)
        run.counters.count(1)
        self.resume(run)

    def check(self, run: Run) -> Check:
        shard, space, metric, counters = run.shard, run.space, run.metric, run.counters
        bar, pull, merit = space.candidate, space.scratch.x, _merit(run)
        if counters.inner == 0:
            counters.first_merit = merit
        counters.count(1)
        moved = vectors.distance(metric.x, bar.x, run.anchor.x)
        pulled = vectors.distance(metric.x, pull, space.zeros.x)
        shard.sweep(rows=[vectors.combine(1, -1, bar.y, run.anchor.y, shard.y_in)])
        shard.sweep([moved, vectors.multiply(1, metric.x, shard.aty, pull), pulled])
        primal, dual, rows, columns = shard.reduce(
            moved, pulled, *sweep_errors(shard, run.lp, metric, bar)
        )
        dual_distance = counters.step_size * math.sqrt(dual.squared)
        directions = [(bar, run.current), (bar, run.anchor), (bar, space.zeros)]
        if self.drift:  # which is free of the noise in the rest of a step
            directions.insert(0, (Point(space.zeros.x, run.point("drift").y), space.zeros))
        return Check(
            [Candidate(bar, errors_from(run.lp, rows, columns))],
            merit,
            math.sqrt(primal.squared),
            math.hypot(dual_distance, self.drift),
            directions,
            suspects_ray=self.drift > dual_distance,  # the weight is then about to soar
        )

    def resume(self, run: Run) -> None:
        points = run.anchor, run.space.candidate, run.current
        run.space.apply(steps.halpern_blend, run.counters.inner - 1, 1, *points)

    def restart(self, run: Run, check: Check) -> None:
        self.drift = 0.0


def _merit(run: Run) -> float:
    """‖Δx/√σ + √σ·AᵀΔy‖, of the step just prepared."""
    bar, ahead = run.space.candidate, run.space.scratch.x
    length = vectors.distance(run.metric.x, ahead, run.current.x)
    run.shard.sweep([vectors.combine(1, 1, bar.x, run.point("pull").x, ahead), length])
    return math.sqrt(run.shard.reduce(length)[0].squared / run.counters.primal_step)
