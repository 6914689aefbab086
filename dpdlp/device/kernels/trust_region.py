"""The trust-region problem of the normalised duality gap.

Along the projected ascent path, a coordinate gains `speed · min(t, stop)` and has moved
`speed · min(t, stop)²` in squared length, where `stop` is the t at which it meets its bound.
"""

import math

from dpdlp.device.kernel import In, Out, Totals, kernel
from dpdlp.device.kernels.scalar import clip


@kernel()
def primal_path(
    step: float, c: In, lower: In, upper: In, metric: In, aty: In, x: In, speed: Out, stop: Out
) -> None:
    for i in range(len(x)):
        slope = aty[i] - c[i]
        velocity = step * metric[i] * slope
        room = upper[i] - x[i] if slope > 0 else lower[i] - x[i]
        speed[i] = slope * velocity
        stop[i] = max(room / velocity, 0.0) if velocity != 0 else 0.0


@kernel()
def dual_path(
    step: float, lower: In, upper: In, metric: In, ax: In, y: In, speed: Out, stop: Out
) -> None:
    """A ranged row is linearised at the current y."""
    for i in range(len(y)):
        target = lower[i] if y[i] > 0 else upper[i] if y[i] < 0 else clip(ax[i], lower[i], upper[i])
        slope = target - ax[i]
        velocity = step * metric[i] * slope
        is_free = lower[i] > -math.inf if slope > 0 else upper[i] < math.inf
        speed[i] = slope * velocity
        stop[i] = math.inf if is_free or velocity == 0 else max(-y[i] / velocity, 0.0)


@kernel(sums="moving stopped_gain stopped_squared")
def path_sums(totals: Totals, time: float, speed: In, stop: In) -> None:
    """The speed of the coordinates still moving at `time`, and what the others have done."""
    moving = stopped_gain = stopped_squared = 0.0
    for i in range(len(speed)):
        if stop[i] > time:
            moving += speed[i]
        else:
            stopped_gain += speed[i] * stop[i]
            stopped_squared += speed[i] * stop[i] * stop[i]
    totals[0], totals[1], totals[2] = moving, stopped_gain, stopped_squared
