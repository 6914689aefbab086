"""What a cluster costs: a far client, the scheduler's traffic, and building a graph's LP."""

import os
import statistics
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any
from unittest.mock import patch

import dask
import numpy as np
from distributed import Client
from distributed.comm.tcp import TCP
from distributed.protocol import dumps
from distributed.utils import nbytes

import dpdlp
from benchmarks.delay import Tunnel
from benchmarks.harness import Bench, apart, peak_megabytes, timed


def far_client(bench: Bench) -> None:
    """A one-minute solve with the client beside its scheduler, and then 150 ms from it."""
    problem = dpdlp.models.pagerank(bench.size(50_000, 1000))
    endless = {"tol": 1e-30, "method": "hpr", "presolve": False, "workers": 2}

    def solve(delay: float, **limit: float) -> tuple[dpdlp.Result, float]:
        with Tunnel(nearby.scheduler.address, delay) as tunnel, Client(tunnel.address) as client:
            return timed(dpdlp.solve, client, problem, device=bench.device, **endless, **limit)

    with bench.cluster(2) as nearby:
        solve(0, iteration_limit=200)  # loads the kernels
        result, near = solve(0, time_limit=bench.size(60, 2))
        _, far = solve(0.15, iteration_limit=result.iterations)
    row = [f"{result.iterations:,}", f"{near:.1f}", f"{far:.1f}", f"{far / near:.2f}"]
    bench.table("iterations | near, s | far, s | ratio", [row])


def count_messages(scheduler: str) -> Counter:
    """Count the "messages" and "bytes" of this process's scheduler, and its bytes to each peer.

    Those that go by the clock are left out: Dask's heartbeats, and the driver's look at its team.
    """
    counts: Counter = Counter()
    is_periodic: dict[TCP, bool] = {}
    read, write = TCP.read, TCP.write

    def count(comm: TCP, message: Any, peer: str | None) -> None:
        if isinstance(message, dict) and "op" in message:  # a request, which its reply follows
            is_look = message["op"] == "dpdlp_look" or message.get("word") == "report"
            is_periodic[comm] = is_look or message["op"] == "heartbeat_worker"
        if comm.peer_address != scheduler and not is_periodic.get(comm):
            size = sum(map(nbytes, dumps(message)))
            counts.update({"messages": 1, "bytes": size, peer: size})

    async def counted_read(comm: TCP, *arguments: Any, **more: Any) -> Any:
        message = await read(comm, *arguments, **more)
        count(comm, message, None)
        return message

    async def counted_write(comm: TCP, message: Any, *arguments: Any, **more: Any) -> Any:
        count(comm, message, comm.peer_address)
        return await write(comm, message, *arguments, **more)

    TCP.read, TCP.write = counted_read, counted_write
    return counts


def traffic(bench: Bench) -> None:
    """What passes through the scheduler, and the files in a checkpoint, as workers are added."""
    from dpdlp.cluster.dask_team import DaskTeam
    from dpdlp.rank.clock import RoundPlan

    store = bench.store("pagerank", bench.size(100_000, 1000))

    def row(workers: int) -> list[str]:
        client.cluster.scale(workers)
        client.wait_for_workers(workers)
        call, marks, checkpoint = DaskTeam.call, [counts.copy()], bench.work / f"state-{workers}"

        def marked_call(team: DaskTeam, method: str, *arguments: Any, **more: Any) -> list[Any]:
            if method == "advance":
                marks.append(counts.copy())
                arguments = (RoundPlan(),)  # the shortest round, since its length changes no count
            return call(team, method, *arguments, **more)

        with patch.object(DaskTeam, "call", marked_call):
            dpdlp.solve(client, store, workers=workers, iteration_limit=3, checkpoint=checkpoint)
        loading, *rounds = (after - before for before, after in pairwise(marks))
        medians = (statistics.median(r[unit] for r in rounds) for unit in ("messages", "bytes"))
        sent = max(loading[address] for address in client.nthreads())
        files = sum(path.is_file() for path in checkpoint.rglob("*"))
        return [f"{value:,.0f}" for value in (workers, *medians, sent, files)]

    dask.config.set({"distributed.client.scheduler-info-interval": "1h"})
    with bench.cluster(0, memory_limit=0, scheduler_sync_interval=3600) as client:
        counts = count_messages(client.scheduler.address)
        header = "workers | messages in a round | bytes in a round"
        header += " | bytes sent to a worker at loading | files in a checkpoint"
        bench.table(header, map(row, bench.size([4, 8, 16, 32], [2])))


def write_edges(folder: Path, edges: int, parts: int) -> None:
    """Sources are uniform among nine tenths of the nodes. Targets favour the first, as hubs."""
    import pandas as pd

    folder.mkdir()
    nodes, size = edges // 10, edges // parts
    for part in range(parts):
        random = np.random.default_rng(part)
        source = random.integers(0, nodes * 9 // 10, size)
        target = (nodes * random.random(size) ** 2).astype(int)
        frame = pd.DataFrame({"source": source, "target": target})
        frame.to_parquet(folder / f"part.{part}.parquet", index=False)


def settle_on(core: int) -> None:
    """Import what a build needs, and keep to one core, which a lone worker's threads would not."""
    import pyarrow.parquet  # noqa: F401

    import dpdlp.models  # noqa: F401

    for thread in os.listdir("/proc/self/task"):
        os.sched_setaffinity(int(thread), {core})


def build_or_solve(bench: Bench, step: str, edges: int, workers: int) -> list:
    folder, store = bench.work / str(edges), bench.work / f"{edges}.zarr"
    with bench.cluster(workers, memory_limit="2GB" if step == "build" else "8GB") as client:
        addresses = list(client.nthreads())
        for address, core in zip(addresses, os.sched_getaffinity(0), strict=False):
            client.run(settle_on, core, workers=[address])
        if step == "build":
            build = dpdlp.models.pagerank_from_edges
            _, seconds = timed(build, folder, damping=0.85, store=store, client=client)
        else:
            options = {"workers": workers, "output": bench.work / "ranks.zarr"}
            result, seconds = timed(dpdlp.solve, client, store, device=bench.device, **options)
            step = f"solve: {result.status} in {result.iterations:,} iterations"
        peaks = client.run(peak_megabytes)
    if set(peaks) != set(addresses):
        raise RuntimeError("a worker was restarted, so its peak is unknown")
    memory = f"{max(peaks.values()):,.0f}", f"{peak_megabytes():,.0f}"
    return [step, f"{edges:,}", workers, f"{seconds:.1f}", *memory]


def graph_build(bench: Bench) -> None:
    """Building an LP from 2·10⁸ edges in Parquet, and solving it. It needs 12 GB of disk."""
    edges = bench.size(200_000_000, 20_000)

    def rows() -> Iterator[list]:
        for size, parts, teams in bench.size(
            [(edges // 10, 10, [2]), (edges, 100, [1, 2])], [(edges, 4, [2])]
        ):
            write_edges(bench.work / str(size), size, parts)
            yield from (apart(build_or_solve, bench, "build", size, n) for n in teams)
        yield apart(build_or_solve, bench, "solve", edges, 2)

    header = "step | edges | workers | seconds | a worker's peak, MB | the client's peak, MB"
    bench.table(header, rows())
