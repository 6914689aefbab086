"""The working set: the columns and rows that an epoch is likely to move.

A column rests on its bound while its reduced cost is more than y's usual travel could change it
by. A row with no multiplier rests while its slack is more than x's could use up. Both amounts come
free, as rebalancing divides each step by them. Leaving out what rests changes nothing until some
of it wakes, which the next check sees.
"""

from typing import NamedTuple

from dpdlp.algorithm.core.lp import Point
from dpdlp.algorithm.core.run import CHECKS_SO_FAR, FIRST_INTERVAL, Run
from dpdlp.device.interface import Mode
from dpdlp.device.kernels import working_set
from dpdlp.device.kernels.vectors import copy

# A margin of 1 keeps less, but more of the rest wakes, and that costs a tenth more iterations.
_MARGIN = 2
_BUILDING = 3  # iterations on the whole problem, which a set must be expected to save
# A smaller problem iterates in less time than Python takes to build a set.
_LEAST_ENTRIES = 10_000
# Finding the rows with no kept column takes a product, which only so many for each entry repay.
_MANY_ROWS = 0.05


class WorkingSet(NamedTuple):
    """Ones on the kept columns and rows and zeros on the others, and how many are kept."""

    flags: Point
    kept: float


def choose(run: Run, products: Point) -> WorkingSet | None:
    """The set at the anchor, unless too little rests. `products` are Aᵀy and Ax."""
    counters, shard, lp, flags = run.counters, run.shard, run.lp, run.space.scratch
    if not counters.primal_travel or shard.matrix.all_entries < _LEAST_ENTRIES:
        return None
    column_side, row_side = zip(
        run.anchor, products, run.point("travel"), run.metric, flags, strict=True
    )
    columns = working_set.moving_columns(_MARGIN * counters.dual_travel, *lp.columns, *column_side)
    rows = working_set.moving_rows(_MARGIN * counters.primal_travel, *lp.rows, *row_side)
    shard.sweep([columns], [rows])
    width, height = shard.reduce(columns, rows)
    epoch = max(FIRST_INTERVAL, (counters.iterations - counters.inner) / CHECKS_SO_FAR)
    if width.kept * height.kept > (1 - _BUILDING / epoch) * width.count * height.count:
        return None
    if height.kept > _MANY_ROWS * shard.matrix.all_entries:
        rows = working_set.drop_still_rows(*lp.rows, run.anchor.y, products.y, shard.ax, flags.y)
        shard.sweep([copy(flags.x, shard.x_in)], [rows], Mode.PATTERN)
        (height,) = shard.reduce(rows)
    return WorkingSet(flags, width.kept + height.kept)
