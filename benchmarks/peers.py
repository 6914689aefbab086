"""Each solver behind one call: one tolerance, its own stopping test, no presolve unless asked.

The clock covers set-up and solving, and leaves out handing over the arrays.
"""

import time
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from common import SETTINGS, TOLERANCE


class Limits(NamedTuple):
    seconds: float = 3600.0
    iterations: int = 10**9
    threads: int = 2
    device: str = "cpu"
    tol: float = TOLERANCE
    presolve: bool = False  # whether dpdlp and HiGHS presolve as they do by default


class Answer(NamedTuple):
    seconds: float
    iterations: int
    is_finished: bool  # by the solver's own word
    x: Any
    y: Any


def run_dpdlp(problem: Any, limits: Limits) -> Answer:
    import dpdlp

    started = time.perf_counter()
    result = dpdlp.solve(
        None,
        problem,
        time_limit=limits.seconds,
        iteration_limit=limits.iterations,
        threads=limits.threads,
        device=limits.device,
        **SETTINGS | {"tol": limits.tol, "presolve": limits.presolve and "auto"},
    )
    seconds = time.perf_counter() - started
    return Answer(seconds, result.iterations, result.status == "optimal", result.x, result.y)


def run_ortools(problem: Any, limits: Limits) -> Answer:
    from ortools.pdlp import solve_log_pb2, solvers_pb2
    from ortools.pdlp.python import pdlp

    sense = -1 if problem.maximize else 1
    program = pdlp.QuadraticProgram()
    program.objective_vector, program.objective_offset = sense * problem.c, sense * problem.offset
    program.constraint_matrix = sp.csc_matrix(problem.A)
    program.constraint_lower_bounds = problem.row_lower
    program.constraint_upper_bounds = problem.row_upper
    program.variable_lower_bounds, program.variable_upper_bounds = problem.lower, problem.upper
    settings = solvers_pb2.PrimalDualHybridGradientParams(num_threads=limits.threads)
    criteria = settings.termination_criteria
    criteria.simple_optimality_criteria.eps_optimal_absolute = limits.tol
    criteria.simple_optimality_criteria.eps_optimal_relative = limits.tol
    criteria.time_sec_limit, criteria.iteration_limit = limits.seconds, limits.iterations
    started = time.perf_counter()
    found = pdlp.primal_dual_hybrid_gradient(program, settings)
    seconds, log = time.perf_counter() - started, found.solve_log
    is_finished = log.termination_reason == solve_log_pb2.TERMINATION_REASON_OPTIMAL
    x, y = found.primal_solution, sense * found.dual_solution
    return Answer(seconds, log.iteration_count, is_finished, x, y)


def run_highs(solver: str, problem: Any, limits: Limits) -> Answer:
    import highspy

    A, highs = problem.A.tocsc(), highspy.Highs()
    highs.silent()
    settings = {
        "solver": solver,
        "presolve": "choose" if limits.presolve else "off",
        "run_crossover": "choose" if limits.presolve else "off",  # postsolve may need a basis
        "kkt_tolerance": limits.tol,
        "time_limit": float(limits.seconds),
        "pdlp_iteration_limit": limits.iterations,
        "threads": limits.threads,
    }
    for name, value in settings.items():
        assert highs.setOptionValue(name, value) == highspy.HighsStatus.kOk, name
    rows, columns = A.shape
    highs.passModel(
        columns, rows, A.nnz, 1, -1 if problem.maximize else 1, problem.offset,
        problem.c, problem.lower, problem.upper, problem.row_lower, problem.row_upper,
        A.indptr, A.indices, A.data, np.zeros(columns, np.int32),
    )  # fmt: skip
    started = time.perf_counter()
    highs.run()
    seconds, info, found = time.perf_counter() - started, highs.getInfo(), highs.getSolution()
    counts = info.pdlp_iteration_count, info.simplex_iteration_count, info.ipm_iteration_count
    # HiGHS says "unknown" where its solver stopped but a later test of its own then failed.
    endings = highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kUnknown
    is_finished = highs.getModelStatus() in endings and max(counts) < limits.iterations - 1
    x, y = np.array(found.col_value), np.array(found.row_dual)
    return Answer(seconds, max(counts), is_finished and seconds < limits.seconds, x, y)


def run_scs(problem: Any, limits: Limits) -> Answer:
    import scs

    sense, rows = -1 if problem.maximize else 1, problem.A.shape[0]
    both = sp.vstack([problem.A, sp.eye_array(len(problem.c))]).tocsr()
    lower, upper = np.r_[problem.row_lower, problem.lower], np.r_[problem.row_upper, problem.upper]
    equal = np.flatnonzero(lower == upper)
    above, below = (np.flatnonzero(np.isfinite(b) & (lower < upper)) for b in (upper, lower))
    data = {
        "A": sp.csc_matrix(sp.vstack([both[equal], both[above], -both[below]])),
        "b": np.r_[upper[equal], upper[above], -lower[below]],
        "c": sense * problem.c,
    }
    started = time.perf_counter()
    found = scs.solve(
        data,
        {"z": len(equal), "l": len(above) + len(below)},
        eps_abs=limits.tol,
        eps_rel=limits.tol,
        max_iters=limits.iterations,
        time_limit_secs=limits.seconds,
        verbose=False,
    )
    seconds = time.perf_counter() - started
    signs = np.r_[-np.ones(len(equal) + len(above)), np.ones(len(below))]
    y = np.bincount(np.r_[equal, above, below], signs * found["y"], len(lower))[:rows]
    info = found["info"]
    return Answer(seconds, info["iter"], info["status"] == "solved", found["x"], sense * y)


SOLVERS = {
    "dpdlp": run_dpdlp,
    "OR-Tools PDLP": run_ortools,
    "HiGHS pdlp": lambda *given: run_highs("pdlp", *given),
    "HiGHS hipdlp": lambda *given: run_highs("hipdlp", *given),
    "SCS": run_scs,
    "HiGHS simplex": lambda *given: run_highs("simplex", *given),
    "HiGHS interior point": lambda *given: run_highs("ipm", *given),
}
