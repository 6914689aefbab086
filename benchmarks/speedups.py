"""dpdlp against itself and the machine: threads, workers and start-up."""

import compileall
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import common
import numpy as np
from common import SETTINGS, print_table

import dpdlp


def timed(action: Callable[[], Any]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def in_turns(*measures: Callable[[], Any], times: int = 3) -> list[Any]:
    """Each measure's median. They take turns, so that a noisy minute falls on all alike."""
    return list(np.median([[measure() for measure in measures] for _ in range(times)], axis=0))


def checked_seconds(client: Any, problem: Any, judged: Any, **options: Any) -> float:
    result = dpdlp.solve(client, problem, **SETTINGS | options)
    error = common.referee_error(common.as_referee_lp(judged), result.x, result.y)
    assert result.status == "optimal" and common.is_accepted(error)
    return result.solve_time


def _pair(name: str, one: float, two: float) -> list[str]:
    return [name, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}"]


def threads(device: str) -> None:
    problem = dpdlp.models.pagerank(10**6)
    dpdlp.solve(None, problem, iteration_limit=70, device=device)
    measures = [
        lambda n=n: checked_seconds(None, problem, problem, threads=n, device=device)
        for n in (1, 2)
    ]
    rows = (_pair(name, *in_turns(*measures)) for name in ["PageRank 10⁶"])
    print_table(["threads", "one, s", "two, s", "speed-up"], rows)


def workers(device: str) -> None:
    from dpdlp.cluster.launch import local_cluster
    from dpdlp.control.options import Options

    stores = {
        "PageRank 10⁶": dpdlp.models.pagerank(10**6, store=common.WORK / "pagerank.zarr"),
        "marketing, 10⁷ nonzeros": dpdlp.models.marketing(90_000, store=common.WORK / "ads.zarr"),
    }

    def rows(client: Any) -> Any:
        for name, store in stores.items():
            whole = dpdlp.read(store)
            dpdlp.solve(client, store, workers=2, iteration_limit=70, device=device)
            measures = (
                lambda n=n, s=store, w=whole: checked_seconds(
                    client, s, w, workers=n, device=device
                )
                for n in (1, 2)
            )
            yield _pair(name, *in_turns(*measures))

    with local_cluster(2, Options(threads=1, device=device)) as client:
        print_table(["one-thread workers", "one, s", "two, s", "speed-up"], rows(client))


def accuracy(device: str) -> None:
    from dpdlp.cluster.launch import local_cluster
    from dpdlp.control.options import Options

    problem = dpdlp.models.pagerank(10**5)
    ranks = dpdlp.models.power_iteration(problem)
    with local_cluster(3, Options(threads=1, device=device)) as client:
        results = [
            dpdlp.solve(client, problem, workers=n, device=device, **SETTINGS) for n in (1, 2, 3)
        ]
    print_table(
        ["PageRank 10⁵, workers", "iterations", "ℓ₁ of ranks"],
        ([n, r.iterations, f"{np.abs(r.x - ranks).sum():.1e}"] for n, r in enumerate(results, 1)),
    )


def startup(device: str) -> None:
    compileall.compile_dir(Path(dpdlp.__file__).parent, quiet=1)  # as pip does on installing
    tiny = Path(__file__).parent.parent / "tests" / "cases" / "plain.mps"
    commands = [
        [
            sys.executable,
            "-m",
            "dpdlp",
            "solve",
            str(tiny),
            *(["--device", "gpu"] * (device == "gpu")),
        ],
        [sys.executable, "-c", "import numba, scipy.sparse"],
    ]
    measures = [
        lambda command=command: timed(
            lambda: subprocess.run(command, capture_output=True, check=True)
        )
        for command in commands
    ]
    measures[0]()
    ours, imports = in_turns(*measures, times=9)
    print_table(
        ["start-up", "`dpdlp solve`, s", "importing numba and scipy.sparse, s", "ratio"],
        [["a tiny file", f"{ours:.2f}", f"{imports:.2f}", f"{ours / imports:.2f}"]],
    )


def presolve(device: str) -> None:
    problem = dpdlp.models.pagerank(10**5)
    measures = [
        lambda p=p: checked_seconds(None, problem, problem, presolve=p, device=device)
        for p in ("auto", False)
    ]
    measures[0]()
    default, without = in_turns(*measures, times=9)
    print_table(
        ["presolve", '`"auto"`, s', "`False`, s", "ratio"],
        [["PageRank 10⁵", f"{default:.3f}", f"{without:.3f}", f"{default / without:.2f}"]],
    )


if __name__ == "__main__":
    parts = {p.__name__: p for p in (threads, workers, accuracy, startup, presolve)}
    arguments = common.parse_arguments(__doc__, list(parts))
    for part in arguments.parts:
        parts[part](arguments.device)
