"""A point's residuals and gap on the user's problem."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from dpdlp.algorithm.core.lp import Lp, Point, Size
from dpdlp.device.kernel import Call
from dpdlp.device.kernels import errors
from dpdlp.device.kernels.vectors import copy
from dpdlp.shard.shard import Shard

_GAP_ROUNDING = 1e-15  # of the terms that the objectives sum
_CANCELLING = 10


class Errors(NamedTuple):
    """The three relative errors of Applegate et al. (2021), equation (6), and their parts."""

    objective: float
    dual_objective: float
    primal: float
    dual: float
    gap: float
    max_violation: float
    scaled_primal: float
    scaled_dual: float
    near_gap: float = math.inf  # primal less dual objective, but for columns a wide way off
    terms: float = 0.0  # the magnitudes that the objectives sum
    idle_ratio: float = 1.0  # by which small units, and wide data, shrink primal / dual

    @property
    def are_finite(self) -> bool:
        return math.isfinite(self.primal + self.dual + self.gap)

    @property
    def imbalance(self) -> float:
        """The primal residual over the dual one, for rules that steer by it. Neither may be 0."""
        return self.idle_ratio * self.primal / self.dual

    def is_near_ray(self, lp: Lp) -> bool:
        """Whether the objectives' terms mostly cancel, as they do where y is far along a ray."""
        return self.terms > _CANCELLING * (lp.objective_unit + abs(self.objective))

    def in_units_of(self, lp: Lp) -> "Errors":
        """With the problem's own units in place of the 1 in each denominator."""
        size = abs(self.objective) + abs(self.dual_objective)
        return self._replace(
            primal=self.primal * _magnifier(lp.b_size.norm, lp.bound_unit),
            dual=self.dual * _magnifier(lp.c_size.norm, lp.cost_unit),
            gap=self.gap * _magnifier(size, lp.objective_unit),
        )

    def with_far_gap(self, far_gap: float) -> "Errors":
        """With the gap that is left beyond rounding, if that is smaller."""
        difference = self.near_gap + far_gap
        dual_objective = self.objective - difference
        size = abs(self.objective) + abs(dual_objective)
        gap = _relative(max(abs(difference) - _GAP_ROUNDING * self.terms, 0.0), size)
        return self._replace(dual_objective=dual_objective, gap=gap) if gap < self.gap else self


def sweep_errors(
    shard: Shard,
    lp: Lp,
    metric: Point,
    point: Point,
    *,
    columns: Sequence[Call] = (),
    rows: Sequence[Call] = (),
) -> list[Call]:
    """Sweep a point's sums for `errors_from`. Extra calls see its `ax` and `aty`."""
    row_sums = errors.row_errors(*lp.rows, metric.y, shard.ax, point.y)
    column_sums = errors.column_errors(*lp.columns, metric.x, shard.aty, point.x)
    transposed = [] if shard.has_aty(point.y) else [copy(point.y, shard.y_in)]
    shard.sweep([copy(point.x, shard.x_in)], [row_sums, *rows, *transposed], dual=point.y)
    shard.sweep([column_sums, *columns])
    return [row_sums, column_sums]


def errors_from(lp: Lp, rows: Any, columns: Any) -> Errors:
    objective = columns.objective + lp.offset
    dual_objective = rows.dual_objective + columns.dual_objective + lp.offset
    return Errors(
        objective,
        dual_objective,
        primal=_relative(math.sqrt(rows.squared + columns.outside), lp.b_size.norm),
        dual=_relative(math.sqrt(columns.squared), lp.c_size.norm),
        gap=_relative(abs(objective - dual_objective), abs(objective) + abs(dual_objective)),
        max_violation=max(rows.largest, columns.largest),
        scaled_primal=math.sqrt(rows.scaled_squared),
        scaled_dual=math.sqrt(columns.scaled_squared),
        near_gap=rows.gap + columns.gap,
        terms=rows.terms + columns.terms,
        idle_ratio=_shrinking(lp.b_size, lp.bound_unit) / _shrinking(lp.c_size, lp.cost_unit),
    )


def measure_errors(shard: Shard, lp: Lp, metric: Point, point: Point) -> Errors:
    return errors_from(lp, *shard.reduce(*sweep_errors(shard, lp, metric, point)))


def _magnifier(size: float, unit: float) -> float:
    return (1 + size) / (unit + size)


def _shrinking(size: Size, unit: float) -> float:
    return size.inflation(unit) * _magnifier(size.norm, unit)


def _relative(error: float, size: float) -> float:
    """An overflowed size must not make an error look small."""
    return error / (1 + size) if size < math.inf else math.nan
