"""dpdlp as a Pyomo solver. Importing this module makes `SolverFactory("dpdlp")` work."""

import datetime
import math
import time
from collections.abc import Callable, Iterator, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.common.collections import ComponentMap
from pyomo.common.config import Bool, ConfigValue
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr.visitor import identify_variables
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.constraint import IConstraint
from pyomo.core.kernel.objective import IObjective
from pyomo.core.kernel.sos import ISOS
from pyomo.core.kernel.suffix import import_suffix_generator
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import OptSolver
from pyomo.repn import generate_standard_repn

from dpdlp import __version__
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
from dpdlp.result.notes import Member
from dpdlp.support.log import logger

__all__: list[str] = []

_CONDITIONS = {
    Status.OPTIMAL: TerminationCondition.convergenceCriteriaSatisfied,
    Status.INFEASIBLE: TerminationCondition.provenInfeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Status.INFEASIBLE_OR_UNBOUNDED: TerminationCondition.infeasibleOrUnbounded,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.ITERATION_LIMIT: TerminationCondition.iterationLimit,
    Status.INTERRUPTED: TerminationCondition.interrupted,
    Status.NUMERICAL_ERROR: TerminationCondition.error,
}


class _KernelModel:
    """A `pyomo.kernel` block, with what is asked of a model here and in Pyomo's wrapper."""

    def __init__(self, block: Any) -> None:
        self.block = block
        self.suffixes = {s.storage_key: s for s in reversed(list(import_suffix_generator(block)))}
        for name in self.suffixes.keys() & {"dual", "rc"}:
            setattr(self, name, SimpleNamespace(import_enabled=lambda: True))

    def collect_ctypes(self, active: bool) -> list[type]:
        return [pyo.SOSConstraint] if ISOS in self.block.collect_ctypes(active=active) else []

    def component_data_objects(self, kind: type, active: bool, **_: Any) -> Iterator[Any]:
        return self.block.components(IObjective if kind is pyo.Objective else IConstraint, active)


def _as_model(model: Any) -> Any:
    if isinstance(model, IBlock):
        return _KernelModel(model)
    if not hasattr(model, "component_data_objects"):
        raise InputError(f"expected a Pyomo model or block, not {type(model).__name__}")
    return model


class _Translation:
    """A model as a `Problem`, with the variables and constraints behind its columns and rows."""

    def __init__(self, model: Any) -> None:
        for kind in model.collect_ctypes(active=True):
            is_linear = kind in (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix)
            if issubclass(kind, ActiveComponent) and not is_linear:
                raise InputError(
                    f"dpdlp solves linear programs only, and this model has a {kind.__name__}"
                )
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) > 1:
            raise InputError(f"the model has {len(objectives)} active objectives, and may have one")
        self.constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        self.columns = ComponentMap()
        rows, row_lower, row_upper = [], [], []
        for constraint in self.constraints:
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            columns, values, constant = self._terms(body, constraint)
            rows.append((columns, values))
            row_lower.append(-math.inf if lower is None else lower - constant)
            row_upper.append(math.inf if upper is None else upper - constant)
        goal = objectives[0] if objectives else None
        columns, costs, offset = ([], [], 0.0) if goal is None else self._terms(goal.expr, goal)
        c = np.zeros(len(self.columns))
        c[columns] = costs
        self.problem = Problem(
            c,
            sp.csr_array(matrix_of(rows), (len(rows), len(c))),
            row_lower,
            row_upper,
            bounds_of((v.value if v.fixed else v.lb for v in self.columns), -math.inf),
            bounds_of((v.value if v.fixed else v.ub for v in self.columns), math.inf),
            offset=offset,
            maximize=goal is not None and goal.sense == pyo.maximize,
        )

    def _terms(self, expression: Any, owner: Any) -> tuple[list[int], list[float], float]:
        form = _linear_form(expression)
        if not form.is_linear():
            raise InputError(f"dpdlp solves linear programs only, and {owner.name} is not linear")
        columns = [self.columns.setdefault(v, len(self.columns)) for v in form.linear_vars]
        return columns, list(form.linear_coefs), form.constant

    def start(self, model: Any) -> tuple[list[float], list[float]]:
        """The variables' values, and any duals that an earlier solve left. The rest is 0."""
        is_kernel = isinstance(model, _KernelModel)
        suffix = model.suffixes.get("dual") if is_kernel else model.component("dual")
        duals = suffix if isinstance(suffix, ComponentMap) else {}
        x = [variable.value or 0.0 for variable in self.columns]
        return x, [duals.get(constraint) or 0.0 for constraint in self.constraints]

    def namer(self) -> Callable[[Member], Member]:
        parts = {"row": self.constraints, "column": list(self.columns)}
        return lambda member: member._replace(name=parts[member.axis][member.position].name)


def _linear_form(expression: Any) -> Any:
    """Pyomo folds fixed variables into a constant, which hides their size from the stopping test.

    Those fixed at an earlier answer bring its errors, so they stay columns where that is linear.
    """
    form = generate_standard_repn(expression, quadratic=False)
    variables = identify_variables(expression) if form.constant else ()
    fixed = [variable for variable in variables if variable.fixed and variable.is_continuous()]
    if all(variable.value % 1 == 0 for variable in fixed):
        return form
    try:
        for variable in fixed:
            variable.fixed = False
        unfolded = generate_standard_repn(expression, quadratic=False)
    finally:
        for variable in fixed:
            variable.fixed = True
    return unfolded if unfolded.is_linear() else form


