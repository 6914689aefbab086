"""Rays that prove a problem infeasible, or its objective unbounded.

Both kinds are judged at once, as the two sides of a point: x as a primal ray, y as a dual one.
"""

import math
from typing import Any, NamedTuple

from dpdlp.algorithm.checks.allowances import row_allowances
from dpdlp.algorithm.core.lp import Lp, Point, Space
from dpdlp.algorithm.core.scaling import multiply_both_ways, square_roots
from dpdlp.device.interface import Mode
from dpdlp.device.kernel import Call
from dpdlp.device.kernels import rays
from dpdlp.device.kernels.errors import WIDE
from dpdlp.device.kernels.vectors import copy, distance, largest_product, multiply
from dpdlp.shard.vector import Vector

USER_TOLERANCE = 1e-8
SCALED_TOLERANCE = 1e-6
# Each violation must be what is left when its own terms cancel. A chain x₀ ≥ 1, xᵢ₊₁ ≥ 10·xᵢ is
# feasible, yet has rays that pass every other test, as they fade to nothing along it.
CANCELLATION = 1e-3
# Noise cancels nothing, so a promising ray is tried with entries below these shares dropped.
_CUTOFFS = (1e-13, 1e-10, 1e-7, 1e-4)
_PROMISING = 1e-6
# A gain below these shares of the terms that it sums may be rounding alone. A dual ray's gain
# must also exceed what the tolerance allows.
_LEAST_GAINS = 1e-11, rays.ROUNDING
# Where large constants dwarf the gain, no ray is small beside both, so one this exact will do.
_EXACT = 1e-13
# Noise times a wide bound would swamp the gain. Below this share of the ray it does without.
_NOISE = 1e-8


class RayErrors(NamedTuple):
    """How far x is from proving unboundedness, and y infeasibility: infinite without a gain."""

    primal: float
    dual: float
    dual_gain: float


class Ray(NamedTuple):
    """A ray that has passed. Its vector is scratch, so it must be copied before the next test."""

    vector: Vector
    gain: float
    is_dual: bool


class _Side(NamedTuple):
    """A direction with the signs that a ray may have, and its product with the matrix."""

    ray: Vector
    product: Vector
    gain: float
    error: float  # the largest violation per unit of gain
    scaled_error: float  # the same on the scaled problem, in units that match
    own: Any  # the ray's own totals
    other: Any  # its product's

    @property
    def promise(self) -> float:
        is_exact = self.other.scaled_largest <= _EXACT * self.own.scaled_largest
        return self.error if is_exact else max(self.error, self.scaled_error)


def find_ray(space: Space, lp: Lp, metric: Point, head: Point, tail: Point) -> Ray | None:
    """Try `head − tail` as a ray."""
    sides = _sweep(space, lp, metric, head, tail, 0.0)
    noise = _noise(sides[1])
    found = _trimmed(space, lp, metric, sides, 0.0)
    if found or not noise:
        return found
    return _trimmed(space, lp, metric, _sweep(space, lp, metric, head, tail, noise), noise)


def normalise(space: Space, found: Vector, out: Vector) -> None:
    """Bring the largest entry into [½, 1), by a power of two so that nothing rounds."""
    shard, is_primal = space.shard, found.axis is space.shard.columns
    ones = space.ones.x if is_primal else space.ones.y

    def swept(call: Call) -> Call:
        shard.sweep(*(([call], []) if is_primal else ([], [call])))
        return call

    (size,) = shard.reduce(swept(largest_product(found, ones)))
    swept(multiply(0.5 ** max(math.frexp(size.largest)[1], -1000), found, ones, out))


def ray_errors(space: Space, lp: Lp, point: Point) -> RayErrors:
    """The largest violation relative to the gain, and to what its row or column could reach.

    By the first alone, y = 1 would prove x ≥ 1e9 infeasible.
    """
    sides = _sweep(space, lp, space.ones, point, space.zeros, 0.0)
    errors, noise = _judge(space, lp, sides, None, 0.0), _noise(sides[1])
    if errors.dual <= USER_TOLERANCE or not noise:
        return errors
    sides = _sweep(space, lp, space.ones, point, space.zeros, noise)
    return min(errors, _judge(space, lp, sides, None, noise), key=lambda found: found.dual)


def tolerated_gain(space: Space, lp: Lp, ray: Vector, x: Vector, tol: float) -> float:
    """The gain that violations within the tolerance, near x, would give this dual ray."""
    shard, length = space.shard, distance(space.ones.y, ray, space.zeros.y)
    shard.sweep(rows=[length])
    share = lp.most_violation(tol) / (math.sqrt(shard.reduce(length)[0].squared) or 1.0)
    gain = rays.tolerated_gain(share, ray, row_allowances(space, lp, x, tol, space.products))
    shard.sweep(rows=[gain])
    return float(shard.reduce(gain)[0].total)


def _noise(dual: _Side) -> float:
    """Below what size a dual ray should do without wide bounds, or 0 where it meets none."""
    return _NOISE * dual.own.largest if max(dual.own.widest, dual.other.widest) >= WIDE else 0.0


