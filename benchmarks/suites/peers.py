"""Races between dpdlp and other solvers."""

import runpy
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scipy.sparse as sp

import dpdlp
from benchmarks.harness import (
    ROOT,
    Bench,
    as_lp,
    graph_path,
    is_accepted,
    shifted_mean,
    timed,
    warm,
)
from benchmarks.referee import Lp
from benchmarks.solvers import PEERS, Answer, Limits, run

SOLVERS = ["dpdlp", *(name for name in PEERS if name != "HiGHS `pdlp`")]  # `hipdlp` succeeds it
TOLERANCE = 1e-6


def limits_of(bench: Bench, seconds: float, tol: float = TOLERANCE) -> Limits:
    return Limits(tol, bench.time_limit or bench.size(seconds, 10), device=bench.device)


def accepted(solver: str, lp: Lp, limits: Limits) -> Answer:
    """An answer that the referee accepts, or else an empty one.

    A solver's own test may be weaker than the referee's. So one that is refused runs
    again with a tighter tolerance, and only its last run counts.
    """
    for tightening in (1, 3, 10, 100, 10_000):
        tol = max(limits.tol / tightening, 1e-10)  # the least that HiGHS takes
        answer = run(solver, lp, limits._replace(tol=tol))
        if not answer.is_finished or is_accepted(lp, answer, limits.tol):
            return answer
    return Answer()


def cell(seconds: float) -> str:
    return f"{seconds:.2f}" if np.isfinite(seconds) else "–"


def means(times: list[list[float]], limits: Limits) -> list[str]:
    return [cell(shifted_mean(own, 0.1)) for own in np.minimum(times, limits.seconds).T]


def race(bench: Bench, problems: dict[str, dpdlp.Problem], limits: Limits) -> None:
    """A table of every solver's seconds on each problem, with a summary if there are several."""
    times = []

    def rows() -> Iterator[list]:
        lps = [as_lp(problem) for problem in problems.values()]
        runs = [[pool.submit(accepted, solver, lp, limits) for solver in SOLVERS] for lp in lps]
        for name, futures in zip(problems, runs, strict=True):
            answers = [future.result() for future in futures]
            times.append([answer.seconds for answer in answers])
            iterations = f"{answers[0].iterations:,}" if answers[0].is_finished else "–"
            yield [name, iterations, *map(cell, times[-1])]
        if len(problems) > 1:
            is_solved, is_best = np.isfinite(times), times == np.min(times, axis=1, keepdims=True)
            yield ["**solved**", "", *is_solved.sum(axis=0)]
            yield ["**fastest on**", "", *(is_solved & is_best).sum(axis=0)]
            yield ["**shifted mean**", "", *means(times, limits)]

    with bench.pool() as pool:
        header = [f"seconds, up to {limits.seconds:g}", "dpdlp's iterations", *SOLVERS]
        bench.table(" | ".join(header), rows())


def lps(bench: Bench) -> None:
    """Real LPs beside the peers."""
    problems = {name: dpdlp.read(path) for name, path in bench.real_lps().items()}
    race(bench, problems, limits_of(bench, 10))


def presolve(bench: Bench) -> None:
    """dpdlp on the real LPs, with its default presolve and with none."""
    limits, times = limits_of(bench, 20), []
    both = limits, limits._replace(presolve=False)

    def rows() -> Iterator[list[str]]:
        for name, path in bench.real_lps().items():
            lp = as_lp(dpdlp.read(path))
            times.append([accepted("dpdlp", lp, own).seconds for own in both])
            yield [name, *map(cell, times[-1])]
        yield ["**shifted mean**", *means(times, limits)]

    bench.warm_up()
    bench.table(f"seconds, up to {limits.seconds:g} | with presolve | without", rows())


def generated(bench: Bench) -> None:
    """The marketing and inventory models beside the peers."""
    problems = {
        "marketing": dpdlp.models.marketing(bench.size(10_000, 100)),
        "inventory": dpdlp.models.inventory(*bench.size((48, 6), (12, 3))),
    }
    race(bench, problems, limits_of(bench, 60, 1e-8))


