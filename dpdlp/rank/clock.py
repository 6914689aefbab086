"""How long a round lasts, by the ranks' own clock."""

import math
import time
from typing import NamedTuple

import numpy as np

from dpdlp.algorithm.solver import Solver
from dpdlp.collective.interface import Collective
from dpdlp.result import Progress

_LAP_SECONDS = 0.25
_LAP_RATIO = 20  # a lap lasts at least this many times as long as agreeing on the time
_GROWTH = 4
_FIRST_ROUND = 64  # iterations


class RoundPlan(NamedTuple):
    """A round's times in seconds. The first few end early, so that progress shows soon."""

    start: float = 0.0  # since the solve began
    length: float = 0.0
    shortest: float = 0.0


class RoundClock:
    """Runs a round in short laps. After each, the ranks agree on the time and whether to go on.

    So a round keeps to its length however the cost of an iteration varies. Any thread on any one
    rank may end it after the lap, by setting `is_interrupted` or `is_leaving`.
    """

    def __init__(self, solver: Solver, collective: Collective) -> None:
        self.is_interrupted = self.is_leaving = False
        self.seconds = 0.0  # that the last round took
        self.is_anyone_leaving = False
        self._solver, self._collective = solver, collective
        self._lap, self._rate, self._lap_seconds = 1, 0.0, _LAP_SECONDS
        self._agreeing = 0.0
        self._most: float = _FIRST_ROUND

    def run(self, plan: RoundPlan) -> list[Progress]:
        """Iterate for one round, and return its checks. The solve's first check ends a round."""
        solver, began = self._solver, time.perf_counter()
        was_checked, last = solver.is_checked, solver.budget.iterations + self._most
        records: list[Progress] = []
        self.seconds, length = 0.0, plan.length
        while True:
            before, lap_began = solver.budget.iterations, self.seconds
            self._plan_lap(length, last - before)
            records += solver.advance(self._lap, plan.start + time.perf_counter() - began)
            must_end = self._agree(time.perf_counter() - began)
            done = solver.budget.iterations - before or self._lap  # scaling has only passes
            self._rate = done / max(self.seconds - lap_began, 1e-9)
            if solver.budget.iterations >= last:
                length, last = plan.shortest, math.inf
            if must_end or solver.status or solver.is_checked != was_checked:
                return records
            if self.seconds >= length:
                self._most *= _GROWTH if was_checked else 1
                return records

    def _plan_lap(self, length: float, iterations_left: float) -> None:
        seconds = min(self._lap_seconds, max(length - self.seconds, length / 10))
        self._lap = max(1, int(min(self._rate * seconds, _GROWTH * self._lap, iterations_left)))

    def _agree(self, seconds: float) -> bool:
        """Take the time of the rank that began last. Say if any rank wants the round to end."""
        began = time.perf_counter()
        own = np.array([seconds, self._agreeing, self.is_leaving, self.is_interrupted], float)
        times, waits, leaving, interrupted = self._collective.all_gather(own).T
        self._agreeing = time.perf_counter() - began
        self.seconds, self.is_anyone_leaving = float(times.min()), bool(leaving.any())
        self._lap_seconds = max(_LAP_SECONDS, _LAP_RATIO * float(waits.min()))
        return self.is_anyone_leaving or bool(interrupted.any())
