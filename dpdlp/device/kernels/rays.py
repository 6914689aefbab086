"""The sums behind certificates of infeasibility and unboundedness."""

import math

from dpdlp.device.kernel import In, InOut, Out, Totals, kernel
from dpdlp.device.kernels.errors import WIDE
from dpdlp.device.kernels.scalar import allowed, finite, pressed, unblocked

# A sum this small beside its terms may have either sign.
ROUNDING = 1e-14


@kernel(sums="gain terms", maxima="largest scaled_largest widest")
def dual_ray(
    totals: Totals, noise: float, lower: In, upper: In, metric: In, head: In, tail: In, ray: Out
) -> None:
    """head − tail with the signs that a dual ray may have, and the rows' part of its gain.

    An entry below `noise` is dropped if it presses a wide bound.
    """
    gain = terms = largest = scaled_largest = widest = 0.0
    for i in range(len(ray)):
        value = allowed(head[i] - tail[i], lower[i], upper[i])
        bound = pressed(value, lower[i], upper[i])
        value = 0.0 if abs(value) < noise and abs(bound) >= WIDE else value
        widest = max(widest, abs(bound) if value != 0 else 0.0)
        term = value * bound
        gain += term
        terms += abs(term)
        largest = max(largest, abs(value))
        scaled_largest = max(scaled_largest, abs(value) / math.sqrt(metric[i]))
        ray[i] = value
    totals[0], totals[1], totals[2], totals[3] = gain, terms, largest, scaled_largest
    totals[4] = widest


@kernel(sums="gain terms", maxima="largest scaled_largest")
def primal_ray(
    totals: Totals, c: In, lower: In, upper: In, metric: In, head: In, tail: In, ray: Out
) -> None:
    """head − tail without what runs into a bound, and its gain −cᵀray."""
    gain = terms = largest = scaled_largest = 0.0
    for i in range(len(ray)):
        value = unblocked(head[i] - tail[i], lower[i], upper[i])
        gain -= c[i] * value
        terms += abs(c[i] * value)
        largest = max(largest, abs(value))
        scaled_largest = max(scaled_largest, abs(value) / math.sqrt(metric[i]))
        ray[i] = value
    totals[0], totals[1], totals[2], totals[3] = gain, terms, largest, scaled_largest


@kernel(sums="gain terms", maxima="largest scaled_largest widest")
def dual_ray_violations(
    totals: Totals, noise: float, lower: In, upper: In, metric: In, product: In, reach: In
) -> None:
    """The columns' part of a dual ray's gain, and their violations per unit of `reach`.

    `terms` is what the gain would be if each product were as large as its reach. A product below
    `noise` does without its column's wide bounds, and so may be a violation.
    """
    gain = terms = largest = scaled_largest = widest = 0.0
    for i in range(len(product)):
        multiplier, low, high = -product[i], lower[i], upper[i]
        if abs(multiplier) < noise:
            low = low if abs(low) < WIDE else -math.inf
            high = high if abs(high) < WIDE else math.inf
        bound, either = pressed(multiplier, low, high), max(abs(finite(low)), abs(finite(high)))
        gain += multiplier * bound
        terms += (either if abs(multiplier) <= ROUNDING * reach[i] else abs(bound)) * reach[i]
        widest = max(widest, either)
        violation = abs(multiplier - allowed(multiplier, low, high))
        violation = violation / reach[i] if violation > 0 else 0.0
        largest = max(largest, violation)
        scaled_largest = max(scaled_largest, violation * math.sqrt(metric[i]))
    totals[0], totals[1], totals[2], totals[3] = gain, terms, largest, scaled_largest
    totals[4] = widest


@kernel(sums="gain terms", maxima="largest scaled_largest")
def primal_ray_violations(
    totals: Totals, lower: In, upper: In, metric: In, product: In, reach: In
) -> None:
    """The rows' violations by a primal ray, per unit of `reach`. The gain is 0, or NaN."""
    gain = largest = scaled_largest = 0.0
    for i in range(len(product)):
        gain += 0.0 * product[i]
        violation = abs(product[i] - unblocked(product[i], lower[i], upper[i]))
        violation = violation / reach[i] if violation > 0 else 0.0
        largest = max(largest, violation)
        scaled_largest = max(scaled_largest, violation * math.sqrt(metric[i]))
    totals[0], totals[1], totals[2], totals[3] = gain, 0.0, largest, scaled_largest


@kernel(sums="total")
def tolerated_gain(totals: Totals, share: float, ray: In, reach: In) -> None:
    """The gain from violating each row by its `reach`, or by `share` of its entry if less."""
    total = 0.0
    for i in range(len(ray)):
        total += abs(ray[i]) * min(reach[i], share * abs(ray[i]))
    totals[0] = total


@kernel(sums="gain squared", maxima="largest")
def allowed_gain(totals: Totals, ray: In, allowances: In) -> None:
    """The gain from violating each row by its whole allowance, and the ray's sizes."""
    gain = squared = largest = 0.0
    for i in range(len(ray)):
        gain += abs(ray[i]) * allowances[i]
        squared += ray[i] * ray[i]
        largest = max(largest, abs(ray[i]))
    totals[0], totals[1], totals[2] = gain, squared, largest


@kernel()
def widen_rows(
    share: float, most: float, widths: In, lower: In, upper: In, low: Out, high: Out
) -> None:
    for i in range(len(widths)):
        width = share * min(widths[i], most)
        low[i], high[i] = lower[i] - width, upper[i] + width


@kernel()
def near_cone(lower: In, upper: In, reach: In, values: In, low: Out, high: Out) -> None:
    """Move the bounds that are near the values to zero, and drop the others.

    A `reach` above 1 magnifies the way to a bound.
    """
    for i in range(len(values)):
        near = WIDE / 2 / max(reach[i], 1.0)
        below, above = values[i] - lower[i], upper[i] - values[i]
        low[i] = 0.0 if below < near else -math.inf
        high[i] = 0.0 if above < near else math.inf


@kernel()
def met_bounds(
    share: float, near: In, lower: In, upper: In, values: In, low: Out, high: Out
) -> None:
    """Move the bounds within a share of `near` from the values to zero, and drop the others."""
    for i in range(len(values)):
        low[i] = 0.0 if values[i] - lower[i] <= share * near[i] else -math.inf
        high[i] = 0.0 if upper[i] - values[i] <= share * near[i] else math.inf


@kernel(sums="count")
def keep_pressed(
    totals: Totals,
    least: float,
    sign: float,
    lower: In,
    upper: In,
    metric: In,
    values: In,
    low: Out,
    high: Out,
) -> None:
    """Keep only the bounds that a dual ray presses by `least` or more, in scaled units.

    The values are the ray itself, with a sign of 1, or its product with Aᵀ, with a sign of −1.
    """
    count = 0.0
    for i in range(len(values)):
        bottom, top, root = lower[i], upper[i], math.sqrt(metric[i])
        weight = allowed(sign * values[i], bottom, top) * (1 / root if sign > 0 else root)
        count += abs(weight) >= least
        low[i] = bottom if weight >= least else -math.inf
        high[i] = top if -weight >= least else math.inf
    totals[0] = count


@kernel()
def square_root(source: In, out: Out) -> None:
    for i in range(len(out)):
        out[i] = math.sqrt(source[i])


@kernel()
def drop_small(least: float, metric: In, ray: InOut) -> None:
    """Zero the entries that are below `least` in scaled units."""
    for i in range(len(ray)):
        ray[i] = 0.0 if abs(ray[i]) < least * math.sqrt(metric[i]) else ray[i]
