"""dpdlp and its peers behind one call, on one thread, each with its own stopping test.

The clock covers set-up and solving, and leaves out handing over the arrays. A peer runs in a
process of its own, since OR-Tools and the two versions of HiGHS cannot share one.
"""

import math
import multiprocessing
import os
import signal
import sys
import time
from collections.abc import Callable
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import dpdlp
from benchmarks.harness import BUILD, apart, timed, warm
from benchmarks.referee import Lp


class Limits(NamedTuple):
    tol: float
    seconds: float = 3600.0
    iterations: int = 10**9
    presolve: bool = True  # whether a solver presolves as it does by default, or not at all
    device: str = "cpu"


class Answer(NamedTuple):
    seconds: float = math.inf
    iterations: int = 0
    is_finished: bool = False  # by the solver's own word
    x: Any = None
    y: Any = None


def run(solver: str, lp: Lp, limits: Limits) -> Answer:
    """The solver's answer, with `y` signed as the referee wants it."""
    if solver == "dpdlp":
        answer = warm(partial(run_dpdlp, lp, limits))
    else:
        multiprocessing.set_forkserver_preload([__name__])
        began = time.perf_counter()
        try:
            answer = apart(PEERS[solver], lp, limits, start="forkserver")
        except BrokenProcessPool:
            if time.perf_counter() - began < limits.seconds:
                print(f"{solver} crashed, which counts as no answer", file=sys.stderr)
            return Answer()
    if not answer.is_finished or answer.seconds > limits.seconds:
        return Answer()
    return answer._replace(y=lp.sense * answer.y)


def timed_or_ended(limits: Limits, function: Callable, *arguments: Any) -> tuple[Any, float]:
    """Some solvers ignore their limit while they factorise, so an alarm ends the process."""
    signal.setitimer(signal.ITIMER_REAL, limits.seconds)
    outcome = timed(function, *arguments)
    signal.setitimer(signal.ITIMER_REAL, 0)
    return outcome


def run_dpdlp(lp: Lp, limits: Limits) -> Answer:
    bounds = lp.row_lower, lp.row_upper, lp.lower, lp.upper
    result, seconds = timed(
        dpdlp.solve,
        None,
        dpdlp.Problem(lp.c, lp.A, *bounds, offset=lp.offset),
        tol=limits.tol,
        criterion="l2",
        time_limit=limits.seconds,
        iteration_limit=limits.iterations,
        presolve=limits.presolve and "auto",
        threads=1,
        device=limits.device,
    )
    return Answer(seconds, result.iterations, result.status == "optimal", result.x, result.y)


def run_ortools(lp: Lp, limits: Limits) -> Answer:
    """Its default is not to presolve."""
    from ortools.pdlp import solve_log_pb2, solvers_pb2
    from ortools.pdlp.python import pdlp

    program = pdlp.QuadraticProgram()
    program.objective_vector, program.objective_offset = lp.c, lp.offset
    program.constraint_matrix = sp.csc_matrix(lp.A)
    program.constraint_lower_bounds, program.constraint_upper_bounds = lp.row_lower, lp.row_upper
    program.variable_lower_bounds, program.variable_upper_bounds = lp.lower, lp.upper
    settings = solvers_pb2.PrimalDualHybridGradientParams(num_threads=1)
    criteria = settings.termination_criteria
    criteria.simple_optimality_criteria.eps_optimal_absolute = limits.tol
    criteria.simple_optimality_criteria.eps_optimal_relative = limits.tol
    criteria.iteration_limit = limits.iterations
    found, seconds = timed_or_ended(limits, pdlp.primal_dual_hybrid_gradient, program, settings)
    log, x, y = found.solve_log, found.primal_solution, found.dual_solution
    is_finished = log.termination_reason == solve_log_pb2.TERMINATION_REASON_OPTIMAL
    return Answer(seconds, log.iteration_count, is_finished, x, y)


def highs_holding(lp: Lp) -> Any:
    import highspy

    A, highs = lp.A.tocsc(), highspy.Highs()
    highs.silent()
    rows, columns = A.shape
    highs.passModel(
        columns, rows, A.nnz, 1, 1, lp.offset,
        lp.c, lp.lower, lp.upper, lp.row_lower, lp.row_upper,
        A.indptr, A.indices, A.data, np.zeros(columns, np.int32),
    )  # fmt: skip
    return highs


def run_highs(solver: str, lp: Lp, limits: Limits) -> Answer:
    if solver == "hipo":
        sys.path.insert(0, str(BUILD / "hipo"))  # the Makefile says why
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # it prints a banner even when silent
    import highspy

    highs = highs_holding(lp)
    settings = {
        "solver": solver,
        "presolve": "choose" if limits.presolve else "off",
        "run_crossover": "choose" if limits.presolve else "off",  # postsolve may need a basis
        "kkt_tolerance": limits.tol,
        "time_limit": float(limits.seconds),
        "pdlp_iteration_limit": limits.iterations,
        "threads": 1,
    }
    for name, value in settings.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:  # it would run simplex
            advice = "; run `make build/hipo`" * (value == "hipo")
            raise RuntimeError(f"HiGHS {highs.version()} refuses {name}={value!r}{advice}")
    _, seconds = timed_or_ended(limits, highs.run)
    info, found = highs.getInfo(), highs.getSolution()
    count = max(info.pdlp_iteration_count, info.simplex_iteration_count, info.ipm_iteration_count)
    # HiGHS says "unknown" where its solver stopped but a later test of its own then failed.
    endings = highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kUnknown
    is_finished = highs.getModelStatus() in endings and count < limits.iterations - 1
    return Answer(seconds, count, is_finished, np.array(found.col_value), np.array(found.row_dual))


def run_clarabel(lp: Lp, limits: Limits) -> Answer:
    """It takes equalities and upper limits, so each other finite bound becomes a row."""
    import clarabel

    rows, columns = lp.A.shape
    both = sp.vstack([lp.A, sp.eye_array(columns)]).tocsr()
    lower, upper = np.r_[lp.row_lower, lp.lower], np.r_[lp.row_upper, lp.upper]
    equal = np.flatnonzero(lower == upper)
    above, below = (np.flatnonzero(np.isfinite(b) & (lower < upper)) for b in (upper, lower))
    A = sp.csc_matrix(sp.vstack([both[equal], both[above], -both[below]]))
    b = np.r_[upper[equal], upper[above], -lower[below]]
    cones = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(above) + len(below))]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.max_iter = False, 1, limits.iterations
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = limits.tol
    data = sp.csc_matrix((columns, columns)), lp.c, A, b, cones, settings
    found, seconds = timed_or_ended(limits, lambda: clarabel.DefaultSolver(*data).solve())
    signs = np.r_[-np.ones(len(equal) + len(above)), np.ones(len(below))]
    y = np.bincount(np.r_[equal, above, below], signs * found.z, len(lower))[:rows]
    is_finished = str(found.status) in ("Solved", "AlmostSolved")
    return Answer(seconds, found.iterations, is_finished, np.array(found.x), y)


PEERS = {
    "HiGHS HiPO": partial(run_highs, "hipo"),
    "HiGHS IPX": partial(run_highs, "ipx"),
    "Clarabel": run_clarabel,
    "HiGHS simplex": partial(run_highs, "simplex"),
    "HiGHS `hipdlp`": partial(run_highs, "hipdlp"),
    "HiGHS `pdlp`": partial(run_highs, "pdlp"),
    "OR-Tools PDLP": run_ortools,
}
