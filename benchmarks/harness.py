"""What the suites share: settings, tables, public data, processes, clocks and the referee's word.

DPDLP_LP_DATA names the folder of public LPs, and the graphs are in `graphs` beside it.
"""

import csv
import logging
import math
import os
import re
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import dpdlp
from benchmarks import referee

ROOT = Path(__file__).resolve().parent.parent
BUILD = ROOT / "build"


def silence_warnings() -> None:
    logging.getLogger("dpdlp").setLevel(logging.ERROR)


@dataclass(frozen=True)
class Bench:
    """A suite's report, its scratch folder, and the runner's flags."""

    report: Path
    work: Path
    quick: bool
    device: str
    time_limit: float | None
    jobs: int
    release: Path | None
    memory_bandwidth: float
    link_bandwidth: float

    def size(self, full: Any, toy: Any) -> Any:
        return toy if self.quick else full

    def say(self, text: str) -> None:
        print(text, flush=True)
        with self.report.open("a", encoding="utf-8") as file:
            print(text, file=file)

    def table(self, header: str, rows: Iterable[Iterable[Any]]) -> None:
        """A Markdown table, a row at a time, and a warning if a hypervisor disturbed its making."""
        before = psutil.cpu_times()
        self.say(f"\n| {header} |\n| --- |{' ---: |' * header.count('|')}")
        for row in rows:
            self.say(f"| {' | '.join(map(str, row))} |")
        now = psutil.cpu_times()
        stolen = getattr(now, "steal", 0) - getattr(before, "steal", 0)
        if stolen > 1 and (share := stolen / (stolen + now.user - before.user)) > 0.03:
            self.say(f"\nOther virtual machines took {share:.0%} of the cores' time.")

    def store(self, model: str, size: int, **settings: Any) -> str:
        path = self.work / f"{model}-{size}.zarr"
        return getattr(dpdlp.models, model)(size, store=path, **settings)

    def library(self, name: str) -> dict[Path, str]:
        """The files of a library in `expected.csv`, largest first, and the status of each."""
        with open(lp_folder() / "expected.csv") as file:
            rows = [row for row in csv.DictReader(file) if row["file"].startswith(f"{name}/")]
        rows.sort(key=lambda row: -int(row["nonzeros"]))
        return {lp_folder() / row["file"]: row["status"] for row in self.size(rows, rows[-2:])}

    def real_lps(self) -> dict[str, Path]:
        paths = self.size(sorted(lp_folder().glob("medium/*.mps*")), self.library("netlib"))
        if not paths:
            raise FileNotFoundError(f"there are no LPs in {lp_folder() / 'medium'}")
        return {path.name.partition(".")[0]: path for path in paths}

    @contextmanager
    def pool(self, jobs: int | None = None) -> Iterator[ProcessPoolExecutor]:
        """Processes that have loaded the kernels."""
        pool = ProcessPoolExecutor(jobs or self.jobs, get_context("spawn"), self.warm_up)
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)

    def warm_up(self) -> None:
        """Load the presolver and the usual kernels, for blocks of every format."""
        silence_warnings()
        if self.quick:
            return
        solve = partial(dpdlp.solve, None, threads=1, device=self.device)
        solve(dpdlp.models.marketing(100), presolve=True)
        solve(dpdlp.models.transport(100, 100), presolve=False)
        problems = [dpdlp.models.marketing(5000)]
        for nodes in (20_000, 70_000):
            plain = dpdlp.models.pagerank(nodes)
            A, bounds = plain.A.copy(), np.random.default_rng(0).random(nodes + 1)
            A.data *= np.linspace(1, 2, A.nnz)
            problems += [plain, dpdlp.Problem(bounds[1:], A, -np.inf, bounds, maximize=True)]
        for problem in problems:
            solve(problem, iteration_limit=130, presolve=False)

    @contextmanager
    def cluster(self, workers: int, **settings: Any) -> Iterator[Any]:
        """A client of one-thread workers on the loopback interface."""
        from distributed import Client, LocalCluster

        kind = LocalCluster
        if self.device == "gpu":
            from dask_cuda import LocalCUDACluster as kind
        with (
            kind(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                local_directory=str(self.work),
                silence_logs=logging.ERROR,
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                **settings,
            ) as cluster,
            Client(cluster) as client,
        ):
            yield client


def lp_folder() -> Path:
    if not os.environ.get("DPDLP_LP_DATA"):
        raise RuntimeError("set DPDLP_LP_DATA to the folder of public LPs; see docs/benchmarks.md")
    return Path(os.environ["DPDLP_LP_DATA"])


def graph_path(name: str) -> Path:
    return lp_folder().resolve().parent / "graphs" / f"{name}.txt.gz"


def apart(function: Callable, *arguments: Any, start: str = "spawn") -> Any:
    """The function's value, from a new process."""
    with ProcessPoolExecutor(1, get_context(start), silence_warnings) as pool:
        return pool.submit(function, *arguments).result()


def watched(action: Callable[[], Any]) -> tuple[Any, bool]:
    """The action's value, and whether it had to compile a kernel."""
    from numba.core.event import install_recorder

    with install_recorder("numba:compile") as recorder:
        return action(), bool(recorder.buffer)


def warm(action: Callable[[], Any]) -> Any:
    """The value of a run that compiled nothing, since no warm-up can foresee every kernel."""
    for _ in range(20):  # under a time limit, each run may get only as far as the next kernel
        value, has_compiled = watched(action)
        if not has_compiled:
            return value
    raise RuntimeError("a kernel is compiled in every run")


def warm_apart(action: Callable[[], Any]) -> Any:
    """The value from a new process that found the kernels in Numba's cache."""
    value, has_compiled = apart(watched, action)
    return apart(action) if has_compiled else value


def timed(function: Callable, *arguments: Any, **options: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - began


def in_turns(measures: list[Callable[[], float]], times: int) -> np.ndarray:
    """Each measure's median. They take turns, so that a noisy minute falls on all alike."""
    return np.median([[measure() for measure in measures] for _ in range(times)], axis=0)


def peak_megabytes() -> float:
    """This process's peak resident memory. Unlike getrusage's, it is not inherited."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6


def shifted_mean(values: Any, shift: float) -> float:
    """The shifted geometric mean."""
    return math.exp(np.mean(np.log(np.asarray(values, float) + shift))) - shift


def as_lp(problem: Any) -> referee.Lp:
    sense = -1 if problem.maximize else 1
    bounds = problem.row_lower, problem.row_upper, problem.lower, problem.upper
    return referee.Lp(problem.A, sense * problem.c, *bounds, sense * problem.offset, sense)


def is_accepted(lp: referee.Lp, answer: Any, tol: float) -> bool:
    """Whether the referee accepts the answer's `x` and `y`."""
    x, y = answer.x, answer.y
    if x is None or (len(y), len(x)) != lp.A.shape or not np.isfinite(np.r_[x, y]).all():
        return False
    return max(referee.kkt_errors(lp, x, y).values()) <= 1.01 * tol


def confirm(lp: referee.Lp, result: Any, tol: float) -> None:
    """Fail unless the result is optimal, by its own word and by the referee's."""
    if result.status != "optimal" or not is_accepted(lp, result, tol):
        raise RuntimeError(f"the referee finds no optimum in this result:\n{result}")