def teleport(bench: Bench) -> None:
    """PageRank with an objective and limits, beside the peers."""
    import dask.dataframe as dd
    import pandas as pd

    name, chain = "soc-Epinions1", np.c_[:99, 1:100]
    pairs = chain if bench.quick else np.loadtxt(graph_path(name), int)
    ids, ends = np.unique(pairs, return_inverse=True)
    edges, n = pd.DataFrame(ends.reshape(-1, 2), columns=["source", "target"]), len(ids)
    # Each of the last three fifths of the nodes must get a fifth more rank than it has.
    node = np.arange(2 * n // 5, n)
    members = pd.DataFrame({"node": node, "group": (node - node[0]) * 3 // len(node)})
    ranks = dpdlp.models.power_iteration(dpdlp.models.pagerank_from_edges(edges, damping=0.85))
    shares = 1.2 * np.bincount(members.group, ranks[node])
    edges, members = (dd.from_pandas(frame, npartitions=2) for frame in (edges, members))
    build = runpy.run_path(str(ROOT / "examples" / "fair_teleport.py"))["teleport_lp"]
    store = build(edges, n, members, shares, 0.85, bench.work / "teleport.zarr")
    race(bench, {f"`{name}`": dpdlp.read(store)}, limits_of(bench, 20, 1e-8))


def power_iteration(lp: Lp, ranks: np.ndarray) -> Answer:
    """SciPy's products, until they are within the tolerance of the known ranks in ℓ₁."""
    nodes, seconds, iterations = lp.A[[-1]].nnz, 0.0, 0
    walk, x = (lp.A[:nodes, :nodes] + sp.eye_array(nodes)).tocsr(), np.full(nodes, 1 / nodes)
    while np.abs(x - ranks[:nodes]).sum() > TOLERANCE:
        began = time.perf_counter()
        x = walk @ x
        x += (1 - x.sum()) / nodes
        seconds, iterations = seconds + time.perf_counter() - began, iterations + 1
    return Answer(seconds, iterations, True, np.r_[x, ranks[nodes:]])


def graphs(bench: Bench) -> None:
    """PageRank beside the peers and power iteration, and what tolerance and damping cost."""
    names = bench.size(["Wiki-Vote", "soc-Epinions1", "web-NotreDame"], [])
    makers = {f"`{n}`": partial(dpdlp.models.pagerank_from_edges, graph_path(n)) for n in names}
    nodes = bench.size(10**5, 300)
    makers[f"the paper's, {nodes:,} nodes"] = partial(dpdlp.models.pagerank, nodes)
    limits, tight = limits_of(bench, 30), Limits(1e-8, device=bench.device)

    def with_ranks(make: Callable, damping: float) -> tuple[Lp, np.ndarray]:
        problem = make(damping=damping)
        return as_lp(problem), dpdlp.models.power_iteration(problem)

    usual, low = ([with_ranks(make, d) for make in makers.values()] for d in (0.99, 0.85))
    entries = {
        "dpdlp": ("dpdlp", usual, limits),
        "dpdlp to 1e-8": ("dpdlp", usual, tight),
        "dpdlp to 1e-8, damping 0.85": ("dpdlp", low, tight),
    } | {solver: (solver, usual, limits) for solver in SOLVERS[1:]}

    def seconds(label: str) -> Iterator[str]:
        yield label
        for future, ranks in runs[label]:
            answer = future.result()
            error = f" ({np.abs(answer.x - ranks).sum():.0e})" if answer.is_finished else ""
            yield cell(answer.seconds) + error

    def iterations(label: str) -> list[str]:
        answers = (future.result() for future, _ in runs[label])
        return [label, *(f"{a.iterations:,}" if a.is_finished else "–" for a in answers)]

    with bench.pool() as pool:
        runs = {"power iteration": [(pool.submit(power_iteration, *c), c[1]) for c in usual]}
        for label, (solver, cases, own) in entries.items():
            runs[label] = [(pool.submit(accepted, solver, lp, own), ranks) for lp, ranks in cases]
        columns = " | ".join(makers)
        bench.table(f"seconds (ℓ₁), up to {limits.seconds:g} | {columns}", map(seconds, runs))
    counted = (label for label in runs if label not in PEERS)
    bench.table(f"iterations | {columns}", map(iterations, counted))


def transport(bench: Bench, methods: tuple[str, ...] = ("auto",)) -> None:
    """Optimal transport beside POT's network simplex."""
    import ot

    size = bench.size(1000, 10)
    problem = dpdlp.models.transport(size, size)
    given = *np.split(problem.row_lower, 2), problem.c.reshape(size, size)
    (_, log), seconds = timed(ot.emd, *given, numItermax=10**9, log=True)
    if log["warning"]:
        raise RuntimeError(f"POT found no optimum: {log['warning']}")

    def row(method: str) -> list[str]:
        solve = partial(dpdlp.solve, None, problem, method=method, device=bench.device)
        solve(iteration_limit=200)  # loads the kernels
        result = warm(solve)
        error = abs(result.objective - log["cost"]) / (1 + log["cost"])
        if result.status != "optimal" or not error <= 100 * TOLERANCE:
            raise RuntimeError(f"{method} does not reach POT's {log['cost']}:\n{result}")
        counts = f"{result.iterations:,}", f"{result.kkt_passes:,}"
        return [f"`{method}`", *counts, f"{result.solve_time:.1f}", f"{error:.0e}"]

    rows = [["POT", "", "", f"{seconds:.2f}", ""], *map(row, methods)]
    bench.table("solver | iterations | passes | seconds | error", rows)


def transport_hpr(bench: Bench) -> None:
    """The same transport by `hpr`, with and without its exact y-step."""
    transport(bench, ("hpr", "hpr-exact"))
