"""Halpern's method, with each epoch run on a cheaper problem than the user's.

An epoch is the iterations between two restarts. It need only cut the merit about fivefold, so it
can leave out what is at rest, and work in single precision on the displacement from its anchor:
rounding is then relative to a distance that shrinks. The anchor, every check and every verdict
stay in double precision on the whole problem.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dpdlp.algorithm.core.lp import Point
from dpdlp.algorithm.core.residuals import errors_from, sweep_errors
from dpdlp.algorithm.core.run import Candidate, Check, Run
from dpdlp.algorithm.default import working_set
from dpdlp.algorithm.default.displacement import Displacement
from dpdlp.device.kernel import Call
from dpdlp.device.kernels import epochs, vectors

_OUTGROWN = 2  # times the squared merit, in the pull on what rests


@dataclass
class Epochs:
    """`unit` is the size of the steps that are expected, or 0 before any has been measured."""

    step_share: float
    is_single: bool
    has_working_set: bool
    unit: float = 0.0

    def __post_init__(self) -> None:
        self._epoch: Displacement | None = None
        self._products_of: tuple[int, ...] = ()  # the versions of a point and of its products
        self._has_left_out = False

    def begin(self, run: Run, matrix_norm: float) -> None:
        run.counters.step_size = self.step_share / matrix_norm

    def advance(self, run: Run, count: int) -> None:
        counters = run.counters
        if counters.inner == 0:
            self._measure(run)
            count -= 1
        if count:
            self._built(run).advance(counters.inner, count)
            counters.count(count)

    def check(self, run: Run) -> Check:
        merit, shard = self._measure(run), run.shard
        bar = self._built(run).lift(run.space.candidate)
        pulls = _pulls(run, bar)
        rows, columns, across, down, primal_moved, dual_moved = shard.reduce(
            *sweep_errors(shard, run.lp, run.metric, bar, columns=pulls[:1], rows=pulls[1:]),
            *pulls,
            *run.space.apply(vectors.distance, run.metric, bar, run.anchor),
        )
        self._products_of = _versions(bar, run.space.products)
        resting = across.resting + down.resting
        is_outgrown = self._has_left_out and resting > _OUTGROWN * merit * merit
        return Check(
            [Candidate(bar, errors_from(run.lp, rows, columns))],
            math.sqrt(resting) if is_outgrown else merit,
            math.sqrt(primal_moved.squared),
            math.sqrt(dual_moved.squared),
            self._directions(run, bar),
            must_restart=is_outgrown or None,
        )

    def resume(self, run: Run) -> None:
        """The check's step was a whole one."""

    def restart(self, run: Run, check: Check) -> None:
        self._epoch, self.unit = None, check.merit
        if self._products_of == _versions(check.candidates[0].point, run.space.products):
            self._products_of = _versions(run.anchor, run.space.products)

    def store(self, run: Run) -> None:
        """Make the run's points hold the whole state."""
        if self._epoch and run.counters.inner:
            self._epoch.save(run.point("displacement", is_cold=True))

    def leave(self, run: Run) -> None:
        """Give up the restriction, which another run is about to take."""
        self.store(run)
        self._epoch = None

    def _directions(self, run: Run, bar: Point) -> Iterator[tuple[Point, Point]]:
        space = run.space
        yield self._built(run).last_step(run.counters.inner, space.scratch), space.zeros
        yield bar, run.anchor
        yield bar, space.zeros

    def _measure(self, run: Run) -> float:
        counters = run.counters
        merit = self._built(run).measure(counters.inner)
        if self.is_single and not math.isfinite(merit):  # so the epoch begins again, in double
            self.is_single, self._epoch, counters.inner = False, None, 0
            return self._measure(run)
        if counters.inner == 0:
            counters.first_merit = merit
        counters.count(1)
        return merit

    def _built(self, run: Run) -> Displacement:
        if self._epoch:
            return self._epoch
        run.take_restriction()
        products = self._products(run)
        chosen = working_set.choose(run, products) if self.has_working_set else None
        epoch = self.is_single and Displacement(run, products, chosen, self.unit, np.float32)
        if not epoch or not epoch.is_in_range:
            epoch = Displacement(run, products, chosen, self.unit, np.float64)
        if run.counters.inner:
            epoch.restore(run.point("displacement"))
        self._epoch, self._has_left_out = epoch, chosen is not None
        return epoch

    def _products(self, run: Run) -> Point:
        """Aᵀy and Ax at the anchor. The check that led there has usually left them."""
        shard, anchor, products = run.shard, run.anchor, run.space.products
        if self._products_of != _versions(anchor, products) or not self.unit:
            across, down = _pulls(run, anchor)
            ports = [vectors.copy(anchor.x, shard.x_in)], [down, vectors.copy(anchor.y, shard.y_in)]
            shard.sweep(*ports)
            shard.sweep([across])
            pull = math.sqrt(sum(side.squared for side in shard.reduce(across, down)))
            self.unit = self.unit or pull
            self._products_of = _versions(anchor, products)
        return products


def _pulls(run: Run, point: Point) -> tuple[Call, Call]:
    """The calls that measure a step from this point, and keep its products."""
    shard, lp, metric, counters = run.shard, run.lp, run.metric, run.counters
    kept = run.space.products
    return (
        epochs.primal_move(counters.primal_step, *lp.columns, metric.x, point.x, shard.aty, kept.x),
        epochs.dual_move(counters.dual_step, *lp.rows, metric.y, point.y, shard.ax, kept.y),
    )


def _versions(*points: Point) -> tuple[int, ...]:
    return tuple(mark for point in points for side in point for mark in (id(side), side.version))
