"""A guard against a primal weight that runs away.

Where y drifts, its distance grows with its own steps, so each restart raises the weight further.
That speeds the drift until it overshoots. From then on x would have to move, but its steps have
become too short, and the weight goes on rising while the dual residual grows by many powers of
ten. The same holds with the sides exchanged.
"""

import math
from dataclasses import dataclass

from dpdlp.algorithm.core.residuals import Errors

_FIRST = 200  # iterations; before then the errors swing widely
_RISE = 5  # of a residual over the least error, from which the weight is held
# On an infeasible problem the weight must run away. So the guard yields after holding it at so many
# restarts in a row, which about triple the iterations, and returns with the next good point.
_MOST_HOLDS = 12


@dataclass
class Guard:
    """Judges in one fixed metric, that of the stopping test."""

    least_error: float = math.inf
    holds: int = 0

    def allowed(self, iterations: int, errors: Errors, weight: float, wanted: float) -> float:
        """The wanted weight, unless it shortens the steps that would mend a risen residual."""
        residual = max(errors.primal, errors.dual)
        if iterations >= _FIRST and max(residual, errors.gap) < self.least_error:
            self.least_error, self.holds = max(residual, errors.gap), 0
        if self.holds >= _MOST_HOLDS or residual <= _RISE * self.least_error:
            return wanted
        is_held = wanted > weight if errors.dual > errors.primal else wanted < weight
        self.holds = self.holds + 1 if is_held else 0
        return weight if is_held else wanted
