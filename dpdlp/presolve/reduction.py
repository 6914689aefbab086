"""A presolved problem, and the ways between its points and the original's."""

import copy
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from dpdlp.control.stop import Stop
from dpdlp.io.solution.vectors import ArrayVectors, Vectors
from dpdlp.presolve.highs import as_solution, cost_factor, loaded_highs, run_watched, set_tolerances
from dpdlp.problem import Problem

_Outcome = highspy.HighsPresolveStatus
_NO_OPTIMUM = _Outcome.kInfeasible, _Outcome.kUnboundedOrInfeasible
# Two bits of HiGHS's `presolve_rule_off`. The search for dependent equations gives up by the clock,
# so two runs could reduce one problem differently. Undoing a costless singleton column drops
# its row's dual unless the row holds within 1e-7: Netlib's bandm came back with an error of 0.1.
_DEPENDENT_EQUATIONS, _COSTLESS_SINGLETONS = 1 << 10, 1 << 18
_RULES_OFF = _DEPENDENT_EQUATIONS | _COSTLESS_SINGLETONS
# Presolve drops a row that can be violated by less than its tolerance, and iterations on the
# original are slow to mend so small a fault. Postsolve drops reduced costs below its dual
# tolerance, and needs a loose primal one to see which rows are active.
_PRESOLVE_TOLERANCES = {"primal": 1e-9, "dual": 1e-9}
_POSTSOLVE_TOLERANCES = {"primal": 1e-7, "dual": 1e-10}
_MOST_PIVOTS = 20_000
# A bound stands for none if it is this large, and this many times the median of the smaller ones.
_WIDE, _DWARFING = 1e10, 1e6


class Reduction:
    """What HiGHS's presolve makes of `original` within `seconds`.

    `problem` is the reduced problem, which may be empty, or None where there is none.
    `suspects_no_optimum` is HiGHS's opinion, and proves nothing. Only with `traces_origins` does
    `restricted` work.
    """

    def __init__(
        self, original: Problem, stop: Stop, seconds: float, *, traces_origins: bool = False
    ) -> None:
        self.original = original
        self.problem: Problem | None = None
        self.suspects_no_optimum = self.ran_out_of_time = False
        self._highs = highs = loaded_highs(_without_wide_bounds(original))
        if highs is None:
            return
        if traces_origins:  # highspy tells what it kept by names alone
            lp = highs.getLp()
            lp.col_names_ = [f"x{index}" for index in range(lp.num_col_)]
            lp.row_names_ = [f"y{index}" for index in range(lp.num_row_)]
            highs.passModel(lp)
        highs.setOptionValue("presolve_rule_off", _RULES_OFF)
        set_tolerances(highs, **_PRESOLVE_TOLERANCES)
        run_watched(highs, highs.presolve, stop, seconds)
        outcome = highs.getModelPresolveStatus()
        self.ran_out_of_time = outcome == _Outcome.kTimeout
        self.suspects_no_optimum = outcome in _NO_OPTIMUM
        if outcome == _Outcome.kReduced:
            self.problem = _as_problem(highs.getPresolvedLp(), original)
        elif outcome == _Outcome.kReducedToEmpty:
            self.problem = Problem([], np.empty((0, 0)), [], [], maximize=original.maximize)

    def restricted(self, point: Vectors) -> Vectors:
        """The entries of the original's x and y that survive. It is only a guess at a start."""
        lp = self._highs.getPresolvedLp()
        kept = {}
        for side, names in (("x", lp.col_names_), ("y", lp.row_names_)):
            origins = [name[1:] for name in names]
            size = lp.num_col_ if side == "x" else lp.num_row_
            if side in point.sizes and len(origins) == size and all(map(str.isdigit, origins)):
                kept[side] = point.read(side, 0, point.sizes[side])[np.array(origins, np.int64)]
        return ArrayVectors(kept)

    def postsolved(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The original's point for one of the reduced problem, or None where HiGHS has none."""
        reduced, highs, factor = self.problem, self._highs, cost_factor(self.original)
        assert reduced is not None
        reduced_costs = reduced.c - reduced.A.T @ y
        highs.setOptionValue("time_limit", np.inf)
        set_tolerances(highs, **_POSTSOLVE_TOLERANCES)
        highs.postsolve(as_solution(x, reduced.A @ x, factor * y, factor * reduced_costs))
        solution = highs.getSolution()
        x, y = np.array(solution.col_value), np.array(solution.row_dual) / factor
        is_whole = (len(y), len(x)) == self.original.A.shape
        return (x, y) if is_whole and np.isfinite(x).all() and np.isfinite(y).all() else None


def simplex_ray(problem: Problem, stop: Stop, seconds: float) -> np.ndarray | None:
    """A candidate for a dual ray, from a bounded number of pivots.

    Presolve finds a contradiction without keeping the rows that led to it.
    """
    highs = loaded_highs(problem)
    if highs is None:
        return None
    columns = problem.A.shape[1]
    highs.changeColsCost(columns, np.arange(columns, dtype=np.int32), np.zeros(columns))
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("solver", "simplex")
    highs.setOptionValue("simplex_iteration_limit", _MOST_PIVOTS)
    found: list[np.ndarray] = []

    def search() -> None:
        highs.run()
        if highs.getDualRayExist()[1]:  # without one, `getDualRay` would solve again
            found.append(np.array(highs.getDualRay()[2]))

    run_watched(highs, search, stop, seconds)
    return found[0] if found and np.isfinite(found[0]).all() and found[0].any() else None


def _without_wide_bounds(problem: Problem) -> Problem:
    """Presolve may push a costless variable to such a bound, where rounding swamps the answer."""
    sizes = np.abs(np.r_[problem.lower, problem.upper, problem.row_lower, problem.row_upper])
    modest = sizes[(sizes > 0) & (sizes < _WIDE)]
    least = max(_WIDE, _DWARFING * float(np.median(modest))) if len(modest) else _WIDE
    relaxed = copy.copy(problem)
    for low, high in (("lower", "upper"), ("row_lower", "row_upper")):
        lower, upper = getattr(problem, low), getattr(problem, high)
        setattr(relaxed, low, np.where((lower <= -least) & (upper > -least), -np.inf, lower))
        setattr(relaxed, high, np.where((upper >= least) & (lower < least), np.inf, upper))
    return relaxed


def _as_problem(lp: Any, original: Problem) -> Problem | None:
    entries, factor = lp.a_matrix_, cost_factor(original)
    values, c = np.array(entries.value_), np.array(lp.col_cost_)
    if not all(np.isfinite(numbers).all() for numbers in (values, c, lp.offset_)):
        return None
    layout = sp.csc_array if entries.format_ == highspy.MatrixFormat.kColwise else sp.csr_array
    arrays = values, np.array(entries.index_, np.int32), np.array(entries.start_, np.int32)
    return Problem(
        c / factor,
        layout(arrays, (lp.num_row_, lp.num_col_)),
        lp.row_lower_,
        lp.row_upper_,
        lp.col_lower_,
        lp.col_upper_,
        offset=lp.offset_ / factor,
        maximize=original.maximize,
    )
