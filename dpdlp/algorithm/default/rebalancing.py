"""A primal weight for every coordinate.

For any positive p and q, the steps τⱼ = pⱼ/(|A|ᵀq)ⱼ and sᵢ = qᵢ/(|A|p)ᵢ are safe; Pock–Chambolle
is the case p = q = 1. Halpern's bound grows with Σ Δxⱼ²/τⱼ + Σ Δyᵢ²/sᵢ, where Δ is the way to the
optimum. That sum is Σ |aᵢⱼ|·(Δxⱼ²·qᵢ/pⱼ + Δyᵢ²·pⱼ/qᵢ), which is least at p = |Δx| and q = |Δy|.
As with the primal weight, the way just travelled stands in for the way still to go. A coordinate
that rests at its bound then leaves its share of the step to those that move.
"""

import math
from dataclasses import dataclass, field

from dpdlp.algorithm.core.lp import Lp, Point
from dpdlp.algorithm.core.run import Check, Run
from dpdlp.algorithm.core.scaling import square_roots
from dpdlp.algorithm.core.weights import PidWeight
from dpdlp.algorithm.default.guard import Guard
from dpdlp.device.interface import Mode
from dpdlp.device.kernels import scaling, vectors

# On Netlib, shares from 0.15 to 0.5 and floors from 1e-4 to 3e-2 are all within 10% of these.
_SHARE = 0.3  # of the latest travel in the running mean
_FLOOR = 3e-3  # of the mean travel, so that a resting coordinate can start again
# A merit this small beside the point is rounding, and distances then feed on their own steps.
_ROUNDING = 1e-13


@dataclass
class Rebalancing:
    """At each restart, choose every step size anew, and then the primal weight by `overall`."""

    overall: PidWeight
    has_begun: bool = False
    guard: Guard = field(default_factory=Guard)

    def first(self, lp: Lp) -> float:
        return self.overall.first(lp)

    def next(self, run: Run, check: Check) -> float:
        space, point = run.space, check.candidates[0].point
        if not self.has_begun:
            self.has_begun = True
            space.copy(run.metric, run.point("base", is_cold=True))
            square_roots(space, run.metric, run.point("travel", is_cold=True))
        sides = run.shard.reduce(
            *space.apply(scaling.travelled, run.base_metric, run.metric, point, run.anchor)
        )
        weight, counters = run.counters.primal_weight, run.counters
        counters.primal_travel = counters.dual_travel = 0.0
        x_size, y_size = (math.sqrt(side.size_squared) for side in sides)
        size = math.hypot(x_size * weight**0.5, y_size / weight**0.5)
        if x_size and y_size and check.merit < _ROUNDING * size:
            return _share_out_rounding(weight, y_size / x_size, check)
        if all(0 < side.total < math.inf for side in sides):
            means = [side.total / side.count for side in sides]
            counters.primal_travel, counters.dual_travel = means
            _rebalance(run, point, means)
            moved = run.shard.reduce(*space.apply(vectors.distance, run.metric, point, run.anchor))
            primal, dual = (math.sqrt(side.squared) for side in moved)
            check = check._replace(primal_distance=primal, dual_distance=dual)
        errors, wanted = check.candidates[0].errors, self.overall.next(run, check)
        return self.guard.allowed(counters.iterations, errors.in_units_of(run.lp), weight, wanted)


def _rebalance(run: Run, point: Point, means: list[float]) -> None:
    shard, travel, metric = run.shard, run.point("travel"), run.metric
    sides = zip(
        means, run.base_metric, point, run.anchor, travel, (shard.x_in, shard.y_in), strict=True
    )
    columns, rows = (scaling.blend_travel(_SHARE, _FLOOR, *side) for side in sides)
    row_steps = scaling.weighted_steps(run.base_metric.y, travel.y, shard.ax, metric.y)
    shard.sweep([columns], [rows, row_steps], Mode.ABSOLUTE)
    shard.sweep([scaling.weighted_steps(run.base_metric.x, travel.x, shard.aty, metric.x)])


def _share_out_rounding(weight: float, size_ratio: float, check: Check) -> float:
    """A side's long steps magnify its rounding, so shorten them where its residual is larger."""
    errors = check.candidates[0].errors
    is_one_still = min(check.primal_distance, check.dual_distance) == 0
    if errors.primal > 0 and errors.dual > 0:
        factor = errors.imbalance**0.25
    elif errors.dual == 0 and is_one_still and weight < 1e20 * size_ratio:
        factor = 10  # the way to a wide bound is long, and so a step looks like rounding
    else:
        factor = math.sqrt(size_ratio / weight)
    return float(weight * min(max(factor, 0.1), 10))
