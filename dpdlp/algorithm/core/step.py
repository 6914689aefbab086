"""The PDHG step, in the forms that methods share."""

import math
from collections.abc import Sequence
from typing import Any

from dpdlp.algorithm.core.lp import Point
from dpdlp.algorithm.core.run import Counters, Run
from dpdlp.device.kernel import Call
from dpdlp.device.kernels import steps


def repeat_constant_steps(
    run: Run, kernels: steps.ConstantStep, count: int, reflection: float, companion: Point
) -> None:
    """Fused steps of `run.current`. `companion` is their anchor, or their average."""
    shard, lp, metric, counters, (x, y) = run.shard, run.lp, run.metric, run.counters, run.current
    primal = kernels[0](
        counters.inner, counters.primal_step, reflection,
        *lp.columns, metric.x, companion.x, x, shard.aty, shard.x_in,
    )  # fmt: skip
    dual = kernels[1](
        counters.inner, counters.dual_step, reflection,
        *lp.rows, metric.y, companion.y, y, shard.ax, shard.y_in,
    )  # fmt: skip
    shard.repeat_steps(count, primal, dual, y)
    counters.count(count)


def sweep_step(run: Run, new: Point, old_aty: Any, rows: Sequence[Call] = ()) -> list[Call]:
    """One step from `run.current` to `new`, with the sums of its primal and dual movement."""
    shard, lp, metric, counters, (x, y) = run.shard, run.lp, run.metric, run.counters, run.current
    shard.ensure_aty(y)
    primal = steps.primal_step(
        counters.primal_step, 1, *lp.columns, metric.x, shard.aty, x, new.x, shard.x_in, old_aty
    )
    dual = steps.dual_step(counters.dual_step, *lp.rows, metric.y, shard.ax, y, new.y, shard.y_in)
    shard.sweep([primal], [dual, *rows], dual=new.y)
    movement = steps.movement(metric.x, x, new.x, old_aty, shard.aty)
    shard.sweep([movement])
    return [movement, dual]


def fixed_point_residual(counters: Counters, primal: Any, dual: Any) -> float:
    """r, with r² = ‖Δx‖²/τ + ‖Δy‖²/s + 2⟨AΔx, Δy⟩ (Chen et al. 2025, §2.2.1)."""
    lengths = primal.squared / counters.primal_step + dual.squared / counters.dual_step
    squared = lengths + 2 * primal.interaction
    # The step size is safe, so only rounding in the two products can make it negative.
    return math.sqrt(squared if squared > 0 else lengths)
