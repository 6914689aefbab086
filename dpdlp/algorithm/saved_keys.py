"""The keys under which a checkpoint holds a solver's scalars. They are part of its format.

A key never changes. To rename a field, write `key=field` here. A field that holds another record
lends its key as a prefix, as in "method.weight_rule.guard.holds".
"""

from collections.abc import Iterator
from dataclasses import is_dataclass
from typing import Any, NamedTuple

from dpdlp.algorithm.core import lsqr, restarts, run, scaling, weights
from dpdlp.algorithm.default import epochs, guard, leaps, rebalancing
from dpdlp.algorithm.published import (
    averaged,
    ergodic,
    exact,
    extragradient,
    halpern,
    merits,
    online,
)
from dpdlp.algorithm.solver import Solver

SOLVER_KEYS = {
    "standing.matrix_norm": "run.matrix_norm",
    "standing.uncounted_products": "uncounted_products",
    "standing.has_primal_ray": "judge.has_primal_ray",
    "standing.best_iteration": "judge.best_iteration",
    "standing.next_ray_search": "ray_search.next_attempt",
    "standing.least_residual": "ray_search.least_residual",
    "standing.searched_residual": "ray_search.last_residual",
    "standing.next_sharpening": "sharpener.next_attempt",
    "standing.next_polish": "polisher.next_attempt",
    "pricing.next_attempt": "pricer.next_attempt",
    "pricing.dual_objective": "pricer.dual_objective",
    "counters": "run.counters",
    "method": "run.method",
}
RECORD_KEYS: dict[type, str] = {
    run.Counters: """step_size primal_weight iterations inner restarts next_check first_merit
        primal_travel dual_travel""",
    run.Method: "iteration restart_rule weight_rule scaling check_interval",
    scaling.Scaling: "curtis_reid ruiz",
    restarts.AdaptiveRestarts: "sufficient necessary artificial last_merit",
    restarts.NoRestarts: "",
    weights.FixedWeight: "is_unit",
    weights.SmoothedWeight: "smoothing",
    weights.HprWeight: "best_merit best_weight",
    weights.PidWeight: "proportional integral_gain integral best_imbalance best_weight",
    lsqr.Lsqr: "beta residual alpha rho_bar slope steps",
    epochs.Epochs: "step_share is_single has_working_set unit",
    leaps.Leaping: "epochs stage began next_leap amplification least_error leap_error",
    leaps.Stage: "lsqr floor next_residual is_poor next_review to_beat is_called",
    rebalancing.Rebalancing: "overall has_begun guard",
    guard.Guard: "least_error holds",
    averaged.Averaged: "trial merit is_adaptive step_sum attempts",
    averaged.PdhgTrial: "online",
    extragradient.ExtragradientTrial: "",
    merits.KktError: "",
    merits.NormalisedGap: "",
    online.OnlinePreconditioner: "rate period largest_factor",
    halpern.Halpern: "step_share reflection",
    ergodic.Ergodic: "step_share",
    exact.ExactHalpern: "drift",
}
# A count that is no longer kept, and constants that checkpoints of format 1 hold for `auto`.
RETIRED_KEYS = {
    "standing.slight_rays",
    "method.iteration.step_share",
    "method.iteration.reflection",
}


class Place(NamedTuple):
    """Where a scalar lives."""

    owner: Any
    field: str


def scalar_places(solver: Solver) -> dict[str, Place]:
    """The place of each of the solver's scalars, by its key."""
    return {
        key: place
        for prefix, path in SOLVER_KEYS.items()
        for key, place in _places(prefix, solver, *path.split("."))
    }


def _places(key: str, owner: Any, field: str, *below: str) -> Iterator[tuple[str, Place]]:
    value = getattr(owner, field)
    if below:
        yield from _places(key, value, *below)
    elif is_dataclass(value):
        for entry in RECORD_KEYS[type(value)].split():
            names = entry.split("=")
            yield from _places(f"{key}.{names[0]}", value, names[-1])
    else:
        yield key, Place(owner, field)
