"""What `criterion="safe"` allows each row and column.

The ℓ₂ test alone is blinded by one huge bound, by many tiny ones, and by large constants.
"""

from typing import Any, NamedTuple

from dpdlp.algorithm.core.lp import Lp, Point, Space
from dpdlp.algorithm.core.residuals import Errors
from dpdlp.algorithm.core.scaling import multiply_both_ways
from dpdlp.device.interface import Mode
from dpdlp.device.kernel import Call
from dpdlp.device.kernels import errors
from dpdlp.device.kernels.rays import ROUNDING
from dpdlp.device.kernels.vectors import copy, project_primal
from dpdlp.shard.vector import Vector

# Each row and column is allowed this many times the tolerance, relative to its terms.
SAFE_FACTOR = 100
# A variable that rows hold far from zero looks just like a large one, and only the user's units
# tell that 600 s in 1.8e9 matter. So a variable earns a row at most this many times the tolerance.
_MOST_FACTOR = 1000
# A reduced cost below this share of the tolerance is zero, where a wide way would magnify it.
_NEGLIGIBLE = 1e-3
# A large constant in the objective blinds the relative gap. So the rows that y presses must be at
# their bounds, on average within this share of their allowances.
_SLACK_SHARE = 0.1


class Details(NamedTuple):
    """Three errors in units of their allowances, and the gap's part from wide ways."""

    row: float
    column: float
    slackness: float
    far_gap: float


def measure_details(
    space: Space, lp: Lp, point: Point, found: Errors, tol: float, *, is_brief: bool = False
) -> Details:
    """If brief, it stops early on a point that fails."""
    shard, product, own, share = space.shard, space.products, space.scratch, SAFE_FACTOR * tol
    multiply_both_ways(space, point, Mode.PRODUCT, product)
    _allow_rows(space, lp, point.x, tol, own)
    rows = errors.worst_row(ROUNDING, *lp.rows, product.y, point.y, own.y, shard.ax)
    operands = lp.cost_floor, *lp.columns, product.x, point.x

    def swept(columns: Call) -> list[Any]:
        shard.sweep([copy(point.x, shard.x_in)], [rows, copy(point.y, shard.y_in)], Mode.ABSOLUTE)
        shard.sweep([columns])
        return shard.reduce(rows, columns)

    row, column = swept(errors.worst_column(max(share, ROUNDING), *operands, shard.aty))
    far_gap = 0.0
    if not is_brief or max(row.largest, column.largest / share) <= 1:
        row_allowances(space, lp, point.x, tol, own)
        negligible = max(_NEGLIGIBLE * tol, ROUNDING)
        row, (far_gap,) = swept(errors.far_gap(negligible, *operands, own.x, shard.aty))
    floor = lp.cost_floor * lp.bound_floor if lp.c_size.norm else 1.0
    slack = row.slack + column.slack
    if found.is_near_ray(lp):  # its terms then grow with y, and only their signed sum matters
        slack = min(slack, abs(found.near_gap + far_gap))
    slackness = slack / (_SLACK_SHARE * (share * floor + row.allowed_slack))
    return Details(row.largest, column.largest / share, slackness, far_gap)


def row_allowances(space: Space, lp: Lp, x: Vector, tol: float, out: Point) -> Vector:
    """How far each row may be violated at x, rounding apart. `out.x` gets each column's largest.

    A variable is needed as exactly as its largest coefficient asks, in all its rows. Otherwise
    `on = 1` could be off by 1e-6, and 1e6·on by a whole unit. But a row whose coefficients are all
    large, such as one that holds a cost, hides nothing, so it is first divided by its smallest.
    The cap's relative part is 1e-12 at the default tolerance, and lifts it at loose ones.
    """
    shard, zeros, ones = space.shard, space.zeros, space.ones
    divisors = project_primal(zeros.y, ones.y, shard.ax, out.y)
    shard.sweep([copy(ones.x, shard.x_in)], [divisors], Mode.RECIPROCAL)
    shard.sweep(rows=[copy(out.y, shard.y_in)], mode=Mode.LARGEST)
    _allow_rows(space, lp, x, tol, out)
    shares = _MOST_FACTOR * tol * lp.bound_unit, (SAFE_FACTOR * tol) ** 3
    shard.sweep(
        [errors.column_allowance(*shares, shard.aty, out.x, shard.x_in), copy(shard.aty, out.x)],
        [errors.cap_allowances(shard.ax, out.y)],
        Mode.ABSOLUTE,
    )
    dust = errors.excuse_dust(tol * lp.bound_floor, shard.ax, out.y)
    shard.sweep([copy(ones.x, shard.x_in)], [dust], Mode.LARGEST)
    return out.y


def _allow_rows(space: Space, lp: Lp, x: Vector, tol: float, out: Point) -> None:
    """A variable at its bound is exact, so it earns nothing, or a big-M switch would hide a row."""
    shard = space.shard
    shard.sweep(
        [errors.way_to_bound(lp.lower, lp.upper, x, out.x), copy(out.x, shard.x_in)],
        [errors.row_allowance(SAFE_FACTOR * tol, lp.bound_floor, lp.bound_unit, shard.ax, out.y)],
        Mode.ABSOLUTE,
    )
