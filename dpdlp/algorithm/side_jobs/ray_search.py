"""Trying the differences of iterates as rays, now and then."""

import math
from dataclasses import dataclass

from dpdlp.algorithm.checks.certificates import Ray, find_ray
from dpdlp.algorithm.core.budget import IterationBudget
from dpdlp.algorithm.core.lp import Lp
from dpdlp.algorithm.core.run import Check, Run

# A search costs three passes. These keep it near 1% of the work.
_INTERVAL = 400
_SEARCHES_SO_FAR = 40


@dataclass
class RaySearch:
    """Where there is a ray, a residual stalls. So a search is skipped while the residuals halve."""

    next_attempt: int = 60
    least_residual: float = math.inf
    last_residual: float = math.inf  # the least when a search was last due

    def is_due(self, check: Check, budget: IterationBudget) -> bool:
        errors, iterations = check.candidates[0].errors, budget.iterations
        self.least_residual = min(self.least_residual, max(errors.primal, errors.dual))
        if check.suspects_ray:
            return True
        if iterations < self.next_attempt and not budget.is_spent:
            return False
        interval = max(min(iterations, _INTERVAL), iterations // _SEARCHES_SO_FAR)
        self.next_attempt = iterations + interval
        before, self.last_residual = self.last_residual, self.least_residual
        return budget.is_spent or not self.least_residual < before / 2 < math.inf

    def search(self, run: Run, lp: Lp, check: Check) -> Ray | None:
        for head, tail in check.directions:
            if ray := find_ray(run.space, lp, run.base_metric, head, tail):
                return ray
        return None
