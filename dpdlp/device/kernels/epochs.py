"""Halpern's steps on the displacement from the anchor, and the ways to and from it.

With (u, v) = (x − x⁰, y − y⁰), the costs become c − Aᵀy⁰, the bounds move by x⁰ and Ax⁰, and the
dual step is clipped at −y⁰ instead of 0. The anchor is then zero, and is never read. Each side is
divided by its `scale`, a power of two.
"""

import math

from dpdlp.device.kernel import (
    In,
    Indices,
    InOut,
    Out,
    RealIn,
    RealInOut,
    RealOut,
    Totals,
    kernel,
)
from dpdlp.device.kernels.scalar import allowed, clip, dual_prox
from dpdlp.support.jit import jitable

# A displacement is near 1 where it matters. Smaller ones would lead to slow subnormal numbers.
NEGLIGIBLE = 1e-28
# Steps within this factor of 1 keep displacements, and the coefficients that matter, in range.
WIDEST_STEP = 1e20


@jitable()
def flushed(value: float, negligible: float) -> float:
    return value - value if abs(value) < negligible else value


@jitable()
def is_extreme(step: float) -> bool:
    return (step > WIDEST_STEP) | (step < 1 / WIDEST_STEP)


@kernel()
def epoch_primal(
    inner: float,
    c: RealIn,
    lower: RealIn,
    upper: RealIn,
    step: RealIn,
    u: RealInOut,
    aty: RealIn,
    x_in: RealOut,
) -> None:
    share, negligible = u.dtype.type((inner + 1) / (inner + 2)), u.dtype.type(NEGLIGIBLE)
    for i in range(len(u)):
        new = clip(u[i] - step[i] * (c[i] - aty[i]), lower[i], upper[i])
        reflected = flushed(new + (new - u[i]), negligible)
        u[i] = share * reflected
        x_in[i] = reflected


@kernel()
def epoch_dual(
    inner: float,
    zero: RealIn,
    lower: RealIn,
    upper: RealIn,
    step: RealIn,
    v: RealInOut,
    ax: RealIn,
    y_in: RealOut,
) -> None:
    share, negligible = v.dtype.type((inner + 1) / (inner + 2)), v.dtype.type(NEGLIGIBLE)
    for i in range(len(v)):
        old = v[i]
        new = clip(zero[i], old + step[i] * (lower[i] - ax[i]), old + step[i] * (upper[i] - ax[i]))
        blended = share * flushed(new + (new - old), negligible)
        v[i] = blended
        y_in[i] = blended


@kernel()
def measured_primal(
    c: RealIn,
    lower: RealIn,
    upper: RealIn,
    step: RealIn,
    u: RealIn,
    bar: RealOut,
    aty: RealIn,
    x_in: RealOut,
) -> None:
    """`epoch_primal` up to the blend, which `measured_blend` makes."""
    negligible = u.dtype.type(NEGLIGIBLE)
    for i in range(len(u)):
        new = clip(u[i] - step[i] * (c[i] - aty[i]), lower[i], upper[i])
        bar[i] = new
        x_in[i] = flushed(new + (new - u[i]), negligible)


@kernel(sums="squared")
def measured_dual(
    totals: Totals,
    inner: float,
    zero: RealIn,
    lower: RealIn,
    upper: RealIn,
    step: RealIn,
    v: RealInOut,
    bar: RealOut,
    ax: RealIn,
    y_in: RealOut,
) -> None:
    """`epoch_dual` with v̄ and the squared length of v̄ − v, which goes to the product."""
    share, negligible = v.dtype.type((inner + 1) / (inner + 2)), v.dtype.type(NEGLIGIBLE)
    squared = 0.0
    for i in range(len(v)):
        old = v[i]
        new = clip(zero[i], old + step[i] * (lower[i] - ax[i]), old + step[i] * (upper[i] - ax[i]))
        change = new - old
        squared += 1.0 * change * change / step[i]
        bar[i] = new
        v[i] = share * flushed(new + change, negligible)
        y_in[i] = change
    totals[0] = squared


@kernel(sums="squared interaction")
def measured_blend(
    totals: Totals, inner: float, step: RealIn, u: RealInOut, bar: RealIn, aty: RealIn
) -> None:
    """The blend, with the squared length of ū − u and its inner product with `aty`."""
    share, negligible = u.dtype.type((inner + 1) / (inner + 2)), u.dtype.type(NEGLIGIBLE)
    squared = interaction = 0.0
    for i in range(len(u)):
        change = bar[i] - u[i]
        squared += 1.0 * change * change / (step[i] if step[i] > 0 else 1.0)
        interaction += 1.0 * change * aty[i]
        u[i] = share * flushed(bar[i] + change, negligible)
    totals[0], totals[1] = squared, interaction


