"""Updates of the row and column scaling factors."""

import math

from dpdlp.device.kernel import In, InOut, Out, Totals, kernel

# Factors stay within 1e±60, so that their squares and the sums that use them stay finite.
LARGEST_LOGARITHM = 138.0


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


@kernel(maxima="change")
def equilibrate(totals: Totals, norms: In, factor: InOut) -> None:
    """Divide a factor by the root of its scaled norm, which is `factor · norms`, unless empty."""
    change = 0.0
    for i in range(len(factor)):
        norm = factor[i] * norms[i]
        norm = norm if norm > 0 else 1.0
        change = max(change, abs(norm - 1))
        factor[i] /= math.sqrt(norm)
    totals[0] = change
