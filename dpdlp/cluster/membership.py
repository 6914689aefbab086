"""Which of a cluster's workers a solve uses."""

import contextlib
import math
import secrets
import time
import weakref
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from dpdlp.cluster.asking import ask
from dpdlp.cluster.worker import STUCK
from dpdlp.control.config import patience
from dpdlp.control.options import Options
from dpdlp.control.stop import Stop
from dpdlp.errors import ClusterError, InputError, WorkerLost
from dpdlp.problem.source import Source
from dpdlp.rank.devices import gpus_wanted
from dpdlp.shard.memory import estimate
from dpdlp.support.log import logger, report_stage

# With fewer nonzeros each, workers spend longer exchanging vectors than they save.
_ENTRIES_PER_WORKER = 4_000_000
_RETURN_SECONDS = 5.0  # for a nanny to replace a worker

_users_minimums: weakref.WeakKeyDictionary[Any, int] = weakref.WeakKeyDictionary()


def members(client: Any) -> dict[str, Any]:
    """The scheduler's record of each worker. `scheduler_info` would hide that it is gone."""
    return dict(ask(client, "identity", n_workers=-1)["workers"])


@contextlib.contextmanager
def chosen_workers(
    client: Any,
    source: Source,
    options: Options,
    stop: Stop,
    losses: Sequence[WorkerLost],
    gpu_memory: float | None,
) -> Iterator[dict[str, Any]]:
    """The workers to use, in rank order. After a loss, any number will do.

    An adaptive cluster grows to supply them, and keeps them until the block ends. `gpu_memory` is
    that of each worker's GPU, or None to choose for CPUs.
    """
    with contextlib.closing(_Demand(client)) as demand:
        grown_at, count = time.monotonic(), 0
        while True:
            alive = {
                address: record
                for address, record in members(client).items()
                if record["status"] in ("running", "paused")
            }
            fit = {address: alive[address] for address in alive if _is_fit(address, alive, losses)}
            most = max(len(fit), demand.capacity)
            wanted = options.workers or _by_size(source, options, fit, most, gpu_memory)
            if len(fit) > count:
                grown_at, count = time.monotonic(), len(fit)
            waited = time.monotonic() - grown_at
            if len(fit) >= wanted or waited > demand.seconds_to_wait(len(fit), bool(losses)):
                break
            demand.ask_for(wanted)
            report_stage("waiting for workers")
            stop.poll()
            time.sleep(min(0.1 + waited / 20, 2.0))
        if not fit:
            raise ClusterError(
                f"the cluster has no workers{' left' if losses or alive else ''}, and none came in "
                f"{waited:.0f} s; Dask's setting dpdlp.patience lengthens the wait"
            )
        is_under_way = losses or stop.is_deferred
        if len(alive) < (options.workers or 0) and not is_under_way:
            raise InputError(f"workers={wanted} is more than the {len(alive)} that the cluster has")
        if not losses:
            for address in alive.keys() - fit.keys():
                logger.warning("leaving out the worker at %s, stuck in an earlier solve", address)
        linkable = _linkable(fit, [pair for loss in losses for pair in loss.apart])
        preferred = _spread_out(linkable) if gpu_memory is None else _host_by_host(linkable)
        yield {address: fit[address] for address in sorted(preferred[:wanted])}


def _is_fit(address: str, records: dict[str, Any], losses: Sequence[WorkerLost]) -> bool:
    record = records[address]
    is_silent = any(loss.silent == (address, record["last_seen"]) for loss in losses)
    return not is_silent and not record["metrics"].get(STUCK)


def _linkable(workers: dict[str, Any], apart: list[tuple[str, str]]) -> dict[str, Any]:
    """Leave out the worker with the most broken links, until the rest have none."""
    workers = dict(workers)
    while broken := Counter(end for pair in apart if set(pair) <= set(workers) for end in pair):
        del workers[broken.most_common(1)[0][0]]
    return workers


def _spread_out(workers: dict[str, Any]) -> list[str]:
    """One from each host before a second from any, as workers on one host share its bandwidth."""
    taken: Counter[str] = Counter()
    turns = {}
    for address, record in sorted(workers.items()):
        turns[address] = record["status"] == "paused", taken[record["host"]]
        taken[record["host"]] += 1
    return sorted(turns, key=turns.__getitem__)


def _host_by_host(workers: dict[str, Any]) -> list[str]:
    """The largest hosts first, as the links between the GPUs of one host are the fastest."""
    sizes = Counter(record["host"] for record in workers.values())
    turns = {
        address: (record["status"] == "paused", -sizes[record["host"]], record["host"], address)
        for address, record in workers.items()
    }
    return sorted(turns, key=turns.__getitem__)


def _by_size(
    source: Source, options: Options, workers: dict[str, Any], most: float, gpu_memory: float | None
) -> int:
    """Enough workers to be fast, and to hold the problem in memory if they can."""
    shape = source.rows, source.columns, source.nonzeros
    if gpu_memory is not None:
        return gpus_wanted(*shape, gpu_memory, int(most))
    count = max(1, int(min(most, source.nonzeros // _ENTRIES_PER_WORKER)))
    limits = [options.memory_limit, *(0.8 * (w["memory_limit"] or 0) for w in workers.values())]
    limit = min(filter(None, limits), default=None)
    while limit and count < most and estimate(*shape, count).in_memory > limit:
        count += 1
    return count


class _Demand:
    """Asks a cluster for more workers, in case it is adaptive."""

    def __init__(self, client: Any) -> None:
        self._client, self._task = client, None
        self._adaptive: Any = getattr(client.cluster, "_adaptive", None)
        if getattr(self._adaptive, "state", None) not in ("starting", "running"):
            self._adaptive = None
        self._limit = self._adaptive.maximum if self._adaptive else 0
        # The number to count on. A cluster without a limit has not offered all that there is.
        self.capacity = self._limit if self._limit < math.inf else 0

    def seconds_to_wait(self, count: int, is_after_loss: bool) -> float:
        """How long more workers are worth waiting for, when there are `count`."""
        if count:
            return patience() if count < self._limit and not is_after_loss else _RETURN_SECONDS
        if self._limit or (getattr(self._client.cluster, "plan", None) and not is_after_loss):
            return patience()
        return patience() / (5 if is_after_loss else 10)

    def ask_for(self, count: int) -> None:
        """Any adaptive cluster starts one worker for a task. Only its minimum asks for several."""
        if self._task is None:
            self._task = self._client.submit(int, key=f"dpdlp-demand-{secrets.token_hex(6)}")
        if adaptive := self._adaptive:
            _users_minimums.setdefault(adaptive, adaptive.minimum)
            adaptive.minimum = max(adaptive.minimum, min(count, adaptive.maximum))

    def close(self) -> None:
        if self._task is not None:
            self._task.release()
            if self._adaptive:
                self._adaptive.minimum = _users_minimums.pop(self._adaptive, self._adaptive.minimum)
