"""Solving a linopy model, which has no place to plug a solver in."""

from typing import Any

import linopy.constants
import numpy as np
import scipy.sparse as sp

from dpdlp.errors import InputError
from dpdlp.interfaces.common import has_solution, relax_integers, solve_whole
from dpdlp.problem import Problem
from dpdlp.result import Status

__all__ = ["solve"]

# The other statuses have the same names in linopy.
_CONDITIONS = {
    Status.INTERRUPTED: "user_interrupt",
    Status.NUMERICAL_ERROR: "internal_solver_error",
}


def solve(
    model: Any, client: Any = None, *, relax: bool = False, **options: Any
) -> tuple[str, str]:
    """Solve `model` in place of `model.solve`, and fill in its solution, objective and duals.

    `options` are those of `dpdlp.solve`, and `relax=True` treats integer variables as continuous.
    Returns linopy's status and termination condition.
    """
    _refuse_all_but_linear(model)
    matrices = model.matrices
    problem = _as_problem(matrices, model.objective.sense == "max")
    relax_integers(problem, int((matrices.vtypes != "C").sum()), relax)
    result = solve_whole(client, problem, options)

    condition = _CONDITIONS.get(result.status, str(result.status))
    solution = linopy.constants.Solution()
    if has_solution(result):
        solution.objective = result.objective
        solution.primal = _by_label(result.x, matrices.vlabels, model.variables)
        solution.dual = _by_label(result.y, matrices.clabels, model.constraints)
    status = linopy.constants.Status.from_termination_condition(condition)
    model.reset_solution()
    return model.assign_result(linopy.constants.Result(status, solution, solver_name="dpdlp"))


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
