"""Handing a problem to HiGHS."""

import math
from collections.abc import Callable
from threading import Event, Thread
from typing import Any

import highspy
import numpy as np

from dpdlp.control.stop import Stop
from dpdlp.presolve.eligibility import LEAST_KEPT
from dpdlp.problem import Problem
from dpdlp.support.log import report_stage

_USUALLY_KEPT = 1e-9
_SMALL_COST = 1e-4
_POLL_SECONDS = 0.05
_PARTING_SECONDS = 2.0
_FOREVER = 1e12  # finite, or HiGHS would not watch for a limit that is lowered later


def loaded_highs(problem: Problem) -> Any:
    """A silent HiGHS that holds the problem as a minimisation, or None if it refuses it.

    It lacks the entries of `LEAST_KEPT` or less. Most are rounding, and where one matters, HiGHS's
    proposal fails the test on the original.
    """
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("large_matrix_value", np.inf)
    highs.setOptionValue("infinite_cost", np.inf)
    sizes = np.abs(problem.A.data)
    if sizes.min(initial=np.inf, where=sizes > LEAST_KEPT) <= 10 * _USUALLY_KEPT:
        highs.setOptionValue("small_matrix_value", LEAST_KEPT)
    A, factor = problem.A, cost_factor(problem)
    status = highs.passModel(
        A.shape[1],
        A.shape[0],
        A.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        factor * problem.offset,
        factor * problem.c,
        problem.lower,
        problem.upper,
        problem.row_lower,
        problem.row_upper,
        A.indptr,
        A.indices,
        A.data,
        np.zeros(A.shape[1], np.int32),
    )
    return None if status == highspy.HighsStatus.kError else highs


def set_tolerances(highs: Any, primal: float, dual: float) -> None:
    highs.setOptionValue("primal_feasibility_tolerance", primal)
    highs.setOptionValue("dual_feasibility_tolerance", dual)


def cost_factor(problem: Problem) -> float:
    """What takes the problem's costs and duals to HiGHS's. A power of two, so it rounds nothing.

    HiGHS minimises, and its tolerances are absolute: it would take tiny costs for none.
    """
    largest = float(np.abs(problem.c).max(initial=0))
    size = 2.0 ** -math.frexp(largest)[1] if 1e-100 < largest < _SMALL_COST else 1.0
    return -size if problem.maximize else size


def as_solution(x: np.ndarray, activity: np.ndarray, y: np.ndarray, reduced_costs: Any) -> Any:
    solution = highspy.HighsSolution()
    solution.col_value, solution.row_value = x, activity
    solution.col_dual, solution.row_dual = reduced_costs, y
    solution.value_valid = solution.dual_valid = True
    return solution


def run_watched(highs: Any, work: Callable[[], Any], stop: Stop, seconds: float) -> None:
    """Do `work` on `highs` for at most `seconds`, and end it early if the solve is stopped.

    It gets a thread of its own so that this one can take signals. HiGHS also keeps its thread
    count for each calling thread, so the program's own use of HiGHS is left undisturbed.
    """
    failures: list[BaseException] = []
    ended = Event()  # Ctrl-C in `Thread.join` makes Python 3.11 take a running thread for ended

    def guarded() -> None:
        try:
            work()
        except BaseException as failure:
            failures.append(failure)
        finally:
            ended.set()

    highs.setOptionValue("time_limit", highs.getRunTime() + min(max(seconds, 0.0), _FOREVER))
    Thread(target=guarded, name="dpdlp-presolve", daemon=True).start()
    try:
        while not ended.wait(_POLL_SECONDS):
            report_stage("presolving")
            if stop.status:
                highs.setOptionValue("time_limit", 0.0)
    except BaseException:
        highs.setOptionValue("time_limit", 0.0)
        ended.wait(_PARTING_SECONDS)
        raise
    if failures:
        raise failures[0]
