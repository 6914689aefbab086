"""Counts, not times, on Netlib, the MIPLIB 3 relaxations and the infeasible LPs."""

import tempfile
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import dpdlp
from benchmarks import referee
from benchmarks.harness import Bench, is_accepted, shifted_mean
from benchmarks.solvers import Limits, run

LIMIT = 100_000  # iterations
LIBRARIES = "netlib", "miplib3"
METHODS = "auto", "hpr", "halpern", "epr", "pdlp", "cupdlp", "extragradient", "pdhg"
PDLP_PARTS = "restarts", "scaling", "primal_weight", "adaptive_steps"


class Outcome(NamedTuple):
    """The counts are at least the limit where the solver did not finish."""

    is_solved: bool
    iterations: int
    passes: int = 0


def by_dpdlp(path: Path, status: str, tolerances: tuple, **options: Any) -> list[Outcome]:
    """Solve one LP to each tolerance in turn, going on from a checkpoint of the last.

    A verdict that the referee or the library's list denies fails the suite.
    """
    lp, outcomes = referee.read(path), []
    options = {"criterion": "l2", "presolve": False, "threads": 1} | options
    with tempfile.TemporaryDirectory() as folder:
        options["checkpoint"] = folder if len(tolerances) > 1 else None
        for tol in tolerances:
            result = dpdlp.solve(None, path, tol=tol, **options)
            if result.status == "optimal":
                holds = is_accepted(lp, result, tol)
            elif result.status == "infeasible" == status:
                holds = referee.dual_ray_error(lp, result.dual_ray) <= referee.RAY_TOLERANCE
            else:
                holds = result.status in ("iteration_limit", "numerical_error")
            if not holds:
                raise RuntimeError(f"{path.name} is wrongly called {result.status} with {options}")
            least = 0 if result.status == status else options["iteration_limit"]
            counts = max(result.iterations, least), max(result.kkt_passes, least)
            outcomes.append(Outcome(result.status == status, *counts))
    return outcomes


def by_peer(solver: str, path: Path) -> Outcome:
    lp = referee.read(path)
    answer = run(solver, lp, Limits(1e-8, iterations=LIMIT, presolve=False))
    count = answer.iterations if answer.is_finished else LIMIT
    return Outcome(is_accepted(lp, answer, 1e-8), count)


def solved(
    bench: Bench, pool: Executor, library: str, tolerances: tuple = (1e-8,), **options: Any
) -> list[tuple[Outcome, ...]]:
    """For each tolerance, every LP's outcome."""
    options |= {"iteration_limit": bench.size(LIMIT, 500), "device": bench.device}
    work, listed = partial(by_dpdlp, tolerances=tolerances, **options), bench.library(library)
    return list(zip(*pool.map(work, listed, listed.values()), strict=True))


def cell(outcomes: Any, count: str = "passes") -> str:
    mean = shifted_mean([getattr(outcome, count) for outcome in outcomes], 10)
    return f"{sum(outcome.is_solved for outcome in outcomes)} in {mean:,.0f}"


def netlib(bench: Bench) -> None:
    """How many LPs of each library dpdlp solves or proves infeasible, in how many iterations."""
    with bench.pool() as pool:
        cells = (cell(*solved(bench, pool, name), "iterations") for name in LIBRARIES)
        bench.table("solver | Netlib | MIPLIB relaxations", [["dpdlp", *cells]])
        proved = [outcome.is_solved for outcome in solved(bench, pool, "infeasible")[0]]
    bench.say(f"\ndpdlp proves {sum(proved)} of the {len(proved)} infeasible LPs.")


def netlib_peers(bench: Bench) -> None:
    """The same counts for the first-order peers, on the feasible LPs."""

    def row(solver: str) -> list[str]:
        found = (list(pool.map(partial(by_peer, solver), bench.library(n))) for n in LIBRARIES)
        return [solver, *(cell(outcomes, "iterations") for outcomes in found)]

    with bench.pool() as pool:
        peers = "OR-Tools PDLP", "HiGHS `pdlp`", "HiGHS `hipdlp`"
        bench.table("solver | Netlib | MIPLIB relaxations", map(row, peers))


def methods(bench: Bench) -> None:
    """Every method's passes, to two tolerances."""

    def row(method: str) -> list[str]:
        found = (solved(bench, pool, name, (1e-4, 1e-8), method=method) for name in LIBRARIES)
        return [f"`{method}`", *(cell(outcomes) for both in found for outcomes in both)]

    with bench.pool() as pool:
        header = "method | Netlib 1e-4 | Netlib 1e-8 | MIPLIB 1e-4 | MIPLIB 1e-8"
        bench.table(header, map(row, bench.size(METHODS, METHODS[:2])))


def online(bench: Bench) -> None:
    """Passes on Netlib with and without online preconditioning."""

    def row(method: str) -> list[str]:
        outcomes = partial(solved, bench, pool, "netlib", (1e-4,), method=method)
        cells = (cell(*outcomes(online_preconditioning=on)) for on in (False, True))
        return [f"`{method}`", *cells]

    with bench.pool() as pool:
        bench.table("method | off | on", map(row, ("pdlp", "cupdlp", "pdhg")))


def ablation(bench: Bench) -> None:
    """PDLP's parts, added to plain PDHG in turn. It also draws `ablation.png`."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    axes, rows = figure.subplots(), []
    names = ["PDHG", *(f"+ {part.replace('_', ' ')}" for part in PDLP_PARTS)]
    with bench.pool() as pool:
        for added, name in enumerate(names):
            (outcomes,) = solved(bench, pool, "netlib", method="pdlp", disable=PDLP_PARTS[added:])
            passes = sorted(outcome.passes for outcome in outcomes if outcome.is_solved)
            counts = [*range(len(passes) + 1), len(passes)]
            axes.step([100, *passes, 1.1 * LIMIT], counts, where="post", label=name)
            rows.append([name, cell(outcomes)])
    axes.set(xscale="log", xlabel="KKT passes", ylabel="Netlib LPs solved to 1e-8")
    axes.legend(reverse=True)
    figure.savefig(bench.report.with_suffix(".png"), dpi=110)
    bench.table("`pdlp`, built up | Netlib 1e-8", rows)
