"""The sums behind the stopping tests."""

import math

import numpy as np

from dpdlp.device.kernel import In, InOut, Out, Totals, kernel
from dpdlp.device.kernels.scalar import allowed, clip, finite, from_bits, pressed, size_bits

# A bound or a cost this large may stand for "none" or "never".
WIDE = 1e6
# A row or column with no larger entry may hold only what rounding left in place of zeros.
DUST = 1e-13


@kernel(sums="squared scaled_squared modest_squared modest_scaled_squared logarithms nonzeros")
def magnitudes(
    totals: Totals, least: float, binding: float, metric: In, first: In, second: In
) -> None:
    """Norms of max(|first|, |second|), with infinities as 0, and its geometric mean's parts.

    The modest norms leave out the wide ends of [first, second]. An end that keeps the interval
    from zero is wide only from `binding` up. The mean counts the sizes above `least`.
    """
    squared = scaled_squared = modest_squared = modest_scaled_squared = logarithms = nonzeros = 0.0
    for i in range(len(first)):
        size = max(abs(finite(first[i])), abs(finite(second[i])))
        low = abs(first[i]) if -WIDE < first[i] < binding else 0.0
        modest = max(low, abs(second[i]) if -binding < second[i] < WIDE else 0.0)
        squared += size * size
        scaled_squared += size * size * metric[i]
        modest_squared += modest * modest
        modest_scaled_squared += modest * modest * metric[i]
        if size > least:
            logarithms += math.log(size)
            nonzeros += 1
    totals[0], totals[1], totals[2] = squared, scaled_squared, modest_squared
    totals[3], totals[4], totals[5] = modest_scaled_squared, logarithms, nonzeros


@kernel(sums="logarithms count")
def small_pins(totals: Totals, least: float, lengths: In, lower: In, upper: In) -> None:
    """Of the values in (least, 1) at which a single variable is held."""
    logarithms = count = 0.0
    for i in range(len(lower)):
        if lengths[i] == 1 and lower[i] == upper[i] and least < abs(lower[i]) < 1:
            logarithms += math.log(abs(lower[i]))
            count += 1
    totals[0], totals[1] = logarithms, count


@kernel(sums="dual_objective squared scaled_squared gap terms", maxima="largest")
def row_errors(totals: Totals, lower: In, upper: In, metric: In, ax: In, y: In) -> None:
    """The rows' parts of the dual objective and of the gap, and their violations."""
    dual_objective = squared = scaled_squared = gap = terms = 0.0
    largest = 0
    for i in range(len(y)):
        violation = ax[i] - clip(ax[i], lower[i], upper[i])
        bound = pressed(y[i], lower[i], upper[i])
        dual_objective += y[i] * bound
        squared += violation * violation
        scaled_squared += violation * violation * metric[i]
        gap += y[i] * (ax[i] - bound)
        terms += abs(y[i] * bound)
        largest = max(largest, size_bits(violation))
    totals[0], totals[1], totals[2] = dual_objective, squared, scaled_squared
    totals[3], totals[4], totals[5] = gap, terms, from_bits(largest)


@kernel(sums="objective dual_objective squared scaled_squared outside gap terms", maxima="largest")
def column_errors(totals: Totals, c: In, lower: In, upper: In, metric: In, aty: In, x: In) -> None:
    """The objectives' column parts, the dual violations, and how far x is outside its bounds.

    `gap` leaves out the columns that are a wide way from the bound that they press.
    """
    objective = dual_objective = squared = scaled_squared = outside = gap = terms = 0.0
    largest = 0
    for i in range(len(x)):
        reduced_cost = c[i] - aty[i]
        violation = reduced_cost - allowed(reduced_cost, lower[i], upper[i])
        excess = x[i] - clip(x[i], lower[i], upper[i])
        bound = pressed(reduced_cost, lower[i], upper[i])
        way = x[i] - bound
        objective += c[i] * x[i]
        dual_objective += reduced_cost * bound
        squared += violation * violation
        scaled_squared += violation * violation * metric[i]
        outside += excess * excess
        gap += reduced_cost * (way if abs(way) < WIDE else 0.0)
        terms += abs(aty[i] * x[i])
        largest = max(largest, size_bits(excess))
    totals[0], totals[1], totals[2], totals[3] = objective, dual_objective, squared, scaled_squared
    totals[4], totals[5], totals[6], totals[7] = outside, gap, terms, from_bits(largest)


