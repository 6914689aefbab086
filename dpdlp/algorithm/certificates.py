"""Rays that prove a problem infeasible, or its objective unbounded."""

import math
from typing import Any, NamedTuple

from dpdlp.algorithm.lp import Lp, Point, Space
from dpdlp.algorithm.scaling import multiply_both_ways, square_roots
from dpdlp.device.interface import Mode
from dpdlp.device.kernel import Call
from dpdlp.device.kernels import rays
from dpdlp.device.kernels.vectors import copy

USER_TOLERANCE = 1e-8
SCALED_TOLERANCE = 1e-6
# A gain below this share of the terms that it sums may be rounding alone.
_LEAST_GAIN = 1e-11


class RayErrors(NamedTuple):
    """How far x is from proving unboundedness, and y infeasibility: infinite without a gain."""

    primal: float
    dual: float


def ray_errors(
    space: Space, lp: Lp, metric: Point, head: Point, tail: Point, *, is_search: bool = True
) -> RayErrors:
    """Judge `head − tail`, and leave it in `space.work(0)` with the signs that rays may have.

    An error is the largest violation relative to the gain, and relative to what the violated
    row or column could reach: by the first alone, y = 1 would prove x ≥ 1e9 infeasible.
    A search also holds rays to the scaled problem, and stops once both are known to fail.
    """
    shard, ray, product = space.shard, space.work(0), space.work(1)
    primal = rays.primal_ray(*lp.columns, metric.x, head.x, tail.x, ray.x)
    dual = rays.dual_ray(*lp.rows, metric.y, head.y, tail.y, ray.y)
    rows, columns = _violations(lp, metric, Point(shard.aty, shard.ax), space.ones)
    shard.sweep(
        [primal, copy(ray.x, shard.x_in)],
        [dual, copy(ray.y, shard.y_in), rows, copy(shard.ax, product.y)],
    )
    shard.sweep([columns, copy(shard.aty, product.x)])
    *own, row_sums, column_sums = shard.reduce(primal, dual, rows, columns)
    other = row_sums, column_sums
    gains = [own[side].gain + other[side].gain for side in (0, 1)]
    units = 1 + lp.c_size.scaled_norm, 1 + lp.b_size.scaled_norm
    scaled_share = USER_TOLERANCE / SCALED_TOLERANCE if is_search else 0.0
    found = [
        max(other[side].largest, scaled_share * units[side] * other[side].scaled_largest)
        / gains[side]
        if 0 < gains[side] < math.inf
        else math.inf
        for side in (0, 1)
    ]
    if is_search and min(found) > USER_TOLERANCE:
        return RayErrors(*found)

    for side, sums in enumerate(_per_reach(space, lp, product, space.ones)):
        found[side] = max(found[side], _ratio(sums.largest, own[side].largest))
    if is_search:
        factors = square_roots(space, metric, space.work(2))
        for side, sums in enumerate(_per_reach(space, lp, product, factors)):
            scaled = _ratio(sums.largest, own[side].scaled_largest)
            found[side] = max(found[side], scaled_share * scaled)
    for side, sums in enumerate(_per_reach(space, lp, product, ray)):
        if not gains[side] > _LEAST_GAIN * (own[side].terms + sums.terms):
            found[side] = math.inf
    return RayErrors(*found)


def _violations(lp: Lp, metric: Point, product: Point, reach: Point) -> tuple[Call, Call]:
    return (
        rays.primal_ray_violations(*lp.rows, metric.y, product.y, reach.y),
        rays.dual_ray_violations(lp.lower, lp.upper, metric.x, product.x, reach.x),
    )


def _per_reach(space: Space, lp: Lp, product: Point, weights: Point) -> list[Any]:
    """The rows' and columns' violations, per unit of |A| and |A|ᵀ times these weights."""
    reach = space.work(2)
    multiply_both_ways(space, weights, Mode.ABSOLUTE, reach)
    rows, columns = _violations(lp, space.ones, product, reach)
    space.shard.sweep([columns], [rows])
    return space.shard.reduce(rows, columns)


def _ratio(violation: float, size: float) -> float:
    return violation / size if size > 0 else math.inf
