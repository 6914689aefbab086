"""What `dpdlp doctor` checks: the installation, the devices, the links and a small solve."""

import platform
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from dpdlp.api import solve
from dpdlp.control.options import parse_options
from dpdlp.control.stop import Stop
from dpdlp.device.gpu import probe
from dpdlp.doctor import trials
from dpdlp.driver.team import LocalTeam, Team
from dpdlp.errors import ClusterError, Error
from dpdlp.problem import Problem
from dpdlp.rank.devices import choose_device, nccl_obstacle, probe_rank
from dpdlp.rank.rank import Rank
from dpdlp.result import Status
from dpdlp.support.log import report_stage

_PACKAGES = ("dpdlp", "numpy", "scipy", "numba", "dask", "distributed", "zarr")


class Finding(NamedTuple):
    """One check, whether it passed, and a line on what was seen."""

    name: str
    ok: bool
    detail: str


def run_doctor(client: Any, device: str = "auto") -> list[Finding]:
    """Check all of a cluster's workers, or this process where `client` is None.

    A check that cannot be carried out is a failed finding, and the last.
    """
    findings = []
    with closing(_Examination(client, parse_options({"device": device}).device)) as examination:
        for name, check in examination.checks():
            report_stage(f"checking {name}")
            try:
                findings.append(Finding(name, *check()))
            except Error as error:
                findings.append(Finding(name, False, str(error)))
                break
    return findings


class _Examination:
    def __init__(self, client: Any, wanted: str) -> None:
        self._client, self._wanted, self._kind = client, wanted, "cpu"
        self._team: Team = LocalTeam(0)
        self._has_driver = {"this process": probe.has_cuda_driver()}
        self._size, self._is_closed = 1, False

    def checks(self) -> Iterator[tuple[str, Callable[[], tuple[bool, str]]]]:
        if self._client is not None:
            yield "workers", self._workers
        yield "versions", self._versions
        yield "device", self._device
        yield "kernels", lambda: self._trial(trials.try_kernels)
        yield "streaming", lambda: self._trial(trials.try_streaming)
        yield "memory", self._memory
        if self._size > 1:
            yield "links", self._links
        yield "solve", self._solve

    def close(self) -> None:
        if not self._is_closed:
            self._is_closed = True
            self._team.close()

    def _on_ranks(self, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        results = self._team.call("apply", function, *arguments)
        return dict(zip(self._has_driver, results, strict=True))

    def _workers(self) -> tuple[bool, str]:
        from dpdlp.cluster.dask_team import DaskTeam
        from dpdlp.cluster.membership import members

        workers = members(self._client)
        if not workers:
            raise ClusterError("the cluster has no workers")
        self._team = team = DaskTeam(self._client, sorted(workers), Stop(None))
        self._size, self._has_driver = len(workers), team.link()
        if self._wanted != "cpu" and all(self._has_driver.values()):
            team.take_turn()
        hosts = len({worker["host"] for worker in workers.values()})
        return True, f"{len(workers)} on {hosts} host{'' if hosts == 1 else 's'}"

    def _versions(self) -> tuple[bool, str]:
        here = _installed_versions()
        for place, there in self._on_ranks(_installed_versions).items():
            for name, version in here.items():
                if there.get(name) != version:
                    return False, f"{place} has {name} {there.get(name)}, not {version} as here"
        return True, ", ".join(f"{name} {version}" for name, version in here.items())

    def _device(self) -> tuple[bool, str]:
        found = {} if self._wanted == "cpu" else self._on_ranks(probe_rank)
        self._kind = choose_device(self._wanted, self._has_driver, lambda: list(found.values()))
        threads = sum(self._on_ranks(trials.open_for_trials, self._kind).values())
        gpus = [gpu for gpu in found.values() if isinstance(gpu, probe.Gpu)]
        if self._kind == "gpu":
            return True, _describe(gpus)
        detail = f"{threads} CPU thread{'' if threads == 1 else 's'}"
        for place, reason in found.items():
            if isinstance(reason, str):
                return True, f"{detail}; in {place} {reason}"
        return True, f"{detail}; workers share a GPU" if gpus else detail

    def _trial(self, trial: Callable[[Rank], tuple[list[str], str]]) -> tuple[bool, str]:
        outcomes = self._on_ranks(trial)
        for place, (wrong, _) in outcomes.items():
            if wrong:
                return False, f"wrong results in {place}: {', '.join(wrong)}"
        return True, next(iter(outcomes.values()))[1]

    def _memory(self) -> tuple[bool, str]:
        rate = min(self._on_ranks(trials.time_memory).values())
        unit = "GPU" if self._kind == "gpu" else "thread"
        return True, f"{rate / 1e9:,.1f} GB/s read and written by the slowest {unit}"

    def _links(self) -> tuple[bool, str]:
        timings = self._on_ranks(trials.time_links)
        for place, timing in timings.items():
            if not timing.is_intact:
                return False, f"{place} received other numbers than were sent"
        latency = max(timing.latency for timing in timings.values())
        rate = min(timing.bytes_per_second for timing in timings.values())
        return True, (
            f"{latency * 1e3:,.3f} ms to all-gather scalars, and {rate / 1e9:,.2f} GB/s out of "
            "each worker when all send to all"
        )

    def _solve(self) -> tuple[bool, str]:
        self.close()  # or the solve would wait for these GPUs
        problem, optimum = _known_problem(1000 + 50 * self._size)
        options: dict[str, Any] = {"presolve": False, "iteration_limit": 10_000}
        result = solve(self._client, problem, workers=self._size, device=self._kind, **options)
        error = abs(result.objective / optimum - 1)
        return result.status is Status.OPTIMAL and error < 1e-4, (
            f"{result.status} after {result.iterations:,} iterations and "
            f"{result.solve_time:.1f} s, with an objective within {error:.0e} of the known one"
        )


def _installed_versions(rank: Rank | None = None) -> dict[str, str]:
    versions = {"Python": ".".join(platform.python_version_tuple()[:2])}
    for name in _PACKAGES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:  # run from a folder on the path
            versions[name] = "unknown"
    return versions


def _describe(gpus: Sequence[probe.Gpu]) -> str:
    names = sorted({f"{gpu.name} ({gpu.memory / 1e9:,.0f} GB)" for gpu in gpus})
    detail = f"{len(gpus)} × {' or '.join(names)}"
    if obstacle := nccl_obstacle(gpus):
        return f"{detail}, linked through host memory, as {obstacle}"
    return f"{detail}, linked through NCCL" if len(gpus) > 1 else detail


def _known_problem(size: int) -> tuple[Problem, float]:
    """A covering LP whose rows are all tight at a chosen primal and dual point, and its optimum."""
    random = np.random.default_rng(0)
    places = np.repeat(np.arange(size), 3), random.integers(size, size=3 * size)
    A = sp.eye_array(size) + sp.csr_array((random.random(3 * size) / 6, places), (size, size))
    x, y = 1 + random.random((2, size))
    return Problem(A.T @ y, A, A @ x, np.inf), float(y @ A @ x)