@kernel(sums="extreme")
def shift_columns(
    totals: Totals,
    step_size: float,
    x_scale: float,
    y_scale: float,
    is_kept: In,
    c: In,
    lower: In,
    upper: In,
    metric: In,
    x: In,
    aty: In,
    picks: Indices,
    new_c: RealOut,
    new_lower: RealOut,
    new_upper: RealOut,
    step: RealOut,
    u: RealOut,
) -> None:
    """An epoch's columns, and how many steps are extreme. One not kept gets no step."""
    extreme, per_x, per_y = 0.0, 1 / x_scale, 1 / y_scale
    for i in range(len(picks)):
        j = picks[i]
        length, moves = step_size * metric[j], is_kept[j] != 0
        cost = (c[j] - aty[j]) * per_y
        low, high = (lower[j] - x[j]) * per_x, (upper[j] - x[j]) * per_x
        new_c[i], new_lower[i], new_upper[i] = cost if moves else 0.0, low, high
        step[i], u[i] = length if moves else 0.0, 0.0
        extreme += 1.0 if moves & is_extreme(length) else 0.0
    totals[0] = extreme


@kernel(sums="extreme")
def shift_rows(
    totals: Totals,
    step_size: float,
    x_scale: float,
    y_scale: float,
    is_kept: In,
    lower: In,
    upper: In,
    metric: In,
    y: In,
    ax: In,
    picks: Indices,
    zero: RealOut,
    new_lower: RealOut,
    new_upper: RealOut,
    step: RealOut,
    v: RealOut,
) -> None:
    """An epoch's rows, and how many steps are extreme. One not kept is free if y = 0."""
    extreme, per_x, per_y = 0.0, 1 / x_scale, 1 / y_scale
    for i in range(len(picks)):
        j = picks[i]
        binds = (is_kept[j] != 0) | (y[j] != 0)
        length = step_size * metric[j] if binds else 1.0
        low, high = (lower[j] - ax[j]) * per_x, (upper[j] - ax[j]) * per_x
        zero[i], step[i], v[i] = -y[j] * per_y, length, 0.0
        new_lower[i], new_upper[i] = low if binds else -math.inf, high if binds else math.inf
        extreme += 1.0 if is_extreme(length) else 0.0
    totals[0] = extreme


@kernel()
def lift_columns(
    scale: float,
    lower: In,
    upper: In,
    x: InOut,
    picks: Indices,
    new_lower: RealIn,
    new_upper: RealIn,
    u: RealIn,
) -> None:
    """Add a displacement to the anchor. On a shifted bound, it lands on the true one exactly."""
    for i in range(len(picks)):
        j = picks[i]
        moved = clip(x[j] + scale * u[i], lower[j], upper[j])
        moved = lower[j] if u[i] == new_lower[i] else moved
        x[j] = upper[j] if u[i] == new_upper[i] else moved


@kernel()
def lift_rows(
    scale: float, lower: In, upper: In, y: InOut, picks: Indices, zero: RealIn, v: RealIn
) -> None:
    for i in range(len(picks)):
        j = picks[i]
        moved = allowed(y[j] + scale * v[i], lower[j], upper[j])
        y[j] = 0.0 if v[i] == zero[i] else moved


@kernel()
def add_to_whole(scale: float, whole: InOut, picks: Indices, part: RealIn) -> None:
    for i in range(len(picks)):
        whole[picks[i]] += scale * part[i]


@kernel()
def copy_to_part(scale: float, whole: In, picks: Indices, part: RealOut) -> None:
    for i in range(len(picks)):
        part[i] = whole[picks[i]] / scale


@kernel(sums="squared resting")
def primal_move(
    totals: Totals, step: float, c: In, lower: In, upper: In, metric: In, x: In, aty: In, kept: Out
) -> None:
    """A step's squared length, and its part from columns on a bound. `kept` is a copy of `aty`."""
    squared = resting = 0.0
    for i in range(len(x)):
        length = step * metric[i]
        change = clip(length * (aty[i] - c[i]), lower[i] - x[i], upper[i] - x[i])
        term = change * change / length
        squared += term
        resting += term if (x[i] == lower[i]) | (x[i] == upper[i]) else 0.0
        kept[i] = aty[i]
    totals[0], totals[1] = squared, resting


@kernel(sums="squared resting")
def dual_move(
    totals: Totals, step: float, lower: In, upper: In, metric: In, y: In, ax: In, kept: Out
) -> None:
    """A step's squared length, and its part from rows with y = 0. `kept` is a copy of `ax`."""
    squared = resting = 0.0
    for i in range(len(y)):
        length = step * metric[i]
        change = dual_prox(y[i], length, ax[i], lower[i], upper[i]) - y[i]
        term = change * change / length
        squared += term
        resting += term if y[i] == 0 else 0.0
        kept[i] = ax[i]
    totals[0], totals[1] = squared, resting
