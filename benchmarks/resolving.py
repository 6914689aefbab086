"""Solving again: after 1% of the costs change, and the wait for the first iteration on a store.

The store of 10⁸ nonzeros stays in `benchmarks/work`, and solving it takes about 6 GB of memory.
"""

import argparse
import csv
import statistics
import time
from collections.abc import Iterator
from typing import Any

import common
import numpy as np
from common import print_table

import dpdlp
from dpdlp.algorithm.core.run import Run

OPTIONS = {"iteration_limit": 30_000, "presolve": False}


def changed_costs(c: np.ndarray) -> np.ndarray:
    """1% of the nonzero costs, each moved by up to 10%."""
    rng, nonzero, c = np.random.default_rng(0), np.flatnonzero(c), c.copy()
    chosen = rng.choice(nonzero, -(-len(nonzero) // 100), replace=False)
    c[chosen] *= rng.uniform(0.9, 1.1, len(chosen))
    return c


def timed(action: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return action(), time.perf_counter() - began


def costs(device: str, names: list[str]) -> None:
    """Both times are for the changed problem. The cold one loads it, and the other updates."""
    folder, place, ratios = common.lp_folder() / "medium", {"threads": 1, "device": device}, []
    with open(folder / "index.csv") as file:
        files = [row["file"] for row in csv.DictReader(file)]

    def lines() -> Iterator[list[str]]:
        for file in files:
            if not names or file.startswith(tuple(names)):
                yield [file.partition(".mps")[0], *compared(dpdlp.read(folder / file))]

    def compared(problem: dpdlp.Problem) -> list[str]:
        c = changed_costs(problem.c)
        with dpdlp.load(None, problem, **place) as loaded:
            if not problem.c.any() or loaded.solve(**OPTIONS).status != "optimal":
                return ["not solved" if problem.c.any() else "no costs", *"––––"]
            again, seconds = timed(lambda: loaded.update(c=c) or loaded.solve(**OPTIONS))
        problem.c = c
        cold, cold_seconds = timed(lambda: dpdlp.solve(None, problem, **place, **OPTIONS))
        lp = common.as_referee_lp(problem)
        for result in (cold, again):
            error = common.referee_error(lp, result.x, result.y)
            assert result.status != "optimal" or common.is_accepted(error, 1e-6)
        ratios.append(cold_seconds / seconds)
        counts = (
            f"{r.iterations:,}{' (unsolved)' * (r.status != 'optimal')}" for r in (cold, again)
        )
        return [*counts, f"{cold_seconds:.2f}", f"{seconds:.2f}", f"{ratios[-1]:.1f}"]

    dpdlp.solve(None, dpdlp.read(folder / "cre-b.mps.gz"), **place, **OPTIONS)  # loads the kernels
    print_table(["LP", "cold iterations", "again", "cold s", "again s", "ratio"], lines())
    mean, median = statistics.geometric_mean(ratios), statistics.median(ratios)
    print(f"\nOn {len(ratios)} LPs: geometric mean {mean:.2f}, median {median:.2f}")


def store(device: str, nonzeros: float) -> None:
    """The wait until the first iteration begins, and until it has been taken and checked."""
    nodes = int(nonzeros / 8)
    path = common.WORK / f"pagerank-{nodes}-3.zarr"
    if not path.exists():
        dpdlp.models.pagerank(nodes, edges_per_node=3, store=path)
    dpdlp.solve(None, dpdlp.models.pagerank(50_000), device=device)  # loads the kernels
    begin, begun = Run.begin, []
    Run.begin = lambda *arguments: begin(*arguments) or begun.append(time.perf_counter())

    def waits(since: float) -> list[float]:
        called = time.perf_counter()
        checked = called + loaded.solve(iteration_limit=1).history[-1].seconds
        return [begun[-1] - since, checked - since]

    upper, since = np.random.default_rng(0).uniform(1, 2, nodes), time.perf_counter()
    with dpdlp.load(None, path, device=device) as loaded:
        print(loaded)
        cold = waits(since)
        loaded.solve(iteration_limit=40)
        since = time.perf_counter()
        loaded.update(upper=upper)
        again = waits(since)
    lines = {
        "seconds from load": cold,
        "seconds from an update of every upper bound": again,
        "the same, as a share of loading and scaling": [wait / cold[0] for wait in again],
    }
    rows = ([label, *(f"{figure:.2f}" for figure in line)] for label, line in lines.items())
    print_table(["the first iteration", "begins", "is checked"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["costs", "store"])
    parser.add_argument("names", nargs="*", help="the LPs of `costs`; all by default")
    parser.add_argument("--nonzeros", type=float, default=1e8)
    parser.add_argument("--device", choices=["cpu", "gpu"], default="cpu")
    arguments = parser.parse_args()
    common.WORK.mkdir(exist_ok=True)
    if arguments.part == "costs":
        costs(arguments.device, arguments.names)
    else:
        store(arguments.device, arguments.nonzeros)
