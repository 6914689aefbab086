"""The two halves of a PDHG step, alone and fused with what surrounds them."""

from typing import Any

from dpdlp.device.kernel import In, InOut, Out, Totals, kernel
from dpdlp.device.kernels.scalar import clip, dual_prox


@kernel()
def primal_step(
    step: float,
    extrapolation: float,
    c: In,
    lower: In,
    upper: In,
    metric: In,
    aty: In,
    x: In,
    new: Out,
    x_in: Out,
    saved_aty: Out,
) -> None:
    """x̄ = proj(x − τ(c − Aᵀy)), and x̄ + θ(x̄ − x) for the product."""
    for i in range(len(x)):
        old, pull = x[i], aty[i]
        moved = clip(old - step * metric[i] * (c[i] - pull), lower[i], upper[i])
        new[i] = moved
        x_in[i] = moved + extrapolation * (moved - old)
        saved_aty[i] = pull


@kernel(sums="squared")
def dual_step(
    totals: Totals,
    step: float,
    lower: In,
    upper: In,
    metric: In,
    ax: In,
    y: In,
    new: Out,
    y_in: Out,
) -> None:
    """ȳ, and its squared distance from y."""
    squared = 0.0
    for i in range(len(y)):
        moved = dual_prox(y[i], step * metric[i], ax[i], lower[i], upper[i])
        squared += (moved - y[i]) ** 2 / metric[i]
        new[i] = moved
        y_in[i] = moved
    totals[0] = squared


@kernel(sums="squared interaction")
def movement(totals: Totals, metric: In, old: In, new: In, old_pull: In, new_pull: In) -> None:
    """The squared length of a move, and its inner product with the change in a product."""
    squared = interaction = 0.0
    for i in range(len(old)):
        change = new[i] - old[i]
        squared += change * change / metric[i]
        interaction += change * (new_pull[i] - old_pull[i])
    totals[0], totals[1] = squared, interaction


@kernel()
def halpern_blend(inner: float, reflection: float, anchor: In, new: In, point: InOut) -> None:
    """w ← (k+1)/(k+2) · (w̄ + γ(w̄ − w)) + w⁰/(k+2)."""
    share = 1 / (inner + 2)
    for i in range(len(point)):
        reflected = new[i] + reflection * (new[i] - point[i])
        point[i] = reflected + share * (anchor[i] - reflected)


@kernel()
def halpern_primal(
    inner: float,
    step: float,
    reflection: float,
    c: In,
    lower: In,
    upper: In,
    metric: In,
    anchor: In,
    x: InOut,
    aty: In,
    x_in: Out,
) -> None:
    """`primal_step` and `halpern_blend` in one pass."""
    share = 1 / (inner + 2)
    for i in range(len(x)):
        old = x[i]
        new = clip(old - step * metric[i] * (c[i] - aty[i]), lower[i], upper[i])
        reflected = new + reflection * (new - old)
        x[i] = reflected + share * (anchor[i] - reflected)
        x_in[i] = new + (new - old)


@kernel()
def halpern_dual(
    inner: float,
    step: float,
    reflection: float,
    lower: In,
    upper: In,
    metric: In,
    anchor: In,
    y: InOut,
    ax: In,
    y_in: Out,
) -> None:
    """`dual_step` and `halpern_blend` in one pass."""
    share = 1 / (inner + 2)
    for i in range(len(y)):
        new = dual_prox(y[i], step * metric[i], ax[i], lower[i], upper[i])
        reflected = new + reflection * (new - y[i])
        blended = reflected + share * (anchor[i] - reflected)
        y[i] = blended
        y_in[i] = blended


@kernel()
def averaged_primal(
    inner: float,
    step: float,
    reflection: float,
    c: In,
    lower: In,
    upper: In,
    metric: In,
    average: InOut,
    x: InOut,
    aty: In,
    x_in: Out,
) -> None:
    """`primal_step`, the reflection, and the running mean of x̄ in one pass."""
    share = 1 / (inner + 1)
    for i in range(len(x)):
        old = x[i]
        new = clip(old - step * metric[i] * (c[i] - aty[i]), lower[i], upper[i])
        average[i] += share * (new - average[i])
        x[i] = new + reflection * (new - old)
        x_in[i] = new + (new - old)


@kernel()
def averaged_dual(
    inner: float,
    step: float,
    reflection: float,
    lower: In,
    upper: In,
    metric: In,
    average: InOut,
    y: InOut,
    ax: In,
    y_in: Out,
) -> None:
    """`dual_step`, the reflection, and the running mean of ȳ in one pass."""
    share = 1 / (inner + 1)
    for i in range(len(y)):
        new = dual_prox(y[i], step * metric[i], ax[i], lower[i], upper[i])
        average[i] += share * (new - average[i])
        reflected = new + reflection * (new - y[i])
        y[i] = reflected
        y_in[i] = reflected


ConstantStep = tuple[Any, Any]
HALPERN: ConstantStep = (halpern_primal, halpern_dual)
AVERAGED: ConstantStep = (averaged_primal, averaged_dual)
