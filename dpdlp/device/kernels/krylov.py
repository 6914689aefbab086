"""LSQR's recurrences under diagonal weights, and the weights and right-hand side of a leap."""

from dpdlp.device.kernel import In, InOut, Out, RealIn, RealInOut, RealOut, Totals, kernel
from dpdlp.device.kernels.scalar import clip


@kernel(sums="squared")
def bidiagonalise(
    totals: Totals,
    new_share: float,
    old_share: float,
    step: RealIn,
    product: RealIn,
    basis: RealInOut,
) -> None:
    """Golub and Kahan's next vector, before it is normalised, and its squared length."""
    new, old, squared = basis.dtype.type(new_share), basis.dtype.type(old_share), 0.0
    for i in range(len(basis)):
        value = new * product[i] - old * basis[i]
        basis[i] = value
        squared += 1.0 * (step[i] * value) * value
    totals[0] = squared


@kernel()
def update_solution(
    normaliser: float,
    length: float,
    turn: float,
    step: RealIn,
    basis: RealIn,
    direction: RealInOut,
    solution: RealInOut,
    x_in: RealOut,
) -> None:
    """Move the solution along the direction, and turn that towards the new basis vector."""
    real = basis.dtype.type
    share, along, back = real(normaliser), real(length), real(turn)
    for i in range(len(basis)):
        value = share * step[i] * basis[i]
        solution[i] += along * direction[i]
        direction[i] = value - back * direction[i]
        x_in[i] = value


@kernel()
def scale_by_steps(step: RealIn, basis: RealIn, y_in: RealOut) -> None:
    for i in range(len(basis)):
        y_in[i] = step[i] * basis[i]


@kernel(sums="total count")
def room_to_move(totals: Totals, lower: In, upper: In, x: In, room: Out) -> None:
    """The way to the nearest bound, or to zero."""
    total = 0.0
    for i in range(len(x)):
        way = min(abs(x[i]), abs(x[i] - lower[i]), abs(x[i] - upper[i]))
        room[i] = way
        total += way
    totals[0], totals[1] = total, len(x)


@kernel()
def column_weights(mean: float, floor: float, lower: In, upper: In, room: InOut) -> None:
    for i in range(len(room)):
        room[i] = room[i] / mean + floor if lower[i] < upper[i] else 0.0


@kernel()
def reciprocal(source: In, out: Out) -> None:
    for i in range(len(out)):
        out[i] = 1 / source[i] if source[i] > 0 else 0.0


@kernel(maxima="largest")
def relative_violation(totals: Totals, lower: In, upper: In, ax: In, terms: In, kept: Out) -> None:
    """The largest violation per unit of `terms`, which are kept."""
    largest = 0.0
    for i in range(len(ax)):
        if terms[i] > 0:
            largest = max(largest, abs(ax[i] - clip(ax[i], lower[i], upper[i])) / terms[i])
        kept[i] = terms[i]
    totals[0] = largest


@kernel(sums="squared")
def start_columns(
    totals: Totals,
    weight: In,
    terms: In,
    step: RealOut,
    basis: RealOut,
    direction: RealOut,
    solution: RealOut,
) -> None:
    """Pock–Chambolle's steps under these weights, and the weights' squared length in them."""
    squared = 0.0
    for i in range(len(step)):
        squared += weight[i] * terms[i]
        step[i] = weight[i] / terms[i] if terms[i] > 0 else 0.0
        basis[i], direction[i], solution[i] = 0.0, 0.0, 0.0
    totals[0] = squared


@kernel(sums="squared")
def start_rows(
    totals: Totals,
    scale: float,
    nearness: float,
    lower: In,
    upper: In,
    ax: In,
    weight: In,
    terms: In,
    step: RealOut,
    basis: RealOut,
) -> None:
    """The way to each row's nearest bound. Only the rows that are near it get a step."""
    squared = 0.0
    for i in range(len(step)):
        below, above = lower[i] - ax[i], upper[i] - ax[i]
        way = below if abs(below) < abs(above) else above
        is_active = (terms[i] > 0) & (abs(way) <= nearness * terms[i])
        length, way = (weight[i] / terms[i], way / scale) if is_active else (0.0, 0.0)
        step[i], basis[i] = length, way
        squared += length * way * way
    totals[0] = squared


@kernel(sums="squared total")
def apply_leap(
    totals: Totals, scale: float, lower: In, upper: In, x: In, out: Out, step: RealIn, way: RealIn
) -> None:
    """x plus the way, within its bounds, and the way's squared length and ℓ₁ norm."""
    squared = total = 0.0
    for i in range(len(x)):
        squared += 1.0 * way[i] * way[i] / (step[i] if step[i] > 0 else 1.0)
        total += abs(way[i])
        out[i] = clip(x[i] + scale * way[i], lower[i], upper[i])
    totals[0], totals[1] = squared, total
