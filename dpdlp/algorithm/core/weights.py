"""Rules for the primal weight ω, which aim it at (dual distance) / (primal distance)."""

import math
from dataclasses import dataclass

from dpdlp.algorithm.core.lp import Lp
from dpdlp.algorithm.core.run import Check, Run
from dpdlp.device.kernels.errors import WIDE

_FARTHEST = 1e24  # beyond the widest finite bound
_WIDEST = 1e30  # from the unit weight; an infeasible problem would take it to overflow


@dataclass
class FixedWeight:
    is_unit: bool = False

    def first(self, lp: Lp) -> float:
        return lp.unit_weight if self.is_unit else 1.0

    def next(self, run: Run, check: Check) -> float:
        return run.counters.primal_weight


@dataclass
class SmoothedWeight:
    """Applegate et al. (2021), Algorithm 3."""

    smoothing: float = 0.5

    def first(self, lp: Lp) -> float:
        return _size_ratio(lp, 1e-10) or 1.0

    def next(self, run: Run, check: Check) -> float:
        weight = run.counters.primal_weight
        if min(check.primal_distance, check.dual_distance) <= 1e-10:
            return _unstuck(run, check) or weight
        wanted = check.dual_distance / check.primal_distance
        return _bounded(run, wanted**self.smoothing * weight ** (1 - self.smoothing))


@dataclass
class HprWeight:
    """HPR-LP's rule for σ = η/ω: trust the distances as far as the merit is near its best."""

    best_merit: float = math.inf
    best_weight: float = 1.0

    def first(self, lp: Lp) -> float:
        return _size_ratio(lp, 1e-8) or lp.unit_weight

    def next(self, run: Run, check: Check) -> float:
        if check.merit < self.best_merit:
            self.best_merit, self.best_weight = check.merit, run.counters.primal_weight
        if not _are_usable(run.lp, check):
            return _unstuck(run, check) or run.lp.unit_weight
        trust = math.exp(-0.05 * check.merit / self.best_merit) if self.best_merit else 1.0
        wanted = check.dual_distance / check.primal_distance
        weight = wanted**trust * self.best_weight ** (1 - trust)
        errors = check.candidates[0].errors
        if (
            min(errors.primal, errors.dual) > 0
            and max(min(errors.primal, errors.dual), errors.gap) < 1e-9
        ):
            weight *= min(max(errors.imbalance, 0.01), 100)
        return _bounded(run, weight)


@dataclass
class PidWeight:
    """cuPDLPx's controller on log ω, which falls back on the weight that balanced the residuals."""

    proportional: float = 0.99
    integral_gain: float = 0.01
    integral: float = 0.0
    best_imbalance: float = math.inf
    best_weight: float = 0.0

    def first(self, lp: Lp) -> float:
        return lp.unit_weight

    def next(self, run: Run, check: Check) -> float:
        weight, errors = run.counters.primal_weight, check.candidates[0].errors
        if _are_usable(run.lp, check):
            error = math.log(check.dual_distance / check.primal_distance / weight)
            self.integral = 0.3 * self.integral + error
            weight *= math.exp(self.proportional * error + self.integral_gain * self.integral)
        else:
            self.integral = 0.0
            weight = _unstuck(run, check) or self.best_weight or weight
        if errors.primal > 0 and errors.dual > 0:
            imbalance = abs(math.log(errors.dual) - math.log(errors.idle_ratio * errors.primal))
            if imbalance < self.best_imbalance:
                self.best_imbalance, self.best_weight = imbalance, weight
        return _bounded(run, weight)


def _size_ratio(lp: Lp, least: float) -> float | None:
    costs, bounds = lp.c_size.scaled_norm, lp.b_size.scaled_norm
    return costs / bounds if min(costs, bounds) > least else None


def _are_usable(lp: Lp, check: Check) -> bool:
    """Whether both distances stand clear of rounding and overflow.

    The published range is 1e-16 to 1e12 times the size of b or c. That freezes the weight where a
    wide entry plays no part, or where a wide bound is to be reached, so wide data widen it.
    """
    least_primal, least_dual = (
        1e-16 * min(scale, 1 + WIDE) for scale in (lp.primal_scale, lp.dual_scale)
    )
    most_primal = max(1e12 * lp.primal_scale, _FARTHEST)
    most_dual = 1e12 * lp.dual_scale * lp.c_size.inflation(lp.cost_unit)
    is_usable = least_primal < check.primal_distance < most_primal
    return is_usable and least_dual < check.dual_distance < most_dual


def _unstuck(run: Run, check: Check) -> float | None:
    """Where exactly one side has not moved at all, the other must be given longer steps."""
    if (check.primal_distance == 0) == (check.dual_distance == 0):
        return None
    return _bounded(run, run.counters.primal_weight * (0.1 if check.primal_distance else 10))


def _bounded(run: Run, weight: float) -> float:
    return min(max(weight, run.lp.unit_weight / _WIDEST), run.lp.unit_weight * _WIDEST)
