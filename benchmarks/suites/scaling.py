"""More threads, more workers, and less memory than the problem would take."""

import logging
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import dpdlp
from benchmarks.harness import Bench, as_lp, confirm, in_turns, peak_megabytes, warm_apart


def two_stores(bench: Bench) -> tuple[str, str]:
    """The paper's graph with 10⁶ nodes, and marketing with 10⁷ nonzeros."""
    nodes, customers = bench.size((10**6, 90_000), (1000, 100))
    return bench.store("pagerank", nodes), bench.store("marketing", customers)


def parallel(bench: Bench) -> None:
    """Two threads against one, and two workers against one."""
    options = {"tol": 1e-8, "criterion": "l2", "presolve": False, "device": bench.device}

    def row(name: str, client: Any, store: str) -> list[str]:
        whole = dpdlp.read(store)
        solve = partial(dpdlp.solve, client, store if client else whole, **options)
        unit = "workers" if client else "threads"

        def seconds(count: int) -> float:
            result = solve(**{unit: count})
            confirm(as_lp(whole), result, options["tol"])
            return result.solve_time

        solve(**{unit: 2}, iteration_limit=70)  # loads the kernels
        one, two = in_turns([partial(seconds, 1), partial(seconds, 2)], bench.size(3, 1))
        return [f"{unit}, on {name}", f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}"]

    def rows() -> Iterator[list[str]]:
        graph, marketing = two_stores(bench)
        yield row("the paper's graph with 10⁶ nodes", None, graph)
        with bench.cluster(2) as client:
            yield row("the same", client, graph)
            yield row("marketing with 10⁷ nonzeros", client, marketing)

    bench.table("seconds | with one | with two | speed-up", rows())


def solve_here(store: str, options: dict[str, Any]) -> tuple[Any, float, str]:
    """The result, the process's peak, and the megabytes streamed in each iteration."""
    messages: list[str] = []
    logger = logging.getLogger("dpdlp")
    logger.setLevel(logging.INFO)
    logger.addFilter(lambda record: bool(messages.append(record.getMessage())))
    result = dpdlp.solve(None, store, **options)
    streamed = re.search(r"streaming ([\d,]+) MB", "\n".join(messages))
    return result, peak_megabytes(), streamed[1] if streamed else "0"


def solve_apart(bench: Bench, store: str, **options: Any) -> tuple[Any, float, str]:
    """In a new process, so that the peak is this solve's."""
    return warm_apart(partial(solve_here, store, options | {"device": bench.device}))


def memory(bench: Bench) -> None:
    """The peak of a solve from a store, with and without a limit."""

    def row(name: str, store: str, tol: float, limit: str | None = None) -> list[str]:
        result, peak, _ = solve_apart(bench, store, tol=tol, memory_limit=limit, presolve=False)
        confirm(as_lp(dpdlp.read(store)), result, tol)
        return [name, f"{result.solve_time:.1f}", f"{peak:,.0f}"]

    graph, marketing = two_stores(bench)
    cases = [
        ("the paper's graph, 10⁶ nodes, at 1e-8", graph, 1e-8),
        ("marketing, 10⁷ nonzeros", marketing, 1e-6),
        ("the same under a limit of 450MB", marketing, 1e-6, "450MB"),
    ]
    bench.table("problem | seconds | peak, MB", (row(*case) for case in cases))


def streaming(bench: Bench) -> None:
    """An iteration on 10⁸ nonzeros, in memory and streamed. It needs 5 GB of disk."""
    store = bench.store("pagerank", bench.size(5_000_000, 1000), edges_per_node=10)

    def pace(limit: str | None) -> tuple[str, str]:
        options = {"memory_limit": limit, "iteration_limit": 40, "presolve": False}
        result, peak, _ = solve_apart(bench, store, **options)
        first, last = result.history[1:3]
        seconds = (last.seconds - first.seconds) / (last.iterations - first.iterations)
        return f"{1e3 * seconds:,.0f}", f"{peak:,.0f}"

    header = "ms an iteration, in memory | ms an iteration, under 900MB | peak under 900MB, MB"
    bench.table(header, [[pace(None)[0], *pace("900MB")]])


def billions(bench: Bench) -> None:
    """PageRank past 2³¹ nonzeros, mostly streamed. It needs 35 GB of disk."""
    from dpdlp.io.store import open_store
    from dpdlp.models.reference import _Matrix

    def row(nodes: int, limit: str) -> list:
        store = bench.store("pagerank", nodes, edges_per_node=100)
        result, peak, streamed = solve_apart(bench, store, memory_limit=limit)
        if result.status != "optimal":
            raise RuntimeError(f"the solve did not end well:\n{result}")
        # Neither the referee nor a whole power iteration fits here, so two of its steps judge.
        # Each later step is at most 0.99 of the one before.
        source = open_store(store)
        matrix, jumps = _Matrix(source, nodes), -source.vector("row_upper", 0, nodes)
        first = matrix @ result.x + jumps
        second = matrix @ (result.x + first) + jumps
        bound = np.abs(first).sum() + np.abs(second).sum() / (1 - 0.99)
        sizes = f"{source.nonzeros:.1e}", limit, result.iterations
        times = f"{result.solve_time:,.0f}", f"{1e9 * result.solve_time / source.nonzeros:.0f}"
        return [*sizes, *times, streamed, f"{peak:,.0f}", f"{bound:.0e}"]

    cases = bench.size([(500_000, "550MB"), (11_000_000, "8GB")], [(1000, "550MB")])
    header = "nonzeros | limit | iterations | seconds | ns for each nonzero"
    header += " | MB streamed in each iteration | peak, MB | ℓ₁ at most"
    bench.table(header, (row(*case) for case in cases))