@kernel()
def way_to_bound(lower: In, upper: In, x: In, out: Out) -> None:
    """The way to the nearest bound, or to zero. It is 0 for a fixed and exact variable alone.

    A whole number is exact, and so is one of up to seven digits. A variable that is fixed at any
    other value may be from an earlier answer, whose errors it brings, so its bounds do not count.
    """
    for i in range(len(x)):
        size = abs(x[i])
        way = max(min(size, abs(x[i] - lower[i]), abs(x[i] - upper[i])), 1e-150)
        if not lower[i] < upper[i]:
            way = 0.0
            if size != np.rint(size):
                digits = size * math.exp(math.log(10.0) * np.rint(6.5 - math.log10(size)))
                way = size if abs(digits - np.rint(digits)) > 1e-6 else 0.0
        out[i] = way


@kernel()
def row_allowance(share: float, floor: float, unit: float, terms: In, out: Out) -> None:
    """A share of floor + terms. A row in which all is exact has no scale but the unit."""
    for i in range(len(out)):
        out[i] = share * (floor + terms[i] if terms[i] > 0 else unit)


@kernel()
def column_allowance(most: float, share: float, largest: In, ways: In, out: Out) -> None:
    """How far a variable may be off, so as to move no row by over `most` or `share` of its term."""
    for i in range(len(out)):
        out[i] = most / largest[i] + share * ways[i] if largest[i] > 0 else 0.0


@kernel()
def cap_allowances(cap: In, allowance: InOut) -> None:
    for i in range(len(cap)):
        allowance[i] = min(allowance[i], cap[i]) if cap[i] > 0 else allowance[i]


@kernel()
def excuse_dust(least: float, largest: In, allowance: InOut) -> None:
    """A row of dust alone stands for an empty one, so its terms do not cap it."""
    for i in range(len(largest)):
        allowance[i] = max(allowance[i], least) if largest[i] < DUST else allowance[i]


@kernel(sums="slack allowed_slack", maxima="largest")
def worst_row(
    totals: Totals, rounding: float, lower: In, upper: In, ax: In, y: In, reach: In, terms: In
) -> None:
    """The largest violation per unit of its allowance, which is `reach` plus rounding.

    `slack` sums |y| times the way to the bound that y presses, and `allowed_slack` the allowances.
    """
    slack = allowed_slack = largest = 0.0
    for i in range(len(ax)):
        nearest = clip(ax[i], lower[i], upper[i])
        allowance = reach[i] + rounding * (abs(nearest) + terms[i])
        slack += abs(y[i] * (ax[i] - pressed(y[i], lower[i], upper[i])))
        allowed_slack += abs(y[i]) * allowance
        largest = max(largest, abs(ax[i] - nearest) / allowance)
    totals[0], totals[1], totals[2] = slack, allowed_slack, largest


@kernel(sums="slack", maxima="largest")
def worst_column(
    totals: Totals,
    clear: float,
    floor: float,
    c: In,
    lower: In,
    upper: In,
    aty: In,
    x: In,
    terms: In,
) -> None:
    """The largest dual violation relative to floor + |cⱼ| + Σ|aᵢⱼyᵢ|.

    `slack` sums the reduced costs above the share `clear` of that, times the ways to their bounds.
    """
    slack = largest = 0.0
    for i in range(len(c)):
        reduced_cost, size = c[i] - aty[i], floor + abs(c[i]) + terms[i]
        kept = allowed(reduced_cost, lower[i], upper[i])
        if abs(kept) > clear * size:
            slack += abs(kept * (x[i] - pressed(kept, lower[i], upper[i])))
        largest = max(largest, abs(reduced_cost - kept) / size)
    totals[0], totals[1] = slack, largest


@kernel(sums="gap")
def far_gap(
    totals: Totals,
    share: float,
    floor: float,
    c: In,
    lower: In,
    upper: In,
    aty: In,
    x: In,
    reach: In,
    terms: In,
) -> None:
    """What `column_errors` left out of the gap, but for reduced costs below a share of their terms.

    `reach` is a column's largest coefficient. Where that is small, so is the noise.
    """
    gap = 0.0
    for i in range(len(c)):
        reduced_cost, size = c[i] - aty[i], floor * min(reach[i], 1.0) + abs(c[i]) + terms[i]
        way = x[i] - pressed(reduced_cost, lower[i], upper[i])
        if abs(way) >= WIDE and abs(reduced_cost) > share * size:
            gap += reduced_cost * way
    totals[0] = gap
