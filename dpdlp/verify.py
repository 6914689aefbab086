"""Judging a solution from the problem alone."""

from typing import Any, NamedTuple

from dpdlp.algorithm.checks.allowances import SAFE_FACTOR
from dpdlp.algorithm.checks.termination import Target
from dpdlp.control.options import parse_options
from dpdlp.control.stop import Stop
from dpdlp.driver.opening import opened_problem
from dpdlp.driver.team import loaded_team
from dpdlp.errors import InputError
from dpdlp.io.solution.warm_start import open_point
from dpdlp.result import Status

RAY_TOLERANCE = 1e-6
_ROUNDING_MARGIN = 1.01  # another partition sums in another order


class Verdict(NamedTuple):
    """What a solution claims, its errors by name, and whether they are all small enough."""

    claim: str
    errors: dict[str, float]
    holds: bool


def verify(client: Any, problem: Any, solution: Any, **options: Any) -> Verdict:
    """Recompute the errors of a solution's ray, or else of its x and y, in shards.

    The options that count are `tol`, `gap_tol`, `criterion`, `memory_limit` and `workers`.
    """
    checked = parse_options(options)
    target = Target(checked.tol, checked.gap_tol or checked.tol, checked.criterion == "safe")
    tol = _ROUNDING_MARGIN * target.tol
    limits = {"primal_residual": tol, "dual_residual": tol}
    limits["gap"] = _ROUNDING_MARGIN * target.gap_tol
    if target.is_safe:
        limits |= {"worst_row": SAFE_FACTOR * tol, "worst_column": SAFE_FACTOR * tol}
    if target.tests_slackness:
        limits["slackness"] = SAFE_FACTOR * tol

    with opened_problem(client, problem, checked.memory_limit) as source:
        point = open_point(solution, source)
        status = point.attributes.get("status")
        with loaded_team(client, source, checked, Stop(None)) as loaded:
            parts = loaded.point_per_rank(point)
            is_flawed = loaded.flaw is not None and loaded.flaw.exceeds(checked.tol)

            def errors_of(name: str) -> dict[str, float]:
                return dict(loaded.team.call("verify", name, target, each=parts)[0])

            if "dual_ray" in point.sizes:
                claim, limits = Status.INFEASIBLE, {"dual_ray": RAY_TOLERANCE}
                errors = errors_of("dual_ray")
            elif "primal_ray" in point.sizes:
                claim, errors = Status.INFEASIBLE_OR_UNBOUNDED, errors_of("primal_ray")
                if status == Status.UNBOUNDED:  # which takes a feasible point too
                    claim, errors = Status.UNBOUNDED, errors | errors_of("point")
                feasible = {
                    name: limits[name]
                    for name in ("primal_residual", "worst_row")
                    if name in limits
                }
                limits = {"primal_ray": RAY_TOLERANCE} | feasible
            elif {"x", "y"} <= point.sizes.keys():
                claim, errors = Status.OPTIMAL, errors_of("point")
            elif status == Status.INFEASIBLE:  # crossed bounds, which need no ray
                return Verdict(Status.INFEASIBLE.value, {}, is_flawed)
            else:
                raise InputError("the solution holds neither x and y nor a ray")
    errors = {name: error for name, error in errors.items() if name in limits}
    holds = all(error <= limits[name] for name, error in errors.items())
    if is_flawed and claim in (Status.OPTIMAL, Status.UNBOUNDED):
        holds = False
    return Verdict(claim.value, errors, holds)
