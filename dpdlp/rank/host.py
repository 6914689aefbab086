"""What the process that holds a rank has to offer it."""

import contextlib
import math
import os
from typing import Any, NamedTuple

from dpdlp.control.config import PATIENCE
from dpdlp.shard.memory import Allowance

_WORTH_ASKING = 1 << 29  # bytes; a smaller problem need not pay for importing `distributed`
_SAFE_SHARE = 0.9


class Host(NamedTuple):
    threads: int
    directory: str | None
    allowance: Allowance | None
    patience: float = PATIENCE  # the seconds for which a link may make no progress

    def within(self, threads: int | None, memory_limit: int | None) -> "Host":
        """The same, under the user's options."""
        allowance = self.allowance
        if memory_limit is not None and (not allowance or memory_limit < allowance.size):
            allowance = Allowance(memory_limit, "memory_limit")
        return self._replace(threads=threads or self.threads, allowance=allowance)


def this_process(problem_bytes: int) -> Host:
    allowance = None
    if problem_bytes > _WORTH_ASKING:
        from distributed.system import MEMORY_LIMIT

        allowance = Allowance(int(_SAFE_SHARE * MEMORY_LIMIT), "this machine's memory", _SAFE_SHARE)
    return Host(_cores(), None, allowance)


def dask_worker(worker: Any, patience: float) -> Host:
    """A worker that passed its pause mark would never start the next round."""
    manager, allowance = worker.memory_manager, None
    if manager.memory_limit:
        share = min(manager.memory_pause_fraction or _SAFE_SHARE, _SAFE_SHARE)
        allowance = Allowance(int(share * manager.memory_limit), "a worker's memory limit", share)
    return Host(worker.state.nthreads, worker.local_directory, allowance, patience)


def _cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with contextlib.suppress(OSError, ValueError), open("/sys/fs/cgroup/cpu.max") as file:
        quota, period = map(int, file.read().split())
        return min(cores or 1, math.ceil(quota / period))
    return cores or 1
