"""dpdlp as a PuLP solver: `model.solve(DPDLP())`."""

from typing import Any

import numpy as np
import pulp
import scipy.sparse as sp

from dpdlp.errors import InputError
from dpdlp.interfaces.common import (
    bounds_of,
    has_solution,
    log_conflict,
    matrix_of,
    relax_integers,
    solve_whole,
    write_log,
)
from dpdlp.problem import Problem
from dpdlp.result import Result, Status

__all__ = ["DPDLP"]

_STATUSES = {
    Status.OPTIMAL: pulp.LpStatusOptimal,
    Status.INFEASIBLE: pulp.LpStatusInfeasible,
    Status.UNBOUNDED: pulp.LpStatusUnbounded,
    Status.INFEASIBLE_OR_UNBOUNDED: pulp.LpStatusUndefined,
    Status.NUMERICAL_ERROR: pulp.LpStatusUndefined,
}
# What PuLP's other solvers take for branching, or for the files that they read.
_IGNORED = ("gapRel", "gapAbs", "maxNodes", "keepFiles")


class DPDLP(pulp.LpSolver):
    """Takes `client`, the options of `dpdlp.solve`, and PuLP's usual arguments.

    `mip=False` treats integer variables as continuous, and `warmStart=True` starts from the
    variables' values and the constraints' duals. `model.solverModel` receives the `Result`.
    """

    name = "DPDLP"

    def __init__(
        self,
        mip: bool = True,
        msg: bool = False,
        timeLimit: float | None = None,
        warmStart: bool = False,
        *,
        client: Any = None,
        **options: Any,
    ) -> None:
        super().__init__(mip=mip, msg=msg, timeLimit=timeLimit, **options)
        self.client, self.warmStart = client, warmStart

    def available(self) -> bool:
        return True

    def copy(self) -> "DPDLP":
        arguments = self.mip, self.msg, self.timeLimit, self.warmStart
        return DPDLP(*arguments, client=self.client, **self.optionsDict)

    def actualSolve(self, lp: Any, **options: Any) -> int:
        variables, constraints = lp.variables(), lp.constraints()
        problem = _as_problem(lp, variables, constraints)
        integers = sum(variable.cat == pulp.LpInteger for variable in variables)
        relax_integers(problem, integers, not self.mip, "mip=False")
        # PuLP's HiGHS interface gives the duals of the minimisation, whatever the model's sense.
        sign = -1.0 if problem.maximize else 1.0
        given = {"verbose": bool(self.msg), "time_limit": self.timeLimit}
        if self.warmStart:
            given["warm_start"] = (
                [variable.varValue or 0.0 for variable in variables],
                [sign * (constraint.pi or 0.0) for constraint in constraints],
            )
        given |= {k: v for k, v in (self.optionsDict | options).items() if k not in _IGNORED}
        log_path = given.pop("logPath", None)
        lp.solverModel = result = solve_whole(given.pop("client", self.client), problem, given)
        log_conflict(result)
        _assign(result, problem, variables, constraints, sign)
        lp.assignStatus(_STATUSES.get(result.status, pulp.LpStatusNotSolved))
        write_log(result, log_path)
        return lp.status


def _as_problem(lp: Any, variables: list[Any], constraints: list[Any]) -> Problem:
    if lp.sos1 or lp.sos2:
        raise InputError("dpdlp solves linear programs only, and this model has SOS constraints")
    columns = {id(variable): column for column, variable in enumerate(variables)}
    entries = matrix_of(
        ([columns[id(variable)] for variable, _ in row.items()], [a for _, a in row.items()])
        for row in constraints
    )
    c = np.zeros(len(variables))
    for variable, cost in lp.objective.items():
        c[columns[id(variable)]] = cost
    return Problem(
        c,
        sp.csr_array(entries, (len(constraints), len(variables))),
        bounds_of((row.getLb() for row in constraints), -np.inf),
        bounds_of((row.getUb() for row in constraints), np.inf),
        bounds_of((variable.lowBound for variable in variables), -np.inf),
        bounds_of((variable.upBound for variable in variables), np.inf),
        offset=lp.objective.constant,
        maximize=lp.sense == pulp.LpMaximize,
        row_names=[row.name or f"_C{index + 1}" for index, row in enumerate(constraints)],
        column_names=[variable.name for variable in variables],
    )


def _assign(
    result: Result, problem: Problem, variables: list[Any], constraints: list[Any], sign: float
) -> None:
    """Give the model the solution, or else take away that of an earlier solve."""
    if not has_solution(result):
        for variable in variables:
            variable.varValue = variable.dj = None
        for row in constraints:
            row.pi = row.slack = None
        return
    costs, duals = ((sign * vector + 0.0).tolist() for vector in (result.reduced_costs, result.y))
    for variable, value, cost in zip(variables, result.x.tolist(), costs, strict=True):
        variable.varValue, variable.dj = value, cost
    activities = (problem.A @ result.x).tolist()
    for row, activity, dual in zip(constraints, activities, duals, strict=True):
        excess = activity + row.constant
        row.pi, row.slack = dual, -excess if row.sense == pulp.LpConstraintLE else excess
