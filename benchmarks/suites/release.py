"""This checkout against the last release. The figures guide development, and are not published."""

import statistics
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from unittest.mock import patch

import dpdlp
from benchmarks.harness import ROOT, Bench, as_lp, confirm, graph_path, timed, warm


def home() -> Path:
    return Path(dpdlp.__file__).resolve().parent.parent


@contextmanager
def process_with(bench: Bench, folder: Path) -> Iterator[Executor]:
    """A process that has imported the `dpdlp` in this folder."""
    with bench.pool(1) as pool:
        with patch.object(sys, "path", [str(folder), *sys.path]):  # which a new process inherits
            if pool.submit(home).result() != folder:
                raise FileNotFoundError(f"there is no dpdlp in {folder}")
        yield pool


def solve(make: Callable[[], dpdlp.Problem], device: str) -> tuple[str, float]:
    """The iterations and the seconds."""
    problem = make()
    options = {"presolve": False, "threads": 1, "iteration_limit": 30_000, "device": device}
    result, seconds = warm(partial(timed, dpdlp.solve, None, problem, **options))
    if result.status != "optimal":
        return f"{result.iterations:,}, {result.status}", seconds
    confirm(as_lp(problem), result, 1e-6)
    return f"{result.iterations:,}", seconds


def read(path: Path) -> dpdlp.Problem:
    return dpdlp.read(path)


def graph(name: str) -> dpdlp.Problem:
    return dpdlp.models.pagerank_from_edges(graph_path(name))


def release(bench: Bench) -> None:
    """Iterations and seconds against the last release's, in turns, on real LPs and graphs."""
    if not bench.release:
        raise ValueError("give --release a folder that holds the release's `dpdlp`")
    # Each version makes its own problem, by functions of ours, since dpdlp's may have moved.
    makers = {name: partial(read, path) for name, path in bench.real_lps().items()}
    makers |= {n: partial(graph, n) for n in bench.size(["soc-Epinions1", "web-NotreDame"], [])}

    def rows() -> Iterator[list[str]]:
        ratios = []
        for name, make in makers.items():
            runs = (pool.submit(solve, make, bench.device).result() for pool in (old, new))
            counts, (before, now) = zip(*runs, strict=True)
            ratios.append(before / now)
            yield [name, *counts, f"{before:.2f}", f"{now:.2f}", f"{before / now:.2f}"]
        yield ["**geometric mean**", *[""] * 4, f"{statistics.geometric_mean(ratios):.2f}"]

    with process_with(bench, bench.release.resolve()) as old, process_with(bench, ROOT) as new:
        bench.table("LP | iterations, release | now | seconds, release | now | speed-up", rows())
