"""What `criterion="safe"` allows each row and column.

The ℓ₂ test alone is blinded by one huge bound, by many tiny ones, and by large constants.
"""

from typing import Any, NamedTuple

from dpdlp.algorithm.core.lp import Lp, Point, Space
from dpdlp.algorithm.core.scaling import multiply_both_ways
from dpdlp.device.interface import Mode
from dpdlp.device.kernel import Call
from dpdlp.device.kernels import errors
from dpdlp.device.kernels.rays import ROUNDING
from dpdlp.device.kernels.vectors import copy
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
    space: Space, lp: Lp, point: Point, tol: float, *, is_brief: bool = False
) -> Details:
    """If brief, it stops early on a point that fails."""
    shard, product, own, share = space.shard, space.products, space.scratch, SAFE_FACTOR * tol
    multiply_both_ways(space, point, Mode.PRODUCT, product)
    _allow_rows(space, lp, point.x, tol, own)
    rows = errors.worst_row(ROUNDING, *lp.rows, product.y, point.y, own.y, shard.ax)
    operands = lp.c_size.floor, *lp.columns, product.x, point.x

    def swept(columns: Call) -> list[Any]:
        shard.sweep([copy(point.x, shard.x_in)], [rows, copy(point.y, shard.y_in)], Mode.ABSOLUTE)
        shard.sweep([columns])
        return shard.reduce(rows, columns)

    row, column = swept(errors.worst_column(max(share, ROUNDING), *operands, shard.aty))
    far_gap = 0.0
    if not is_brief or max(row.largest, column.largest / share) <= 1:
        _cap_rows(space, tol, own)
        negligible = max(_NEGLIGIBLE * tol, ROUNDING)
        row, (far_gap,) = swept(errors.far_gap(negligible, *operands, own.x, shard.aty))
    slackness = (row.slack + column.slack) / (_SLACK_SHARE * (share + row.allowed_slack))
    return Details(row.largest, column.largest / share, slackness, far_gap)


def row_allowances(space: Space, lp: Lp, x: Vector, tol: float, out: Point) -> Vector:
    """How far each row may be violated at x, rounding apart. It overwrites all of `out`."""
    _allow_rows(space, lp, x, tol, out)
    _cap_rows(space, tol, out)
    return out.y


def _allow_rows(space: Space, lp: Lp, x: Vector, tol: float, own: Point) -> None:
    """A variable at its bound is exact, so it earns nothing, or a big-M switch would hide a row."""
    shard = space.shard
    shard.sweep(
        [errors.freedom(lp.lower, lp.upper, x, own.x), copy(own.x, shard.x_in)],
        [errors.allow_rows(SAFE_FACTOR * tol, lp.b_size.floor, shard.ax, own.y)],
        Mode.ABSOLUTE,
    )


def _cap_rows(space: Space, tol: float, own: Point) -> None:
    """A variable is needed as exactly as its largest coefficient asks, in all its rows.

    Otherwise `on = 1` could be off by 1e-6, and 1e6·on by a whole unit. The cap's relative part
    is 1e-12 at the default tolerance, and lifts it at loose ones. The largest coefficients are
    left in `own.x`.
    """
    shard = space.shard
    shard.sweep(rows=[copy(space.ones.y, shard.y_in)], mode=Mode.LARGEST)
    shares = _MOST_FACTOR * tol, (SAFE_FACTOR * tol) ** 3
    shard.sweep(
        [errors.precision(*shares, shard.aty, own.x, shard.x_in), copy(shard.aty, own.x)],
        [errors.cap_rows(shard.ax, own.y)],
        Mode.ABSOLUTE,
    )
