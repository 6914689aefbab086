"""Online preconditioning's gradients, in scaled units, and its AdaGrad update."""

import math

from dpdlp.device.kernel import In, InOut, Out, Totals, kernel
from dpdlp.device.kernels.scalar import clip, pressed


@kernel(sums="norm")
def primal_feedback(
    totals: Totals, c: In, lower: In, upper: In, base: In, aty: In, new: In, feedback: Out
) -> None:
    """(c − Aᵀy)² where the step met no bound, and ‖c − Aᵀy‖²."""
    norm = 0.0
    for i in range(len(c)):
        squared = (c[i] - aty[i]) ** 2 * base[i]
        norm += squared
        feedback[i] = squared if lower[i] < new[i] < upper[i] else 0.0
    totals[0] = norm


@kernel(sums="norm")
def dual_feedback(
    totals: Totals, lower: In, upper: In, base: In, old_ax: In, ax: In, new: In, feedback: Out
) -> None:
    """(b − Ax)(b − Ax̂) and ‖b − Ax‖², with the bound b that the step chose, where it chose one."""
    norm = 0.0
    for i in range(len(new)):
        bound = pressed(new[i], lower[i], upper[i])
        weighted = (bound - old_ax[i]) * base[i] if new[i] != 0 else 0.0
        norm += weighted * (bound - old_ax[i])
        feedback[i] = weighted * (bound - ax[i])
    totals[0] = norm


@kernel()
def adagrad(
    rate: float,
    norm: float,
    least: float,
    most: float,
    base: In,
    feedback: In,
    squares: InOut,
    metric: InOut,
) -> None:
    """Move each factor `metric / base` along its normalised feedback, within [least, most]."""
    for i in range(len(metric)):
        gradient = feedback[i] / norm
        squares[i] += gradient * gradient
        factor = metric[i] / base[i] + rate * gradient / (math.sqrt(squares[i]) + 1e-10)
        metric[i] = base[i] * clip(factor, least, most)
