"""dpdlp as a CVXPY solver: `problem.solve(solver=DPDLP(), tol=1e-8)`."""

import sys
from bisect import bisect_right
from contextlib import suppress
from itertools import accumulate
from typing import Any

import cvxpy.settings as keys
import numpy as np
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values

from dpdlp.interfaces.common import (
    LIMITS,
    TOOL_CHANGED,
    has_solution,
    log_conflict,
    relax_integers,
    solve_whole,
)
from dpdlp.problem import Problem
from dpdlp.result import Result, Status
from dpdlp.result.notes import Member

__all__ = ["DPDLP"]

_STATUSES = {
    Status.OPTIMAL: keys.OPTIMAL,
    Status.INFEASIBLE: keys.INFEASIBLE,
    Status.UNBOUNDED: keys.UNBOUNDED,
    Status.INFEASIBLE_OR_UNBOUNDED: keys.INFEASIBLE_OR_UNBOUNDED,
    Status.NUMERICAL_ERROR: keys.SOLVER_ERROR,
} | dict.fromkeys(LIMITS, keys.USER_LIMIT)


class DPDLP(ConicSolver):
    """Solves the problems that CVXPY can turn into linear programs.

    `client`, `relax` and the options of `dpdlp.solve` go here or to `problem.solve`, which wins.
    `method` works only here, since `problem.solve` has its own. `relax=True` treats integer
    variables as continuous. `problem.solver_stats.extra_stats` is the `Result`.
    """

    BOUNDED_VARIABLES = True
    # So that integers reach this class, which can relax them or say how to.
    MIP_CAPABLE = True
    MI_SUPPORTED_CONSTRAINTS = ConicSolver.SUPPORTED_CONSTRAINTS

    def __init__(self, client: Any = None, **options: Any) -> None:
        super().__init__()
        self._options = {"client": client, **options}

    def __eq__(self, other: object) -> bool:
        """CVXPY drops its compiled problem and its warm start when the solver differs."""
        if not isinstance(other, DPDLP) or self._options.keys() != other._options.keys():
            return False
        pairs = ((value, other._options[name]) for name, value in self._options.items())
        return all(a is b or (np.isscalar(a) and type(a) is type(b) and a == b) for a, b in pairs)

    def __hash__(self) -> int:
        return hash(frozenset(self._options))

    def name(self) -> str:
        return "DPDLP"

    def import_solver(self) -> None:
        """Nothing is left to import."""

    def cite(self, data: Any) -> str:
        return "@misc{dpdlp, title = {dpdlp: a distributed first-order LP solver}}"

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Any] | None = None,
    ) -> Result:
        options = {"verbose": bool(verbose), **self._options, **(solver_opts or {})}
        options.pop("use_quad_obj", None)  # CVXPY's own, which it passes along
        problem = _as_problem(data, options.pop("relax", False))
        cache = {} if solver_cache is None else solver_cache
        last = cache.get(self.name())
        if warm_start and last is not None and (len(last.y), len(last.x)) == problem.A.shape:
            options.setdefault("warm_start", last)
        result = solve_whole(options.pop("client"), problem, options)
        if has_solution(result):
            cache[self.name()] = result
        elif result._notes.conflict:
            # CVXPY hands a solver no labels. Only the chain that calls this has the user's problem.
            namer = None
            with suppress(*TOOL_CHANGED):
                caller = sys._getframe(1).f_locals
                namer = _Namer(data[keys.PARAM_PROB], caller["problem"], caller["self"])
            log_conflict(result, namer)
        return result

    def invert(self, solution: Result, inverse_data: Any) -> Solution:
        status = _STATUSES[solution.status]
        statistics = {
            keys.SOLVE_TIME: solution.solve_time,
            keys.NUM_ITERS: solution.iterations,
            keys.EXTRA_STATS: solution,
        }
        constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
        y = solution.y if has_solution(solution) else None
        if solution.dual_ray is not None:  # CVXPY's users check it with absolute tolerances
            y = solution.dual_ray / np.abs(solution.dual_ray).max()
        duals = {} if y is None else get_dual_values(0.0 - y, extract_dual_value, constraints)
        if has_solution(solution):
            values = {inverse_data[self.VAR_ID]: solution.x}
            return Solution(status, solution.objective, values, duals, statistics)
        if status == keys.USER_LIMIT:  # which promises a point
            status = keys.SOLVER_ERROR
        return failure_solution(status, statistics, duals)

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        data, inverse_data = super().apply(problem)
        data[keys.OFFSET] = inverse_data[keys.OFFSET]  # the gap is relative to the whole objective
        return data, inverse_data


class _Namer:
    """Names a member after the constraint or variable that it is an entry of."""

    def __init__(self, program: Any, problem: Any, chain: Any) -> None:
        self._rows = program.constraints
        self._columns = sorted(program.variables, key=lambda v: program.var_id_to_col[v.id])
        self._starts = {
            axis: [0, *accumulate(part.size for part in parts)]
            for axis, parts in (("row", self._rows), ("column", self._columns))
        }
        self._written: dict[int, tuple[str, Any]] = {}  # the user's own, by their ids in `program`
        ids = chain.compose_constr_id_map()
        for number, own in enumerate(problem.constraints):
            self._written[ids.get(own.id, own.id)] = own.label or f"constraints[{number}]", own
        ids = chain.compose_var_id_map()
        for own in problem.variables():
            self._written |= dict.fromkeys(ids.get(own.id, [own.id]), (own.name(), own))

    def __call__(self, member: Member) -> Member:
        starts = self._starts[member.axis]
        number = bisect_right(starts, member.position) - 1
        part = (self._rows if member.axis == "row" else self._columns)[number]
        name, own = self._written.get(part.id, (f"(auxiliary {part.id})", part))
        shape = own.shape if own.size == part.size else (part.size,)
        if shape:
            place = np.unravel_index(member.position - starts[number], shape, order="F")
            name += f"[{', '.join(map(str, place))}]"
        if member.axis == "row" and own is not part and own.args[0].is_constant():
            # CVXPY has turned x >= 5 into -x <= -5.
            lower, upper = -member.upper, -member.lower
            member = member._replace(weight=-member.weight, lower=lower, upper=upper)
        return member._replace(name=name)


def _as_problem(data: dict[str, Any], relax: bool) -> Problem:
    """CVXPY's rows are equations, and then upper limits."""
    b, variable = data[keys.B], data[keys.PARAM_PROB].x
    lower, upper = data.get(keys.LOWER_BOUNDS), data.get(keys.UPPER_BOUNDS)
    problem = Problem(
        data[keys.C],
        data[keys.A],
        np.where(np.arange(len(b)) < data[ConicSolver.DIMS].zero, b, -np.inf),
        b,
        -np.inf if lower is None else lower,
        np.inf if upper is None else upper,
        offset=np.asarray(data[keys.OFFSET]).item(),
    )
    binary = [int(index[0]) for index in variable.boolean_idx]
    relax_integers(problem, len(binary) + len(variable.integer_idx), relax)
    problem.lower[binary] = np.maximum(problem.lower[binary], 0)
    problem.upper[binary] = np.minimum(problem.upper[binary], 1)
    return problem
