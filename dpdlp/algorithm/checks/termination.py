"""The tests that a point must pass to be optimal."""

import math
from typing import NamedTuple

from dpdlp.algorithm.checks.allowances import measure_details
from dpdlp.algorithm.core.lp import Lp, Point, Space
from dpdlp.algorithm.core.residuals import Errors


class Target(NamedTuple):
    """What a point must reach."""

    tol: float
    gap_tol: float
    is_safe: bool

    def shortfall(self, space: Space, lp: Lp, point: Point, found: Errors) -> float:
        """The worst error in units of its tolerance: at most 1 where the point passes."""
        if not found.are_finite:
            return math.inf
        least = found.with_far_gap(0.0).in_units_of(lp) if self.is_safe else found
        residuals = max(least.primal, least.dual) / self.tol
        if (worst := max(residuals, least.gap / self.gap_tol)) > 1 or not self.is_safe:
            return worst
        details = measure_details(space, lp, point, found, self.tol, is_brief=True)
        gap = found.with_far_gap(details.far_gap).in_units_of(lp).gap / self.gap_tol
        slackness = details.slackness if self.tests_slackness else 0.0
        return max(residuals, gap, details.row, details.column, slackness)

    @property
    def tests_slackness(self) -> bool:
        """A user who loosens the gap alone has said how far from optimal a point may be."""
        return self.is_safe and self.gap_tol <= self.tol

    def reported(self, space: Space, lp: Lp, point: Point, found: Errors) -> Errors:
        """The errors as this test sees them: a gap that only noise holds open is closed."""
        if not self.is_safe or not found.with_far_gap(0.0).gap <= self.gap_tol < found.gap:
            return found
        return found.with_far_gap(measure_details(space, lp, point, found, self.tol).far_gap)