def _trimmed(space: Space, lp: Lp, metric: Point, sides: list[_Side], noise: float) -> Ray | None:
    """One of these rays, if it passes once its small entries are dropped."""
    if min(side.promise for side in sides) > _PROMISING:
        return None
    ray = Point(*(side.ray for side in sides))
    for cutoff in _CUTOFFS:
        x_least, y_least = (cutoff * side.own.scaled_largest for side in sides)
        space.shard.sweep(
            [rays.drop_small(x_least, metric.x, ray.x)], [rays.drop_small(y_least, metric.y, ray.y)]
        )
        sides = _sweep(space, lp, metric, ray, space.zeros, noise)
        if min(side.promise for side in sides) <= USER_TOLERANCE:
            errors = _judge(space, lp, sides, metric, noise)
            if max(errors.dual, sides[1].promise) <= USER_TOLERANCE:
                return Ray(ray.y, sides[1].gain, is_dual=True)
            if max(errors.primal, sides[0].promise) <= USER_TOLERANCE:
                return Ray(ray.x, sides[0].gain, is_dual=False)
    return None


def _sweep(
    space: Space, lp: Lp, metric: Point, head: Point, tail: Point, noise: float
) -> list[_Side]:
    """`head − tail` as a primal and as a dual ray."""
    shard, ray, product = space.shard, space.scratch, space.products
    primal = rays.primal_ray(*lp.columns, metric.x, head.x, tail.x, ray.x)
    dual = rays.dual_ray(noise, *lp.rows, metric.y, head.y, tail.y, ray.y)
    rows, columns = _violations(lp, metric, Point(shard.aty, shard.ax), space.ones, noise)
    shard.sweep(
        [primal, copy(ray.x, shard.x_in)],
        [dual, copy(ray.y, shard.y_in), rows, copy(shard.ax, product.y)],
    )
    shard.sweep([columns, copy(shard.aty, product.x)])
    totals = shard.reduce(primal, dual, rows, columns)
    sides, sizes = [], [(lp.dual_scale, lp.cost_unit), (lp.primal_scale, lp.bound_unit)]
    for i, (scale, unit) in enumerate(sizes):
        own, other = totals[i], totals[2 + i]
        gain = own.gain + other.gain
        scaled = scale * other.scaled_largest * USER_TOLERANCE / SCALED_TOLERANCE
        error = _ratio(other.largest, gain)
        # In tiny units no violation is small beside the gain, so one that is only rounding will do.
        rounding = _ratio(other.largest, own.largest) * USER_TOLERANCE / rays.ROUNDING
        errors = min(error, max(error * unit, rounding)), _ratio(scaled, gain)
        sides.append(_Side(ray[i], product[1 - i], gain, *errors, own, other))
    return sides


def _judge(
    space: Space, lp: Lp, sides: list[_Side], metric: Point | None, noise: float
) -> RayErrors:
    """The errors of these rays. A search gives its `metric`, and so asks for more."""
    errors = [side.error for side in sides]
    for i, sums in enumerate(_per_reach(space, lp, sides, space.ones, noise)):
        share = _ratio(sums.largest, sides[i].own.largest)
        # Such violations, on variables as large as the bounds, could give the whole gain.
        is_clear = sides[i].gain > share * sides[i].own.terms
        errors[i] = max(errors[i], share) if is_clear else math.inf
    if metric:
        factors = square_roots(space, metric, space.magnitudes)
        for i, sums in enumerate(_per_reach(space, lp, sides, factors, noise)):
            if _ratio(sums.largest, sides[i].own.scaled_largest) > SCALED_TOLERANCE:
                errors[i] = math.inf
    both = Point(sides[0].ray, sides[1].ray)
    for i, sums in enumerate(_per_reach(space, lp, sides, both, noise)):
        is_clear = sides[i].gain > _LEAST_GAINS[i] * (sides[i].own.terms + sums.terms)
        if not is_clear or (metric and sums.largest > CANCELLATION):
            errors[i] = math.inf
    return RayErrors(errors[0], errors[1], sides[1].gain)


def _violations(
    lp: Lp, metric: Point, product: Point, reach: Point, noise: float
) -> tuple[Call, Call]:
    return (
        rays.primal_ray_violations(*lp.rows, metric.y, product.y, reach.y),
        rays.dual_ray_violations(noise, lp.lower, lp.upper, metric.x, product.x, reach.x),
    )


def _per_reach(space: Space, lp: Lp, sides: list[_Side], weights: Point, noise: float) -> list[Any]:
    """The rows' and columns' violations, per unit of |A| and |A|ᵀ times these weights."""
    reach, product = space.magnitudes, Point(sides[1].product, sides[0].product)
    multiply_both_ways(space, weights, Mode.ABSOLUTE, reach)
    rows, columns = _violations(lp, space.ones, product, reach, noise)
    space.shard.sweep([columns], [rows])
    return space.shard.reduce(rows, columns)


def _ratio(violation: float, size: float) -> float:
    return violation / size if 0 < size < math.inf else math.inf
