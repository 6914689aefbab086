"""Counts, not times: every method, PDLP's ablation, online preconditioning, rays and presolve."""

import functools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import common
from common import ITERATIONS, print_table, shifted_mean

import dpdlp

METHODS = ["auto", "hpr", "halpern", "epr", "pdlp", "cupdlp", "extragradient", "pdhg"]
ABLATION = {
    "PDHG": ("restarts", "scaling", "primal_weight", "adaptive_steps"),
    "+ restarts": ("scaling", "primal_weight", "adaptive_steps"),
    "+ scaling": ("primal_weight", "adaptive_steps"),
    "+ primal weight": ("adaptive_steps",),
    "+ adaptive steps": (),
}


class Outcome(NamedTuple):
    is_solved: bool
    kkt_passes: int  # at least the iteration limit, where it is not solved


def judge(row: dict[str, str], options: dict[str, Any]) -> Outcome:
    """Solve one LP. A verdict that the referee or the library's list denies stops the benchmark."""
    path, referee = common.lp_folder() / row["file"], common.referee()
    options = common.SETTINGS | {"iteration_limit": ITERATIONS, "threads": 1} | options
    result, lp = dpdlp.solve(None, path, **options), referee.read(path)
    if result.status == "optimal":
        holds = common.is_accepted(common.referee_error(lp, result.x, result.y), options["tol"])
    elif result.status == "infeasible" == row["status"]:
        holds = referee.dual_ray_error(lp, result.dual_ray) <= referee.RAY_TOLERANCE
    else:
        holds = result.status in ("iteration_limit", "numerical_error")
    assert holds, f"{row['file']} is wrongly called {result.status} with {options}"
    is_solved = result.status == row["status"]
    return Outcome(
        is_solved, result.kkt_passes if is_solved else max(result.kkt_passes, ITERATIONS)
    )


class Runner:
    def __init__(self, pool: ProcessPoolExecutor, device: str) -> None:
        self._pool, self._device = pool, device
        self._known: dict[str, list[Outcome]] = {}

    def outcomes(self, library: str, tol: float = 1e-8, **options: Any) -> list[Outcome]:
        key = repr((library, tol, {name: value for name, value in options.items() if value}))
        if key not in self._known:
            work = functools.partial(judge, options=options | {"tol": tol, "device": self._device})
            self._known[key] = list(self._pool.map(work, common.public_lps(library)))
        return self._known[key]

    def cell(self, library: str, **options: Any) -> str:
        """How many are solved, and the SGM10 of KKT passes."""
        solved, passes = zip(*self.outcomes(library, **options), strict=True)
        return f"{sum(solved)}, {shifted_mean(passes, 10):,.0f}"


def methods(runner: Runner) -> None:
    columns = [(library, tol) for library in ("netlib", "miplib3") for tol in (1e-4, 1e-8)]
    print_table(
        ["method", *(f"{library} {tol:.0e}" for library, tol in columns)],
        ([f"`{m}`", *(runner.cell(c, tol=t, method=m) for c, t in columns)] for m in METHODS),
    )


def ablation(runner: Runner) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    axes, rows = figure.subplots(), []
    for name, disable in ABLATION.items():
        outcomes = runner.outcomes("netlib", method="pdlp", disable=disable)
        passes = sorted(outcome.kkt_passes for outcome in outcomes if outcome.is_solved)
        counts = [*range(len(passes) + 1), len(passes)]
        axes.step([100, *passes, 1.1 * ITERATIONS], counts, where="post", label=name)
        rows.append([name, runner.cell("netlib", method="pdlp", disable=disable)])
    axes.set(xscale="log", xlabel="KKT passes", ylabel="Netlib LPs solved to 1e-8")
    axes.legend(reverse=True)
    figure.savefig(common.PLOTS / "ablation.png", dpi=110)
    print_table(["`pdlp`, built up", "netlib 1e-08"], rows)


def online(runner: Runner) -> None:
    def cell(method: str, is_on: bool) -> str:
        return runner.cell("netlib", tol=1e-4, method=method, online_preconditioning=is_on)

    rows = ([f"`{m}`", cell(m, False), cell(m, True)] for m in ("pdlp", "cupdlp", "pdhg"))
    print_table(["netlib 1e-04", "off", "on"], rows)


def infeasible(runner: Runner) -> None:
    rows = ([f"`{m}`", runner.cell("infeasible", method=m)] for m in ("auto", "hpr", "pdlp"))
    print_table(["method", "proved infeasible"], rows)


def presolve(runner: Runner) -> None:
    choices = False, "auto", True
    rows = ([f"`{p!r}`", runner.cell("netlib", method="auto", presolve=p)] for p in choices)
    print_table(["presolve", "netlib 1e-08"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (presolve, infeasible, methods, ablation, online)}
    arguments = common.parse_arguments(__doc__, list(parts))
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        shared = Runner(pool, arguments.device)
        for name in arguments.parts:
            parts[name](shared)
