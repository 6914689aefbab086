"""When to restart."""

import math
from dataclasses import dataclass

from dpdlp.algorithm.core.run import Counters


@dataclass
class AdaptiveRestarts:
    """On sufficient decay of the merit, on necessary decay that has ended, or on a long epoch.

    Applegate et al. (2021) §3.2, whose first two constants are printed swapped.
    """

    sufficient: float
    necessary: float
    artificial: float
    last_merit: float = math.inf

    def is_due(self, counters: Counters, merit: float, is_forced: bool) -> bool:
        is_due = (
            is_forced
            or merit <= self.sufficient * counters.first_merit
            or self.last_merit < merit <= self.necessary * counters.first_merit
            or counters.inner >= self.artificial * counters.iterations
        )
        self.last_merit = math.inf if is_due else merit
        return is_due


@dataclass
class NoRestarts:
    def is_due(self, counters: Counters, merit: float, is_forced: bool) -> bool:
        return False
