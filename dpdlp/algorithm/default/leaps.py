"""Krylov leaps, for problems with no costs.

There y = 0 is optimal, and once the tight rows are known, x solves a linear system. Conjugate
gradients adapt to its spectrum, which PDHG does not. A leap goes in stages, each with the tight
rows and the weights of its own start. When a stage gains too little, the epochs go on, from the
leap's point if that is the best yet, and the next leap waits longer.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from dpdlp.algorithm.core.lp import Point
from dpdlp.algorithm.core.lsqr import Lsqr
from dpdlp.algorithm.core.residuals import measure_errors
from dpdlp.algorithm.core.run import FIRST_INTERVAL, Candidate, Check, Run
from dpdlp.algorithm.default.active_system import ActiveSystem, active_system
from dpdlp.algorithm.default.epochs import Epochs
from dpdlp.device.kernels import krylov, vectors
from dpdlp.shard.vector import Vector

_DEEPEST = {True: 1e-4, False: 1e-10}  # of a stage's residual, in single precision or not
_FLAT = 1e-4  # a slope at which the rows contradict each other
_STALE = 0.05  # x has moved by this share of its weights, which are then chosen anew
_FLOOR = 0.1  # of the weights, times the share by which the last stage moved x
_GAIN = 0.9  # of the residual, from one stage's start to the next's
_PAUSE = 6  # after a leap, epochs run for this many times its length, or the iterations so far
# A small residual can leave x far off, so a point waits until the estimate of its relative error
# is within this many times the tolerance.
_ERROR_FACTOR = 3


@dataclass
class Stage:
    """One run of conjugate gradients, from the state's vector "leap_x"."""

    lsqr: Lsqr = field(default_factory=Lsqr)
    floor: float = _FLOOR
    next_residual: float = math.inf  # that the next stage should start below, relative to x
    is_poor: bool = False  # whether this one did not
    next_review: int = 0  # in steps
    to_beat: float = 0.0  # the residual by then
    is_called: bool = False  # whether a check has been brought forward for the error's sake


