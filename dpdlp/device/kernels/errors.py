"""The sums behind the stopping tests."""

import math

from dpdlp.device.kernel import In, Totals, kernel
from dpdlp.device.kernels.scalar import allowed, clip, finite, pressed


@kernel(sums="squared scaled_squared logarithms nonzeros")
def magnitudes(totals: Totals, metric: In, first: In, second: In) -> None:
    """Norms of max(|first|, |second|), with infinities as 0, and its geometric mean's parts."""
    squared = scaled_squared = logarithms = nonzeros = 0.0
    for i in range(len(first)):
        size = max(abs(finite(first[i])), abs(finite(second[i])))
        if size > 0:
            squared += size * size
            scaled_squared += size * size * metric[i]
            logarithms += math.log(size)
            nonzeros += 1
    totals[0], totals[1], totals[2], totals[3] = squared, scaled_squared, logarithms, nonzeros


@kernel(sums="dual_objective squared scaled_squared", maxima="largest")
def row_errors(totals: Totals, lower: In, upper: In, metric: In, ax: In, y: In) -> None:
    """The rows' part of the dual objective, and their violations."""
    dual_objective = squared = scaled_squared = largest = 0.0
    for i in range(len(y)):
        violation = ax[i] - clip(ax[i], lower[i], upper[i])
        dual_objective += y[i] * pressed(y[i], lower[i], upper[i])
        squared += violation * violation
        scaled_squared += violation * violation * metric[i]
        largest = max(largest, abs(violation))
    totals[0], totals[1], totals[2], totals[3] = dual_objective, squared, scaled_squared, largest


@kernel(sums="objective dual_objective squared scaled_squared outside", maxima="largest")
def column_errors(totals: Totals, c: In, lower: In, upper: In, metric: In, aty: In, x: In) -> None:
    """The objectives' column parts, the dual violations, and how far x is outside its bounds."""
    objective = dual_objective = squared = scaled_squared = outside = largest = 0.0
    for i in range(len(x)):
        reduced_cost = c[i] - aty[i]
        violation = reduced_cost - allowed(reduced_cost, lower[i], upper[i])
        excess = x[i] - clip(x[i], lower[i], upper[i])
        objective += c[i] * x[i]
        dual_objective += reduced_cost * pressed(reduced_cost, lower[i], upper[i])
        squared += violation * violation
        scaled_squared += violation * violation * metric[i]
        outside += excess * excess
        largest = max(largest, abs(excess))
    totals[0], totals[1], totals[2] = objective, dual_objective, squared
    totals[3], totals[4], totals[5] = scaled_squared, outside, largest


@kernel(maxima="largest")
def worst_row(totals: Totals, floor: float, lower: In, upper: In, ax: In, terms: In) -> None:
    """The largest violation relative to floor + |the violated bound| + Σ|aᵢⱼxⱼ|."""
    largest = 0.0
    for i in range(len(ax)):
        nearest = clip(ax[i], lower[i], upper[i])
        largest = max(largest, abs(ax[i] - nearest) / (floor + abs(nearest) + terms[i]))
    totals[0] = largest


@kernel(maxima="largest")
def worst_column(
    totals: Totals, floor: float, c: In, lower: In, upper: In, aty: In, terms: In
) -> None:
    """The largest dual violation relative to floor + |cⱼ| + Σ|aᵢⱼyᵢ|."""
    largest = 0.0
    for i in range(len(c)):
        reduced_cost = c[i] - aty[i]
        violation = reduced_cost - allowed(reduced_cost, lower[i], upper[i])
        largest = max(largest, abs(violation) / (floor + abs(c[i]) + terms[i]))
    totals[0] = largest
