"""Rays that prove a problem infeasible, or its objective unbounded.

Both kinds are judged at once, as the two sides of a point: x as a primal ray, y as a dual one.
"""

import math
from typing import Any, NamedTuple

from dpdlp.algorithm.lp import Lp, Point, Space
from dpdlp.algorithm.scaling import multiply_both_ways, square_roots
from dpdlp.device.interface import Mode
from dpdlp.device.kernel import Call
from dpdlp.device.kernels import rays
from dpdlp.device.kernels.vectors import copy, largest_product, multiply

USER_TOLERANCE = 1e-8
SCALED_TOLERANCE = 1e-6
# Each violation must be what is left when its own terms cancel. A chain x₀ ≥ 1, xᵢ₊₁ ≥ 10·xᵢ is
# feasible, yet has rays that pass every other test, as they fade to nothing along it.
CANCELLATION = 1e-3
# Noise cancels nothing, so a promising ray is tried with entries below these shares dropped.
_CUTOFFS = (1e-13, 1e-10, 1e-7, 1e-4)
_PROMISING = 1e-6
# A gain below this share of the terms that it sums may be rounding alone.
_LEAST_GAIN = 1e-11


class RayErrors(NamedTuple):
    """How far x is from proving unboundedness, and y infeasibility: infinite without a gain."""

    primal: float
    dual: float


class _Side(NamedTuple):
    gain: float
    error: float  # the largest violation per unit of gain
    own: Any  # the ray's own totals


def find_ray(space: Space, lp: Lp, metric: Point, head: Point, tail: Point) -> str | None:
    """Try `head − tail` as a ray. If it is a "dual" or "primal" one, it is in `space.work(0)`."""
    sides = _sweep(space, lp, metric, head, tail, is_search=True)
    if min(side.error for side in sides) > _PROMISING:
        return None
    ray = space.work(0)
    for cutoff in _CUTOFFS:
        x_least, y_least = (cutoff * side.own.scaled_largest for side in sides)
        space.shard.sweep(
            [rays.drop_small(x_least, metric.x, ray.x)], [rays.drop_small(y_least, metric.y, ray.y)]
        )
        sides = _sweep(space, lp, metric, ray, space.zeros, is_search=True)
        if min(side.error for side in sides) <= USER_TOLERANCE:
            errors = _judge(space, lp, sides, metric)
            if min(errors) <= USER_TOLERANCE:
                return "dual" if errors.dual <= USER_TOLERANCE else "primal"
    return None


def normalise(space: Space, found: Point, out: Point) -> None:
    """Bring each side's largest entry into [½, 1), by a power of two so that nothing rounds."""
    sides = space.shard.reduce(*space.apply(largest_product, found, space.ones))
    x_factor, y_factor = (0.5 ** max(math.frexp(side.largest)[1], -1000) for side in sides)
    space.shard.sweep(
        [multiply(x_factor, found.x, space.ones.x, out.x)],
        [multiply(y_factor, found.y, space.ones.y, out.y)],
    )


def ray_errors(space: Space, lp: Lp, point: Point) -> RayErrors:
    """The largest violation relative to the gain, and to what its row or column could reach.

    By the first alone, y = 1 would prove x ≥ 1e9 infeasible.
    """
    return _judge(space, lp, _sweep(space, lp, space.ones, point, space.zeros), None)


def _sweep(
    space: Space, lp: Lp, metric: Point, head: Point, tail: Point, is_search: bool = False
) -> list[_Side]:
    """Put the rays in `work(0)`, with the signs they may have, and their products in `work(1)`."""
    shard, ray, product = space.shard, space.work(0), space.work(1)
    primal = rays.primal_ray(*lp.columns, metric.x, head.x, tail.x, ray.x)
    dual = rays.dual_ray(*lp.rows, metric.y, head.y, tail.y, ray.y)
    rows, columns = _violations(lp, metric, Point(shard.aty, shard.ax), space.ones)
    shard.sweep(
        [primal, copy(ray.x, shard.x_in)],
        [dual, copy(ray.y, shard.y_in), rows, copy(shard.ax, product.y)],
    )
    shard.sweep([columns, copy(shard.aty, product.x)])
    totals = shard.reduce(primal, dual, rows, columns)
    sides = []
    for own, other, size in zip(totals[:2], totals[2:], (lp.c_size, lp.b_size), strict=True):
        gain, violation = own.gain + other.gain, other.largest
        if is_search:
            scaled = (1 + size.scaled_norm) * other.scaled_largest
            violation = max(violation, scaled * USER_TOLERANCE / SCALED_TOLERANCE)
        sides.append(_Side(gain, _ratio(violation, gain), own))
    return sides


def _judge(space: Space, lp: Lp, sides: list[_Side], metric: Point | None) -> RayErrors:
    """The errors of the rays just swept. A search gives its `metric`, and so asks for more."""
    errors = [side.error for side in sides]
    for i, sums in enumerate(_per_reach(space, lp, space.ones)):
        errors[i] = max(errors[i], _ratio(sums.largest, sides[i].own.largest))
    if metric:
        for i, sums in enumerate(_per_reach(space, lp, square_roots(space, metric, space.work(2)))):
            if _ratio(sums.largest, sides[i].own.scaled_largest) > SCALED_TOLERANCE:
                errors[i] = math.inf
    for i, sums in enumerate(_per_reach(space, lp, space.work(0))):
        is_clear = sides[i].gain > _LEAST_GAIN * (sides[i].own.terms + sums.terms)
        if not is_clear or (metric and sums.largest > CANCELLATION):
            errors[i] = math.inf
    return RayErrors(*errors)


def _violations(lp: Lp, metric: Point, product: Point, reach: Point) -> tuple[Call, Call]:
    return (
        rays.primal_ray_violations(*lp.rows, metric.y, product.y, reach.y),
        rays.dual_ray_violations(lp.lower, lp.upper, metric.x, product.x, reach.x),
    )


def _per_reach(space: Space, lp: Lp, weights: Point) -> list[Any]:
    """The rows' and columns' violations, per unit of |A| and |A|ᵀ times these weights."""
    reach = space.work(2)
    multiply_both_ways(space, weights, Mode.ABSOLUTE, reach)
    rows, columns = _violations(lp, space.ones, space.work(1), reach)
    space.shard.sweep([columns], [rows])
    return space.shard.reduce(rows, columns)


def _ratio(violation: float, size: float) -> float:
    return violation / size if 0 < size < math.inf else math.inf
