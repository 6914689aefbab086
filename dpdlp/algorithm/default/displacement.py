"""One epoch's problem: Halpern's steps on the displacement from the anchor, on a restriction."""

import math
import weakref
from typing import Any

from dpdlp.algorithm.core.lp import Point
from dpdlp.algorithm.core.run import Run
from dpdlp.algorithm.default.working_set import WorkingSet
from dpdlp.device.kernels import epochs
from dpdlp.shard.restriction import Restriction, Side


class Displacement:
    """The problem shifted to `run.anchor`, where `products` are Aᵀy and Ax.

    Its unit of length is about `merit`, which is a first step's. A working set that does not fit
    in memory is swept with the rest, held still, so the steps are the same but for rounding.
    """

    def __init__(
        self, run: Run, products: Point, chosen: WorkingSet | None, merit: float, dtype: Any
    ) -> None:
        self._run: Run = weakref.proxy(run)  # which holds this, and should be freed at once
        counters, restrictor = run.counters, run.space.restrictor
        part = chosen and restrictor.part(*chosen.flags, chosen.kept, dtype)
        self._part: Restriction = part or restrictor.whole(dtype)
        self._x_scale = power_of_two(merit * math.sqrt(counters.primal_step))
        self._y_scale = power_of_two(merit * math.sqrt(counters.dual_step))
        scales, ratio = (self._x_scale, self._y_scale), self._y_scale / self._x_scale
        flags, lp, metric = chosen.flags if chosen else run.space.ones, run.lp, run.metric
        (x, y), (_, columns, rows) = run.anchor, self._part
        calls = (
            epochs.shift_columns(
                counters.primal_step * ratio, *scales,
                flags.x, *lp.columns, metric.x, x, products.x, columns.picks, *columns.parts[:5],
            ),
            epochs.shift_rows(
                counters.dual_step / ratio, *scales,
                flags.y, *lp.rows, metric.y, y, products.y, rows.picks, *rows.parts[:5],
            ),
        )  # fmt: skip
        run.shard.sweep(calls[:1], calls[1:])
        self.is_in_range = not any(side.extreme for side in run.shard.reduce(*calls))
        self._part.shard.clear_aty(rows.vectors[4])

    def advance(self, inner: int, count: int) -> None:
        """Take `count` steps, after `inner` of them."""
        shard, columns, rows = self._part
        primal = epochs.epoch_primal(inner, *columns.vectors[:5], shard.aty, shard.x_in)
        dual = epochs.epoch_dual(inner, *rows.vectors[:5], shard.ax, shard.y_in)
        shard.repeat_steps(count, primal, dual, rows.vectors[4])

    def measure(self, inner: int) -> float:
        """Take one step, keep its w̄, and return its merit (Chen et al. 2025, §2.2.1)."""
        shard, columns, rows = self._part
        shard.ensure_aty(rows.vectors[4])
        primal = epochs.measured_primal(*columns.vectors, shard.aty, shard.x_in)
        dual = epochs.measured_dual(inner, *rows.vectors, shard.ax, shard.y_in)
        blend = epochs.measured_blend(inner, *columns.vectors[3:], shard.aty)
        shard.sweep([primal], [dual])
        shard.sweep([blend])
        across, down = shard.reduce(blend, dual)
        lengths = across.squared + down.squared
        squared = lengths + 2 * across.interaction
        unit = math.sqrt(self._x_scale) * math.sqrt(self._y_scale)
        return unit * math.sqrt(squared if squared > 0 else lengths)

    def lift(self, out: Point) -> Point:
        """The latest w̄, in the user's problem."""
        run, (_, columns, rows) = self._run, self._part
        run.space.copy(run.anchor, out)
        bounds = run.lp.lower, run.lp.upper, out.x, columns.picks, *columns.parts[1:3]
        signs = *run.lp.rows, out.y, rows.picks, rows.parts[0]
        run.shard.sweep(
            [epochs.lift_columns(self._x_scale, *bounds, columns.parts[5])],
            [epochs.lift_rows(self._y_scale, *signs, rows.parts[5])],
        )
        return out

    def last_step(self, inner: int, out: Point) -> Point:
        """w̄ − w of the step that made `inner` of them."""
        self._run.space.copy(self._run.space.zeros, out)
        self._add(4, (inner + 1) / inner, out)
        self._add(5, -1.0, out)
        return out

    def save(self, out: Point) -> None:
        """The displacement of w, in the user's order and units. Nothing is rounded."""
        self._run.space.copy(self._run.space.zeros, out)
        self._add(4, 1.0, out)

    def restore(self, saved: Point) -> None:
        shard, columns, rows = self._part
        self._run.shard.sweep(
            [epochs.copy_to_part(self._x_scale, saved.x, columns.picks, columns.parts[4])],
            [epochs.copy_to_part(self._y_scale, saved.y, rows.picks, rows.parts[4])],
        )
        shard.forget_aty()

    def _add(self, index: int, share: float, out: Point) -> None:
        def add(side: Side, scale: float, whole: Any) -> Any:
            return [epochs.add_to_whole(share * scale, whole, side.picks, side.parts[index])]

        _, columns, rows = self._part
        self._run.shard.sweep(add(columns, self._x_scale, out.x), add(rows, self._y_scale, out.y))


def power_of_two(size: float) -> float:
    """A unit near this size that rounds nothing."""
    return math.ldexp(1.0, min(max(math.frexp(size)[1], -400), 400))
