"""The sums behind certificates of infeasibility and unboundedness."""

import math

from dpdlp.device.kernel import In, InOut, Out, Totals, kernel
from dpdlp.device.kernels.scalar import allowed, finite, pressed, unblocked

# A sum this small beside its terms may have either sign.
ROUNDING = 1e-14


@kernel(sums="gain terms", maxima="largest scaled_largest")
def dual_ray(
    totals: Totals, lower: In, upper: In, metric: In, head: In, tail: In, ray: Out
) -> None:
    """head − tail with the signs that a dual ray may have, and the rows' part of its gain."""
    gain = terms = largest = scaled_largest = 0.0
    for i in range(len(ray)):
        value = allowed(head[i] - tail[i], lower[i], upper[i])
        term = value * pressed(value, lower[i], upper[i])
        gain += term
        terms += abs(term)
        largest = max(largest, abs(value))
        scaled_largest = max(scaled_largest, abs(value) / math.sqrt(metric[i]))
        ray[i] = value
    totals[0], totals[1], totals[2], totals[3] = gain, terms, largest, scaled_largest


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


@kernel(sums="gain terms", maxima="largest scaled_largest")
def dual_ray_violations(
    totals: Totals, lower: In, upper: In, metric: In, product: In, reach: In
) -> None:
    """The columns' part of a dual ray's gain, and their violations per unit of `reach`.

    `terms` is what the gain would be if each product were as large as its reach.
    """
    gain = terms = largest = scaled_largest = 0.0
    for i in range(len(product)):
        multiplier = -product[i]
        bound = pressed(multiplier, lower[i], upper[i])
        gain += multiplier * bound
        if abs(multiplier) <= ROUNDING * reach[i]:
            bound = max(abs(finite(lower[i])), abs(finite(upper[i])))
        terms += abs(bound) * reach[i]
        violation = abs(multiplier - allowed(multiplier, lower[i], upper[i]))
        violation = violation / reach[i] if violation > 0 else 0.0
        largest = max(largest, violation)
        scaled_largest = max(scaled_largest, violation * math.sqrt(metric[i]))
    totals[0], totals[1], totals[2], totals[3] = gain, terms, largest, scaled_largest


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


@kernel()
def square_root(source: In, out: Out) -> None:
    for i in range(len(out)):
        out[i] = math.sqrt(source[i])


@kernel()
def drop_small(least: float, metric: In, ray: InOut) -> None:
    """Zero the entries that are below `least` in scaled units."""
    for i in range(len(ray)):
        ray[i] = 0.0 if abs(ray[i]) < least * math.sqrt(metric[i]) else ray[i]
