"""Diagonal scaling. The matrix is never rewritten: the factors' squares become step sizes.

Each function yields after every pass over the matrix, so that the driver keeps control.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from dpdlp.algorithm.core.lp import Lp, Point, Space
from dpdlp.device.interface import Mode
from dpdlp.device.kernels import rays, scaling, vectors
from dpdlp.device.kernels.vectors import copy

_SETTLED = 1e-2  # a stage ends once no factor moves by more than this share
_TINY, _DUST_RATIO = 1e-9, 1e11  # a big M gives such a ratio too, but needs Curtis–Reid
# Units that are 1e5 apart make a difference of 5 or more in the unevenness, and dust one below 0.1.
_CLEARLY = 0.5
_POWER_ITERATIONS = 1000
_POWER_RESIDUAL = 1e-3


@dataclass
class Scaling:
    """The most passes of each stage."""

    curtis_reid: int
    ruiz: int


def equilibrate(space: Space, lp: Lp, metric: Point, passes: Scaling) -> Iterator[None]:
    """Curtis–Reid, Ruiz, then Pock–Chambolle with α = 1, after which ‖A‖ ≤ 1.

    Curtis–Reid brings every entry towards 1, even the dust that rounding leaves in place of a zero.
    The later stages heed only large entries. Tiny ones may also come from units far apart, but then
    the costs and bounds are in those units too. So where there are such entries, Curtis–Reid is
    kept only if it leaves the costs and bounds clearly more even.
    """
    yield from _scale(space, metric, passes)
    if passes.curtis_reid and _may_have_dust(space):
        plain = space.candidate
        yield from _scale(space, plain, Scaling(0, passes.ruiz))
        multiply_both_ways(space, space.ones, Mode.LARGEST, space.scratch)
        space.apply(scaling.leave_unscaled, space.scratch, plain)
        if _unevenness(space, lp, plain) <= _unevenness(space, lp, metric) + _CLEARLY:
            space.copy(plain, metric)


def multiply_both_ways(space: Space, point: Point, mode: Mode, out: Point) -> None:
    """`out.y` from the matrix and `point.x`, and `out.x` from its transpose and `point.y`."""
    shard = space.shard
    rows = [copy(point.y, shard.y_in), copy(shard.ax, out.y)]
    shard.sweep([copy(point.x, shard.x_in)], rows, mode)
    shard.sweep([copy(shard.aty, out.x)])


def largest_entry(space: Space, metric: Point) -> float:
    """The scaled matrix's largest magnitude."""
    shard, factor = space.shard, square_roots(space, metric, space.scratch)
    call = vectors.largest_product(shard.ax, factor.y)
    shard.sweep([copy(factor.x, shard.x_in)], [call], Mode.LARGEST)
    return float(shard.reduce(call)[0].largest)


def square_roots(space: Space, source: Point, out: Point) -> Point:
    space.apply(rays.square_root, source, out)
    return out


def unscaled_norm(space: Space) -> Generator[None, None, float]:
    """‖A‖ by power iteration, or a bound on it where that does not converge.

    An unconverged estimate is too low, and steps taken on its word stall or diverge.
    """
    shard, ones, zeros, x = space.shard, space.ones.x, space.zeros.x, space.scratch.x
    first = shard.columns.own.start
    # Half noise and half constant, as a dense row's singular vector is near the constant one.
    shard.columns.fill(x, lambda a, b: 1 + np.sin(np.arange(first + a, first + b) ** 2.0))
    for _ in range(_POWER_ITERATIONS):
        length, image = vectors.distance(ones, x, zeros), vectors.distance(ones, shard.aty, zeros)
        activity = vectors.distance(space.ones.y, shard.ax, space.zeros.y)
        shard.sweep([length, copy(x, shard.x_in)], [activity, copy(shard.ax, shard.y_in)])
        shard.sweep([image])
        x_norm, ax_norm, image_norm = (
            math.sqrt(sums.squared) for sums in shard.reduce(length, activity, image)
        )
        if not 0 < image_norm < math.inf:
            break
        # The cosine of x and AᵀAx gives the relative residual of x as an eigenvector.
        if 1 - (ax_norm / x_norm * ax_norm / image_norm) ** 2 <= _POWER_RESIDUAL**2:
            return math.sqrt(image_norm / x_norm) * (1 + _POWER_RESIDUAL)
        shard.sweep([vectors.multiply(1 / image_norm, shard.aty, ones, x)])
        yield
    sums = space.scratch
    multiply_both_ways(space, space.ones, Mode.ABSOLUTE, sums)
    calls = space.apply(vectors.largest_product, sums, space.ones)
    return math.prod(math.sqrt(side.largest) for side in shard.reduce(*calls)) or 1.0


