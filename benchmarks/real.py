"""Real LPs and real graphs beside the peers, on one thread, at tolerance 1e-6."""

import functools
import math
import multiprocessing
import time
from typing import Any

import common
import numpy as np
import peers
import release
import scipy.sparse as sp
from common import print_table, shifted_mean

import dpdlp

SOLVERS = ["dpdlp", "HiGHS hipdlp", "OR-Tools PDLP", "HiGHS interior point", "HiGHS simplex"]
PRESOLVING = ["dpdlp", "HiGHS interior point", "HiGHS simplex"]
TOLERANCE = 1e-6
PATIENCE = {"medium": 20.0, "graphs": 60.0}  # seconds for a solve


def forked(seconds: float | None, function: Any, *arguments: Any) -> Any:
    """The function's value, or None if it is late. OR-Tools and HiGHS cannot share a process."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    process = context.Process(target=lambda: theirs.send(function(*arguments)))
    process.start()
    try:
        return ours.recv() if ours.poll(seconds) else None
    finally:
        process.kill()
        process.join()


def error_of(problem: Any, answer: peers.Answer) -> float:
    return common.referee_error(common.as_referee_lp(problem), answer.x, answer.y)


def run(solver: str, problem: Any, limits: peers.Limits) -> tuple[float, Any]:
    """The seconds to an answer that the referee accepts, or infinity, and its x.

    A solver's own test may be a little weaker than the referee's. So one that is refused runs
    again with a tighter tolerance, and only its last run counts.
    """
    patience = limits.seconds
    apart = functools.partial(forked, patience + 1) if solver != "dpdlp" else lambda f, *a: f(*a)
    for tightening in (1, 3, 10, 100):
        answer = apart(peers.SOLVERS[solver], problem, limits._replace(tol=TOLERANCE / tightening))
        if not answer or not answer.is_finished or answer.seconds > patience:
            break
        if common.is_accepted(forked(None, error_of, problem, answer), TOLERANCE):
            return answer.seconds, answer.x
    return math.inf, None


def cell(seconds: float) -> str:
    return f"{seconds:.2f}" if seconds < math.inf else "none"


def medium(device: str) -> None:
    patience, table = PATIENCE["medium"], []
    plain = peers.Limits(patience, threads=1, device=device)
    columns = {solver: (solver, plain) for solver in SOLVERS}
    columns |= {f"{s}, presolved": (s, plain._replace(presolve=True)) for s in PRESOLVING}

    def rows() -> Any:
        for path in common.medium_lps():
            problem = dpdlp.read(path)
            table.append([run(solver, problem, limits)[0] for solver, limits in columns.values()])
            yield [path.name.split(".")[0], *map(cell, table[-1])]
        times = np.array(table)
        yield ["solved", *np.isfinite(times).sum(axis=0)]
        groups = np.hsplit(times, [len(SOLVERS)])
        is_best = np.hstack([group == group.min(axis=1)[:, None] for group in groups])
        yield ["fastest", *(is_best & np.isfinite(times)).sum(axis=0)]
        means = (shifted_mean(column, 0.1) for column in np.minimum(times, patience).T)
        yield ["SGM seconds", *map(cell, means)]

    print_table([f"seconds, up to {patience:.0f}", *columns], rows())


def power_iteration(problem: Any, ranks: np.ndarray, nodes: int) -> float:
    """The seconds that SciPy takes to come within the tolerance of the ranks, in ℓ₁."""
    walk, x = (problem.A[:nodes, :nodes] + sp.eye_array(nodes)).tocsr(), np.full(nodes, 1 / nodes)
    seconds = 0.0
    while np.abs(x - ranks[:nodes]).sum() > TOLERANCE:
        started = time.perf_counter()
        x = walk @ x
        x += (1 - x.sum()) / nodes
        seconds += time.perf_counter() - started
    return seconds


def graphs(device: str) -> None:
    limits = peers.Limits(PATIENCE["graphs"], threads=1, device=device)

    def rows() -> Any:
        for name in ("Wiki-Vote", "soc-Epinions1", "web-NotreDame", "generated"):
            if name == "generated":
                problem = dpdlp.models.pagerank(10**5)
            else:
                problem = dpdlp.models.pagerank_from_edges(common.graph_path(name))
            ranks, found = dpdlp.models.power_iteration(problem), []
            for solver in SOLVERS:
                seconds, x = run(solver, problem, limits)
                error = "" if x is None else f" ({np.abs(x - ranks).sum():.0e})"
                found.append(cell(seconds) + error)
            yield [name, *found, cell(power_iteration(problem, ranks, problem.A[[-1]].nnz))]

    header = f"seconds (ℓ₁ of ranks), up to {limits.seconds:.0f}"
    print_table([header, *SOLVERS, "power iteration"], rows())


if __name__ == "__main__":
    parts = {part.__name__: part for part in (medium, graphs)}
    arguments = common.parse_arguments(__doc__, list(parts))
    release.warm_up(arguments.device)
    for part in arguments.parts:
        parts[part](arguments.device)
