"""Solving a loaded problem again after an update."""

import statistics
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import dpdlp
from benchmarks.harness import Bench, as_lp, confirm, timed, warm

OPTIONS = {"iteration_limit": 30_000, "presolve": False}


def changed_costs(c: np.ndarray) -> np.ndarray:
    """1% of the nonzero costs, each moved by up to 10%."""
    rng, nonzero, c = np.random.default_rng(0), np.flatnonzero(c), c.copy()
    chosen = rng.choice(nonzero, -(-len(nonzero) // 100), replace=False)
    c[chosen] *= rng.uniform(0.9, 1.1, len(chosen))
    return c


def cold_and_again(path: Path, device: str) -> list[tuple[dpdlp.Result, float]]:
    """Two timed solves of the changed problem, or none if there is no optimum to start from."""
    problem, place = dpdlp.read(path), {"threads": 1, "device": device}
    c = changed_costs(problem.c)
    with dpdlp.load(None, problem, **place) as loaded:
        if not c.any() or loaded.solve(**OPTIONS).status != "optimal":
            return []
        again = timed(lambda: loaded.update(c=c) or loaded.solve(**OPTIONS))
    problem.c = c
    both = [timed(dpdlp.solve, None, problem, **place, **OPTIONS), again]
    for result, _ in both:
        if result.status == "optimal":
            confirm(as_lp(problem), result, 1e-6)
    return both


def costs(bench: Bench) -> None:
    """A re-solve against a cold solve, after 1% of a real LP's costs change."""

    def rows() -> Iterator[list[str]]:
        ratios = []
        for name, path in bench.real_lps().items():
            if both := warm(partial(cold_and_again, path, bench.device)):
                results, (cold, again) = zip(*both, strict=True)
                ratios.append(cold / again)
                counts = (f"{r.iterations:,}" if r.status == "optimal" else "–" for r in results)
                yield [name, *counts, f"{cold:.2f}", f"{again:.2f}", f"{cold / again:.1f}"]
        yield ["**geometric mean**", *[""] * 4, f"{statistics.geometric_mean(ratios):.1f}"]
        yield ["**median**", *[""] * 4, f"{statistics.median(ratios):.1f}"]

    bench.warm_up()
    bench.table("LP | iterations, cold | again | seconds, cold | again | speed-up", rows())


def bounds(bench: Bench) -> None:
    """The wait for a first checked iteration on 10⁸ nonzeros. It needs 6 GB of memory."""
    nodes = bench.size(12_500_000, 1000)
    store, upper = bench.store("pagerank", nodes), np.random.default_rng(0).uniform(1, 2, nodes)

    def waited(loaded, since: float) -> str:
        before = time.perf_counter() - since
        return f"{before + loaded.solve(iteration_limit=1).history[-1].seconds:.1f} s"

    def row() -> list[str]:
        began = time.perf_counter()
        with dpdlp.load(None, store, device=bench.device) as loaded:
            cold = waited(loaded, began)
            loaded.solve(iteration_limit=40)
            began = time.perf_counter()
            loaded.update(upper=upper)
            return [cold, waited(loaded, began)]

    bench.warm_up()
    bench.table("from `load` | from an update of every upper bound", [warm(row)])