class _Loader(SolutionLoader):
    def __init__(self, model: Any, translation: _Translation, result: Result) -> None:
        self._pyomo_model, self._translation, self._result = model, translation, result

    def get_number_of_solutions(self) -> int:
        return int(has_solution(self._result))

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return self._pick(self._translation.columns, self._result.x, vars_to_load)

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return self._pick(self._translation.columns, self._result.reduced_costs, vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        return dict(self._pick(self._translation.constraints, self._result.y, cons_to_load).items())

    def load_import_suffixes(self) -> None:
        if not has_solution(self._result):
            return
        if not isinstance(self._pyomo_model, _KernelModel):
            return super().load_import_suffixes()
        for name, values in (("dual", self.get_duals), ("rc", self.get_reduced_costs)):
            if (suffix := self._pyomo_model.suffixes.get(name)) is not None:
                suffix.clear()
                suffix.update(values())

    def _pick(self, components: Any, vector: np.ndarray, wanted: Sequence[Any] | None) -> Any:
        if not has_solution(self._result):
            raise NoSolutionError(f"dpdlp ended as {self._result.status}, with no solution")
        pairs = zip(components, vector.tolist(), strict=True)
        values = ComponentMap(pair for pair in pairs if not getattr(pair[0], "fixed", False))
        return values if wanted is None else ComponentMap((key, values[key]) for key in wanted)


class _Solver(SolverBase):
    """Takes `client`, `relax` and the options of `dpdlp.solve`, here or as solver options."""

    CONFIG = SolverBase.CONFIG()
    CONFIG.declare("warmstart", ConfigValue(False, Bool, "Start from the variables' values"))

    def __init__(self, **arguments: Any) -> None:
        own = [name for name in arguments if name == "name" or name in self.CONFIG]
        super().__init__(**{name: arguments.pop(name) for name in own})
        self._options = arguments

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split(".") if part.isdigit())

    def solve(self, model: Any, **arguments: Any) -> Results:
        started, clock = datetime.datetime.now(datetime.UTC), time.perf_counter()
        config = self.config(value=arguments, preserve_implicit=True)
        options = {"verbose": bool(config.tee), "time_limit": config.time_limit}
        options |= {"threads": config.threads} | self._options | config.solver_options.value()
        model, timer = _as_model(model), config.timer or HierarchicalTimer()
        translation = _Translation(model)
        integers = sum(not variable.is_continuous() for variable in translation.columns)
        relax_integers(translation.problem, integers, options.pop("relax", False))
        if config.warmstart:
            options.setdefault("warm_start", translation.start(model))
        StaleFlagManager.mark_all_as_stale()
        timer.start("solve")  # which `report_timing` prints
        result = solve_whole(options.pop("client", None), translation.problem, options)
        timer.stop("solve")
        explanation = log_conflict(result, translation.namer())

        results = Results()
        results.solver_log = repr(result)
        results.extra_info.result, results.extra_info.explanation = result, explanation
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config = config
        results.termination_condition = _CONDITIONS[result.status]
        results.solution_loader = _Loader(model, translation, result)
        results.timing_info.start_timestamp, results.timing_info.timer = started, timer
        results.timing_info.wall_time = time.perf_counter() - clock
        if has_solution(result):
            results.solution_status = SolutionStatus.unknown
            results.incumbent_objective = result.objective
        if result.status is Status.OPTIMAL:
            results.solution_status = SolutionStatus.optimal
            results.objective_bound = result.dual_objective
        elif config.raise_exception_on_nonoptimal_result:
            cause = f"\nThe model is {result.status}: {explanation}" * bool(explanation)
            raise NoOptimalSolutionError(NoOptimalSolutionError.default_message + cause)
        if config.load_solutions and has_solution(result):
            results.solution_loader.load_solution()
        elif config.load_solutions:
            logger.warning("the solve ended as %s, so no solution was loaded", result.status)
        return results


class _LegacySolver(LegacySolverWrapper, _Solver):
    """What `pyomo.environ.SolverFactory` and `pyomo.kernel.SolverFactory` give."""

    def __init__(self, solver_io: str | None = None, **arguments: Any) -> None:
        """`solver_io` chooses among ways to reach a solver, and there is only one."""
        super().__init__(**arguments)

    def warm_start_capable(self) -> bool:
        return True

    def solve(
        self,
        model: Any,
        *arguments: Any,
        warmstart: bool | None = None,
        logfile: str | None = None,
        options_string: str = "",
        suffixes: Sequence[str] = (),
        solver_io: str | None = None,
        **named: Any,
    ) -> Any:
        """Pyomo's wrapper refuses these keywords, which its older solvers take."""
        if unknown := set(suffixes or ()) - {"dual", "rc"}:
            raise InputError(f"dpdlp gives the suffixes dual and rc, but not {min(unknown)!r}")
        standing = self.config.warmstart, self._options
        self.config.warmstart = standing[0] if warmstart is None else warmstart
        self._options = self._options | OptSolver._options_string_to_dict(options_string)
        try:
            results = super().solve(_as_model(model), *arguments, **named)
        finally:
            self.config.warmstart, self._options = standing
        write_log(results.extra_info.result, logfile)
        return results

    def _map_results(self, model: Any, results: Results) -> Any:
        legacy, solution = super()._map_results(model, results)
        if explanation := results.extra_info.explanation:
            legacy.solver.message = legacy.solver.termination_message = explanation
        # Set like this, it stays out of what `write` prints and saves.
        vars(legacy)["extra_info"] = SimpleNamespace(**results.extra_info.value())
        return legacy, solution


SolverFactory.register("dpdlp", doc="A distributed first-order solver for linear programs")(
    _Solver, _LegacySolver
)
