"""Feasibility polishing: once the gap is small enough, chase each residual on its own."""

from collections.abc import Generator
from functools import cached_property

from dpdlp.algorithm.core.lp import Lp, Point
from dpdlp.algorithm.core.run import Check, Run
from dpdlp.algorithm.side_jobs.feasibility import FeasibilityRun

_SHARE = 8  # a side may take this part of the iterations so far


class Polisher:
    def __init__(self, main: Run, side_run: FeasibilityRun, gap_tol: float) -> None:
        self.next_attempt = 100  # in the main run's iterations; each later one waits twice as long
        self._main, self._side_run, self._gap_tol = main, side_run, gap_tol

    @cached_property
    def _point(self) -> Point:
        return self._main.space.point()

    @cached_property
    def _cone(self) -> Lp:
        return self._main.lp.homogeneous(self._main.space)

    def takes(self, check: Check) -> bool:
        """Keep the candidate with the least gap, if that passes and an attempt is due."""
        if self._main.counters.iterations < self.next_attempt:
            return False
        self.next_attempt *= 2
        point, errors = min(check.candidates, key=lambda candidate: candidate.errors.gap)
        if errors.gap <= self._gap_tol:
            self._main.space.copy(point, self._point)
        return errors.gap <= self._gap_tol

    def polish(self) -> Generator[None, None, Point | None]:
        """A feasible x and a feasible y from near the point taken, if both are found in time."""
        main, point = self._main, self._point
        for lp, side in ((main.lp.without_costs(main.space), point.x), (self._cone, point.y)):
            allowed = main.counters.iterations // _SHARE
            if not (yield from self._side_run.make_feasible(lp, side, allowed)):
                return None
        return point
