"""The linear system of the rows that are nearly tight at a point, scaled for conjugate gradients.

Each column is weighted by its way to the nearest bound, as in affine scaling, so that errors are
relative and a variable near its bound moves little. Each row is weighted by the inverse of its
largest coefficient. Pock–Chambolle's steps under those weights then give the system a norm of 1.
"""

import math
from typing import Any, NamedTuple

from dpdlp.algorithm.core.lsqr import System
from dpdlp.algorithm.core.run import Run
from dpdlp.algorithm.default.displacement import power_of_two
from dpdlp.device.interface import Mode
from dpdlp.device.kernels import krylov
from dpdlp.device.kernels.vectors import copy
from dpdlp.shard.vector import Vector

# A row is nearly tight within this many times the worst violation, both relative to their terms.
# Its multiplier is no guide: where any y is optimal, that of a tight row tends to zero.
_NEARNESS = 30


class ActiveSystem(NamedTuple):
    """Lengths are in the system's own norms, and in units of `scale`."""

    system: System
    parts: System  # the same vectors, for sweeps of the whole shard
    scale: float
    residual: float
    size: float  # of the columns' weights
    total: float  # their ℓ₁ norm


def active_system(run: Run, x: Vector, floor: float, dtype: Any) -> ActiveSystem | None:
    """The system for the way from x, unless x is feasible or has no room to move.

    Every column's weight is raised by `floor` times their mean.
    """
    shard, space, lp = run.shard, run.space, run.lp
    weights, ax, terms = space.scratch, space.products.y, space.candidate.y
    room = krylov.room_to_move(lp.lower, lp.upper, x, weights.x)
    shard.sweep([room, copy(x, shard.x_in)], [copy(shard.ax, ax)])
    ((total, count),) = shard.reduce(room)
    if not 0 < total < math.inf:
        return None
    mean = total / count
    inverses = krylov.reciprocal(shard.ax, weights.y)
    shard.sweep([copy(space.ones.x, shard.x_in)], [inverses], Mode.LARGEST)
    worst = krylov.relative_violation(*lp.rows, ax, shard.ax, terms)
    shard.sweep(
        [
            krylov.column_weights(mean, floor, lp.lower, lp.upper, weights.x),
            copy(weights.x, shard.x_in),
        ],
        [worst, copy(weights.y, shard.y_in)],
        Mode.ABSOLUTE,
    )
    ((violation,),) = shard.reduce(worst)
    if not 0 < violation < math.inf:
        return None
    run.take_restriction()
    restricted, columns, rows = space.restrictor.whole(dtype)
    parts, scale = System(shard, *columns.parts[:4], *rows.parts[:2]), power_of_two(violation)
    across = krylov.start_columns(weights.x, shard.aty, *parts[1:5])
    down = krylov.start_rows(
        scale, _NEARNESS * violation, *lp.rows, ax, weights.y, terms, *parts[5:]
    )
    shard.sweep([across], [down])
    size, residual = (math.sqrt(side.squared) for side in shard.reduce(across, down))
    system = System(restricted, *columns.vectors[:4], *rows.vectors[:2])
    return ActiveSystem(system, parts, scale, residual, size * mean / scale, total / scale)
