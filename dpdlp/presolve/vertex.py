"""The process that crosses over: `python -m dpdlp.presolve.vertex IN OUT.npz`."""

import contextlib
import os
import pickle
import sys
import threading
import time
from typing import Any

import highspy
import numpy as np

from dpdlp.presolve.highs import as_solution, cost_factor, loaded_highs, set_tolerances
from dpdlp.problem import Problem


def find_vertex(problem: Problem, x: np.ndarray, y: np.ndarray, tol: float) -> dict[str, Any]:
    """A basic solution near `x` and `y`, and its basis. Raises if there is none."""
    highs = loaded_highs(problem)
    if highs is None:
        raise RuntimeError("HiGHS refused the problem")
    tolerance = min(max(tol, 1e-9), 1e-7)
    set_tolerances(highs, tolerance, tolerance)
    highs.setOptionValue("solver", "simplex")
    factor = cost_factor(problem)
    if problem.A.nnz:
        c, y = factor * problem.c, factor * y
        x, reduced_costs = _complementary(x, c - problem.A.T @ y, problem.lower, problem.upper)
        activity, y = _complementary(problem.A @ x, y, problem.row_lower, problem.row_upper)
        with contextlib.suppress(RuntimeError):  # as where every row is free; simplex goes on
            highs.crossover(as_solution(x, activity, y, reduced_costs))
    highs.run()  # crossover's basis is only nearly optimal
    solution, basis = highs.getSolution(), highs.getBasis()
    if not (solution.value_valid and solution.dual_valid and basis.valid):
        status = highs.modelStatusToString(highs.getModelStatus())
        raise RuntimeError(f"HiGHS ended with '{status}'")
    x = np.array(solution.col_value)
    return {
        "x": x,
        "y": np.array(solution.row_dual) / factor,
        "columns": _codes(basis.col_status, x, problem.lower, problem.upper),
        "rows": _codes(basis.row_status, problem.A @ x, problem.row_lower, problem.row_upper),
    }


def _complementary(
    values: np.ndarray, duals: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Move each value to its bound or its dual to zero, whichever is nearer, as HiGHS demands."""
    values, bound = np.clip(values, lower, upper), np.where(duals > 0, lower, upper)
    is_active = np.abs(values - bound) <= np.abs(duals)
    return np.where(is_active, bound, values), np.where(is_active, duals, 0.0)


def _codes(statuses: Any, values: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """`Basis`'s codes, which are HiGHS's but for one that does not name its bound."""
    codes = np.array([int(status) for status in statuses], np.int8)
    nearest = np.where(values - lower <= upper - values, 0, 2)
    nearest[np.isinf(lower) & np.isinf(upper)] = 3
    is_vague = codes == int(highspy.HighsBasisStatus.kNonbasic)
    return np.where(is_vague, nearest, codes).astype(np.int8)


def _leave_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def main(given: str, answer: str) -> None:
    threading.Thread(target=_leave_with_parent, args=(os.getppid(),), daemon=True).start()
    with open(given, "rb") as file:  # which the driver wrote, in a folder of its own
        arguments = pickle.load(file)
    try:
        np.savez(answer, **find_vertex(*arguments))
    except RuntimeError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main(*sys.argv[1:])