@dataclass
class Leaping:
    """Epochs, with leaps between them. `began` is the iteration of the leap under way, or 0."""

    epochs: Epochs
    stage: Stage = field(default_factory=Stage)
    began: int = 0
    next_leap: int = 0
    amplification: float = 1.0  # the most that x has moved for a unit of residual
    least_error: float = math.inf
    leap_error: float = 0.0  # these are primal residuals: of any anchor, and of "leap_x"

    def __post_init__(self) -> None:
        self._active: ActiveSystem | None = None
        self._moved = self._error = 0.0  # at the last check

    def begin(self, run: Run, matrix_norm: float) -> None:
        self.epochs.begin(run, matrix_norm)

    def advance(self, run: Run, count: int) -> None:
        if not (active := self._under_way(run)):
            return self.epochs.advance(run, count)
        stage, counters = self.stage, run.counters
        for _ in range(count):
            stage.lsqr.step(active.system)
            counters.count(1)
            is_near = not stage.is_called and self._is_near(run, active)
            if is_near or self._is_spent(active):
                stage.is_called |= is_near
                counters.next_check = counters.iterations + 1
                return None
        return None

    def check(self, run: Run) -> Check:
        if not (active := self._under_way(run)):
            return self.epochs.check(run)
        shard, lp, bar = run.shard, run.lp, run.space.candidate
        self.stage.lsqr.step(active.system)
        run.counters.count(1)
        way = active.parts.column_steps, active.parts.solution
        leap = krylov.apply_leap(active.scale, lp.lower, lp.upper, run.columns("leap"), bar.x, *way)
        shard.sweep([leap], [vectors.copy(run.space.zeros.y, bar.y)])
        ((squared, total),) = shard.reduce(leap)
        if not math.isfinite(squared):
            shard.copy(run.columns("leap"), bar.x)
            self.stage.lsqr.slope = 0.0
        elif run.counters.iterations == run.counters.next_check:
            self.amplification = max(self.amplification, math.sqrt(squared) / active.residual)
        shard.clear_aty(bar.y)
        errors = measure_errors(shard, lp, run.metric, bar)
        self._moved, self._error = total / active.total, errors.primal
        is_far = self.stage.lsqr.slope > _FLAT and not self._is_near(run, active)
        return Check([Candidate(bar, errors)], 0.0, 0.0, 0.0, [], False, is_far)

    def resume(self, run: Run) -> None:
        """End a stage whose weights are stale, or which has done all that it can."""
        active, stage, lsqr = self._active, self.stage, self.stage.lsqr
        if not active or run.counters.iterations != run.counters.next_check:
            return
        stage.is_called &= self._is_near(run, active)
        if not self._is_spent(active):
            if lsqr.steps < stage.next_review:
                return
            if self._moved < _STALE and lsqr.residual <= stage.to_beat:
                stage.next_review, stage.to_beat = 2 * lsqr.steps, lsqr.residual / 2
                return
        run.shard.copy(run.space.candidate.x, run.columns("leap"))
        self.leap_error = self._error
        self._begin_stage(run, _FLOOR * min(self._moved, 1.0), stage.next_residual)

    def restart(self, run: Run, check: Check) -> None:
        self.epochs.restart(run, check)
        self.least_error = min(self.least_error, check.candidates[0].errors.primal)
        if not run.lp.c_size.norm and run.counters.iterations >= self.next_leap:
            self.began, self.amplification, self.stage = run.counters.iterations, 1.0, Stage()
            self.leap_error = math.inf
            run.shard.copy(run.anchor.x, run.columns("leap"))
            self._begin_stage(run, _FLOOR, math.inf)

    def store(self, run: Run) -> None:
        self.epochs.store(run)
        for part, saved in self._saved(run) if self._active else ():
            run.shard.apply(vectors.widen, part, saved)

    def leave(self, run: Run) -> None:
        self.store(run)
        self.epochs.leave(run)
        self._active = None

    def _begin_stage(self, run: Run, floor: float, to_beat: float) -> None:
        """Go on from "leap_x" if its residual is below `to_beat`, or else end the leap."""
        counters = run.counters
        active = self._active = active_system(run, run.columns("leap"), floor, self._dtype)
        is_poor = not active or not active.residual < to_beat * active.size
        # New weights change the residual's norm, so one poor stage is forgiven unless it was flat.
        if active and (not is_poor or (self.stage.lsqr.slope > _FLAT and not self.stage.is_poor)):
            first, review = active.residual, FIRST_INTERVAL + counters.iterations - self.began
            to_beat = min(to_beat, _GAIN * first / active.size)
            self.stage = Stage(Lsqr(first, first), floor, to_beat, is_poor, review, first / 2)
        else:
            self._end(run)

    def _end(self, run: Run) -> None:
        counters = run.counters
        if self.leap_error < self.least_error / 2:
            self.least_error = self.leap_error
            run.space.copy(Point(run.columns("leap"), run.space.zeros.y), run.anchor)
            self.epochs.unit = counters.primal_travel = 0.0
        pause = max(_PAUSE * (counters.iterations - self.began), counters.iterations)
        self.next_leap = counters.iterations + pause
        self._active, self.began, counters.inner = None, 0, 0

    def _under_way(self, run: Run) -> ActiveSystem | None:
        """The stage's system, which is built again after a checkpoint or a side run."""
        if self.began and not self._active:
            self._active = active_system(run, run.columns("leap"), self.stage.floor, self._dtype)
            for part, saved in self._saved(run) if self._active else ():
                run.shard.apply(vectors.narrow, saved, part)
            if not self._active:  # another partition may round the last violation away
                self._end(run)
        return self._active

    def _saved(self, run: Run) -> list[tuple[Vector, Vector]]:
        assert self._active
        parts, basis = self._active.parts, run.point("leap_basis", is_cold=True)
        return [
            (parts.column_basis, basis.x),
            (parts.row_basis, basis.y),
            (parts.direction, run.columns("leap_direction")),
            (parts.solution, run.columns("leap_solution")),
        ]

    @property
    def _dtype(self) -> type:
        return np.float32 if self.epochs.is_single else np.float64

    def _is_near(self, run: Run, active: ActiveSystem) -> bool:
        error = self.stage.lsqr.residual * self.amplification / active.size
        return error <= _ERROR_FACTOR * run.tolerance

    def _is_spent(self, active: ActiveSystem) -> bool:
        lsqr = self.stage.lsqr
        deepest = _DEEPEST[self.epochs.is_single] * active.residual
        return not (lsqr.residual > deepest and lsqr.slope > _FLAT)
