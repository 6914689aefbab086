"""Updates of the row and column scaling factors."""

import math

from dpdlp.device.kernel import In, InOut, Out, Totals, kernel
from dpdlp.device.kernels.errors import DUST
from dpdlp.device.kernels.scalar import finite, from_bits, size_bits

# Factors stay within 1e±60, so that their squares and the sums that use them stay finite.
LARGEST_LOGARITHM = 138.0
_LEAST_SUM = 1e-9  # in scaled units, where a row or column that was scaled has about 1


@kernel(maxima="change")
def centre_logarithms(
    totals: Totals, counts: In, logarithms: In, others: In, factor: InOut, out: Out
) -> None:
    """Curtis–Reid: a log factor becomes minus the mean of log|a| plus the other side's."""
    change = 0.0
    for i in range(len(out)):
        new = -(logarithms[i] + others[i]) / max(counts[i], 1.0)
        change = max(change, abs(new - factor[i]))
        factor[i] = new
        out[i] = new
    totals[0] = change


@kernel()
def exponentiate(factor: InOut) -> None:
    for i in range(len(factor)):
        factor[i] = math.exp(min(max(factor[i], -LARGEST_LOGARITHM), LARGEST_LOGARITHM))


@kernel(sums="count total squared")
def scaled_logarithms(totals: Totals, power: float, metric: In, first: In, second: In) -> None:
    """The moments of log(size · metric^power), over the sizes that are not 0."""
    count = total = squared = 0.0
    for i in range(len(metric)):
        size = max(abs(finite(first[i])), abs(finite(second[i])))
        if size > 0:
            logarithm = math.log(size) + power * math.log(metric[i])
            count += 1
            total += logarithm
            squared += logarithm * logarithm
    totals[0], totals[1], totals[2] = count, total, squared


@kernel()
def leave_unscaled(largest: In, metric: InOut) -> None:
    """Treat a row or a column of dust alone as an empty one."""
    for i in range(len(metric)):
        metric[i] = min(metric[i], 1.0) if largest[i] < DUST else metric[i]


@kernel(maxima="change")
def equilibrate(totals: Totals, norms: In, factor: InOut) -> None:
    """Divide a factor by the root of its scaled norm, which is `factor · norms`, unless empty."""
    change = 0
    for i in range(len(factor)):
        norm = factor[i] * norms[i]
        norm = norm if norm > 0 else 1.0
        change = max(change, size_bits(norm - 1))
        factor[i] /= math.sqrt(norm)
    totals[0] = from_bits(change)


@kernel(sums="total count size_squared")
def travelled(totals: Totals, base: In, metric: In, new: In, old: In) -> None:
    """The ℓ₁ distance under the `base` metric, the length, and `new`'s squared norm."""
    total = size_squared = 0.0
    for i in range(len(new)):
        total += abs(new[i] - old[i]) / math.sqrt(base[i])
        size_squared += new[i] * new[i] / metric[i]
    totals[0], totals[1], totals[2] = total, len(new), size_squared


@kernel()
def blend_travel(
    share: float, floor: float, mean: float, base: In, new: In, old: In, usual: InOut, out: Out
) -> None:
    """Add each coordinate's distance, relative to the mean one, to its running mean."""
    for i in range(len(new)):
        latest = max(abs(new[i] - old[i]) / mean, floor * math.sqrt(base[i]))
        blended = usual[i] + share * (latest - usual[i])
        usual[i] = blended
        out[i] = blended


@kernel()
def weighted_steps(base: In, usual: In, sums: In, metric: InOut) -> None:
    """Pock–Chambolle with weights. A row or column that is empty, but for dust, keeps its step."""
    for i in range(len(metric)):
        is_empty = sums[i] * math.sqrt(base[i]) <= _LEAST_SUM
        metric[i] = metric[i] if is_empty else usual[i] / sums[i]
