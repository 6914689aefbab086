"""Building a graph's PageRank LP on a cluster from Parquet parts, and then solving it.

A tenth of the size is built on two workers, and the whole size on one and on two. Each build has a
new cluster and a new client process. Each worker is kept to one core, or a single worker's helper
threads would use the other's. It needs 60 bytes an edge in `benchmarks/work`.
"""

import argparse
import logging
import os
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from common import WORK, in_new_process, peak_megabytes, print_table

import dpdlp
from dpdlp.support.log import watching_stages

EDGES_PER_NODE = 10
STEPS = ["tenth", "one", "two", "solve"]


def part(number: int, edges: int, parts: int, kind: str):
    """Sources are uniform among nine tenths of the nodes. Targets favour the first, as hubs."""
    import pandas as pd

    random, nodes, size = np.random.default_rng(number), edges // EDGES_PER_NODE, edges // parts
    source = random.integers(0, nodes * 9 // 10, size)
    frame = pd.DataFrame(
        {"source": source, "target": (nodes * random.random(size) ** 2).astype(int)}
    )
    if kind == "text":
        frame = "page/" + frame.astype("string[pyarrow]")
    return frame.assign(clicks=random.integers(1, 100, size)) if kind == "weighted" else frame


@contextmanager
def cluster(workers: int, memory: str, folder: Path):
    from distributed import Client, LocalCluster

    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.ERROR}
    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=memory,
            local_directory=str(folder),
            **settings,
        ) as local,
        Client(local) as client,
    ):
        yield client


def generate(folder: Path, sizes: dict[int, int], kind: str) -> None:
    import dask.dataframe as dd

    with cluster(2, "auto", folder):
        for edges, parts in sizes.items():
            frame = dd.from_map(
                part, range(parts), args=[edges, parts, kind], meta=part(0, 100, 1, kind)
            )
            frame.to_parquet(folder / str(edges), write_index=False)


def load_libraries() -> None:
    import dpdlp.models.graph_on_cluster  # noqa: F401
    import numcodecs  # noqa: F401
    import pyarrow.parquet  # noqa: F401


def keep_to_core(core: int) -> None:
    for thread in os.listdir("/proc/self/task"):
        os.sched_setaffinity(int(thread), {core})


def measured(step: str, edges: int, workers: int, folder: Path, options) -> list[str]:
    store, began = folder / f"{edges}.zarr", {}
    limit = options.solve_memory if step == "solve" else options.memory
    with cluster(workers, limit, folder) as client:
        load_libraries()
        first_workers = set(client.run(load_libraries))
        for worker, core in zip(first_workers, os.sched_getaffinity(0), strict=False):
            if not options.unpinned:
                client.run(keep_to_core, core, workers=[worker])
        started = time.perf_counter()
        if step == "solve":
            settings = {"tol": options.tol, "time_limit": options.time_limit, "workers": workers}
            result = dpdlp.solve(client, store, output=folder / "ranks.zarr", **settings)
            notes = f"{result.status} after {result.iterations:,} iterations"
        else:
            with watching_stages(lambda report: began.update({report[0]: time.perf_counter()})):
                dpdlp.models.pagerank_from_edges(
                    folder / str(edges),
                    damping=0.85,
                    weight="clicks" if options.kind == "weighted" else None,
                    store=store,
                    client=client,
                )
            lengths = np.diff([started, *began.values()])
            notes = ", ".join(f"{name} {s:.1f} s" for name, s in zip(began, lengths, strict=True))
        seconds, peaks = time.perf_counter() - started, client.run(peak_megabytes)
    notes += "; a worker was restarted" * (set(peaks) != first_workers)
    memory = [f"{max(peaks.values()):,.0f} MB", f"{peak_megabytes():,.0f} MB"]
    action = "solve" if step == "solve" else "build"
    return [action, f"{edges:,}", str(workers), f"{seconds:.1f} s", *memory, notes]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("steps", nargs="*", help=f"any of {', '.join(STEPS)}; all by default")
    parser.add_argument("--edges", type=float, default=2e8)
    parser.add_argument("--parts", type=int, default=100, help="Parquet files")
    parser.add_argument("--memory", default="2GB", help="each worker's limit in a build")
    parser.add_argument("--solve-memory", default="8GB", help="with less, it solves out of core")
    parser.add_argument("--kind", choices=["numbers", "weighted", "text"], default="numbers")
    parser.add_argument("--unpinned", action="store_true", help="let workers use any core")
    parser.add_argument("--tol", type=float, default=1e-6)
    parser.add_argument("--time-limit", type=float, help="seconds for the solve")
    options = parser.parse_args()
    steps, edges = options.steps or STEPS, int(options.edges)
    if set(steps) - set(STEPS) or ("solve" in steps and not {"one", "two"} & set(steps)):
        parser.error(f"the steps are {', '.join(STEPS)}, and solve needs one or two")
    runs = [
        (step, edges // 10 if step == "tenth" else edges, 1 if step == "one" else 2)
        for step in STEPS
        if step in steps
    ]
    WORK.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        sizes = {size: max(options.parts * size // edges, 1) for _, size, _ in runs}
        in_new_process(generate, Path(folder), sizes, options.kind)
        print_table(
            ["step", "edges", "workers", "time", "worker's peak", "client's peak", "notes"],
            (in_new_process(measured, *run, Path(folder), options) for run in runs),
        )


if __name__ == "__main__":
    main()
