"""The extragradient step, as compared in Applegate et al. (2021) §4.3."""

from dataclasses import dataclass

from dpdlp.algorithm.core.lp import Point
from dpdlp.algorithm.core.run import Run
from dpdlp.algorithm.published.averaged import safe_step
from dpdlp.device.kernel import Call
from dpdlp.device.kernels import steps, vectors
from dpdlp.device.kernels.vectors import copy


@dataclass
class ExtragradientTrial:
    """With F = (c − Aᵀy, Ax): from z along F(z) to z̃, then from z along F(z̃) to z⁺."""

    def attempt(self, run: Run) -> tuple[float, str]:
        shard, metric, (x, y) = run.shard, run.metric, run.current
        middle, new, old = run.point("middle"), run.point("trial"), run.point("products")
        shard.ensure_aty(y)

        primal, first_dual = self._halves(run, middle, old)
        first_primal = vectors.distance(metric.x, middle.x, x)
        shard.sweep(
            [primal, first_primal, copy(x, shard.x_in)], [first_dual, copy(shard.ax, old.y)]
        )

        primal, dual = self._halves(run, new, run.space.scratch)
        columns = steps.movement(metric.x, new.x, middle.x, old.x, shard.aty)
        rows = steps.movement(metric.y, new.y, middle.y, old.y, shard.ax)
        shard.sweep([primal, columns, copy(middle.x, shard.x_in)], [dual, rows], dual=new.y)

        x_first, y_first, x_second, y_second = shard.reduce(first_primal, first_dual, columns, rows)
        return safe_step(
            run,
            x_first.squared + x_second.squared,
            y_first.squared + y_second.squared,
            y_second.interaction - x_second.interaction,
        ), "middle"

    def _halves(self, run: Run, new: Point, saved: Point) -> tuple[Call, Call]:
        shard, lp, metric, (x, y) = run.shard, run.lp, run.metric, run.current
        primal_step, dual_step = run.counters.primal_step, run.counters.dual_step
        return (
            steps.primal_step(
                primal_step, 0, *lp.columns, metric.x, shard.aty, x, new.x, shard.x_in, saved.x
            ),
            steps.dual_step(dual_step, *lp.rows, metric.y, shard.ax, y, new.y, shard.y_in),
        )