def _scale(space: Space, metric: Point, passes: Scaling) -> Iterator[None]:
    if passes.curtis_reid:
        yield from _centre_logarithms(space, metric, passes.curtis_reid)
    else:
        space.copy(space.ones, metric)
    for _ in range(passes.ruiz):
        change = _divide_by_norms(space, metric, Mode.LARGEST)
        yield
        if change < _SETTLED:
            break
    _divide_by_norms(space, metric, Mode.ABSOLUTE)
    space.apply(vectors.multiply, 1, metric, metric, metric)


def _may_have_dust(space: Space) -> bool:
    """Whether the smallest entry is tiny, both in itself and beside the largest."""
    shard, calls = space.shard, []
    for mode in (Mode.LARGEST, Mode.RECIPROCAL):
        calls.append(vectors.largest_product(shard.ax, space.ones.y))
        shard.sweep([copy(space.ones.x, shard.x_in)], calls[-1:], mode)
    largest, reciprocal = (side.largest for side in shard.reduce(*calls))
    return bool(reciprocal > 1 / _TINY and largest * reciprocal > _DUST_RATIO)


def _unevenness(space: Space, lp: Lp, metric: Point) -> float:
    """The pooled variance of the logarithms of the scaled costs, and of each kind of bound."""
    moments = scaling.scaled_logarithms
    columns = [moments(0.5, metric.x, lp.c, lp.c), moments(-0.5, metric.x, lp.lower, lp.upper)]
    rows = [moments(0.5, metric.y, *lp.rows)]
    space.shard.sweep(columns, rows)
    kinds = space.shard.reduce(*columns, *rows)
    squared = sum(kind.squared - kind.total**2 / max(kind.count, 1) for kind in kinds)
    return float(squared / max(sum(kind.count for kind in kinds), 1))


def _centre_logarithms(space: Space, factor: Point, sweeps: int) -> Iterator[None]:
    shard, counts, logarithms = space.shard, space.scratch, space.products
    multiply_both_ways(space, space.ones, Mode.PATTERN, counts)
    multiply_both_ways(space, space.zeros, Mode.LOGARITHM, logarithms)
    space.copy(space.zeros, factor)
    rows = scaling.centre_logarithms(counts.y, logarithms.y, shard.ax, factor.y, shard.y_in)
    columns = scaling.centre_logarithms(counts.x, logarithms.x, shard.aty, factor.x, shard.x_in)
    shard.sweep([copy(factor.x, shard.x_in)], [rows], Mode.PATTERN)
    for _ in range(sweeps):
        shard.sweep([columns], [rows], Mode.PATTERN)
        change = max(side.change for side in shard.reduce(columns, rows))
        yield
        if change < _SETTLED:
            break
    space.apply(scaling.exponentiate, factor)


def _divide_by_norms(space: Space, factor: Point, mode: Mode) -> float:
    """Divide rows and columns at once by the roots of their norms. Return the largest change."""
    shard = space.shard
    rows = scaling.equilibrate(shard.ax, factor.y)
    columns = scaling.equilibrate(shard.aty, factor.x)
    shard.sweep([copy(factor.x, shard.x_in)], [copy(factor.y, shard.y_in), rows], mode)
    shard.sweep([columns])
    return float(max(side.change for side in shard.reduce(rows, columns)))
