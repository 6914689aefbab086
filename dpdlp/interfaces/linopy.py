"""Solving a linopy model, which has no place to plug a solver in."""

from collections.abc import Callable
from functools import partial, wraps
from types import SimpleNamespace
from typing import Any

import linopy.common
import linopy.constants
import numpy as np
import scipy.sparse as sp

from dpdlp.errors import InputError
from dpdlp.interfaces.common import explain, has_solution, relax_integers, solve_whole, write_log
from dpdlp.problem import Problem
from dpdlp.result import Result, Status
from dpdlp.result.notes import Member

__all__ = ["solve"]

# The other statuses have the same names in linopy.
_CONDITIONS = {
    Status.INTERRUPTED: "user_interrupt",
    Status.NUMERICAL_ERROR: "internal_solver_error",
}
# Arguments of `model.solve` that only say how the model reaches a solver.
_IGNORED = (
    "io_api",
    "explicit_coordinate_names",
    "set_names",
    "keep_files",
    "sanitize_zeros",
    "sanitize_infinities",
    "slice_size",
    "progress",
)


class _Solved:
    """What linopy keeps of a solver, as `model.solver`."""

    solver_name = SimpleNamespace(value="dpdlp")

    def __init__(self, result: Result, row_labels: np.ndarray) -> None:
        self.solver_model, self._row_labels = result, row_labels

    def close(self) -> None:
        """It holds nothing but the result."""

    def infeasible_labels(self) -> list[int]:
        if (conflict := self.solver_model.conflict) is None:
            raise ValueError(f"the model has no conflict, as it is {self.solver_model.status}")
        return self._row_labels[conflict.position[conflict.kind == "row"]].tolist()


def solve(
    model: Any, client: Any = None, *, relax: bool = False, log_fn: Any = None, **options: Any
) -> tuple[str, str]:
    """Solve `model` in place of `model.solve`, and fill in its solution, objective and duals.

    `options` are those of `dpdlp.solve`, and `relax=True` treats integer variables as continuous.
    Returns linopy's status and termination condition. `model.solver_model` receives the `Result`.
    """
    _refuse_all_but_linear(model)
    matrices = model.matrices
    problem = _as_problem(matrices, model.objective.sense == "max")
    relax_integers(problem, int((matrices.vtypes != "C").sum()), relax)
    result = solve_whole(client, problem, {k: v for k, v in options.items() if k not in _IGNORED})

    condition = _CONDITIONS.get(result.status, str(result.status))
    solution = linopy.constants.Solution()
    if has_solution(result):
        solution.objective = result.objective
        solution.primal = _by_label(result.x, matrices.vlabels, model.variables)
        solution.dual = _by_label(result.y, matrices.clabels, model.constraints)
    status = linopy.constants.Status.from_termination_condition(condition)
    status.legacy_status = explain(result, partial(_named, model, matrices))  # which linopy logs
    model.reset_solution()
    model.solver = _Solved(result, matrices.clabels)
    outcome = model.assign_result(linopy.constants.Result(status, solution, solver_name="dpdlp"))
    write_log(result, log_fn)
    return outcome


def _named(model: Any, matrices: Any, member: Member) -> Member:
    is_row = member.axis == "row"
    label = (matrices.clabels if is_row else matrices.vlabels)[member.position]
    name, place = (model.constraints if is_row else model.variables).get_label_position(int(label))
    return member._replace(name=f"{name}{linopy.common.format_coord(place)}")


def _refuse_all_but_linear(model: Any) -> None:
    features = {
        "a quadratic objective": model.is_quadratic,
        "semi-continuous variables": len(model.semi_continuous),
        "SOS constraints": len(model.variables.sos),
        "indicator constraints": any(rows.is_indicator for _, rows in model.constraints.items()),
    }
    for feature, is_present in features.items():
        if is_present:
            raise InputError(f"dpdlp solves linear programs only, and this model has {feature}")


def _as_problem(matrices: Any, maximize: bool) -> Problem:
    is_binary, columns = matrices.vtypes == "B", len(matrices.vlabels)
    return Problem(
        matrices.c,
        sp.csr_array((0, columns)) if matrices.A is None else matrices.A,
        np.where(matrices.sense == "<", -np.inf, matrices.b),
        np.where(matrices.sense == ">", np.inf, matrices.b),
        np.where(is_binary, np.maximum(matrices.lb, 0), matrices.lb),
        np.where(is_binary, np.minimum(matrices.ub, 1), matrices.ub),
        maximize=maximize,
    )


def _by_label(values: np.ndarray, labels: np.ndarray, groups: Any) -> np.ndarray:
    """`values` at their labels, with NaN for what is masked."""
    spread = np.full(max((group.range[1] for _, group in groups.items()), default=0), np.nan)
    spread[labels] = values
    return spread


def _with_our_conflicts(method: Callable[..., list[int]]) -> Callable[..., list[int]]:
    @wraps(method)
    def compute(model: Any, *arguments: Any, **named: Any) -> list[int]:
        if isinstance(solver := getattr(model, "solver", None), _Solved):
            return solver.infeasible_labels()
        return method(model, *arguments, **named)

    return compute


# linopy's method knows three solvers by their types, and offers no hook for another.
if _method := getattr(linopy.Model, "compute_infeasibilities", None):
    linopy.Model.compute_infeasibilities = _with_our_conflicts(_method)  # type: ignore[method-assign]
