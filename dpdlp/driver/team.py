"""The ranks of one solve, as the driver sees them."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from dpdlp.collective.interface import Alone
from dpdlp.control.options import Options
from dpdlp.control.stop import Stop
from dpdlp.driver.loading import check_shared_paths, load_ranks, source_for_planning
from dpdlp.errors import InputError, WorkerLost
from dpdlp.io.solution.fields import VECTOR_AXES
from dpdlp.io.solution.vectors import Vectors
from dpdlp.io.solution.warm_start import is_in_memory
from dpdlp.problem.source import Source
from dpdlp.rank.devices import choose_local_device, device_limits
from dpdlp.rank.host import this_process
from dpdlp.rank.interface import Team
from dpdlp.rank.rank import Layout, Rank
from dpdlp.shard.flaws import Flaw
from dpdlp.shard.memory import full_size
from dpdlp.shard.partition import Partition, plan_partition
from dpdlp.support.log import logger, report_stage


class LocalTeam:
    """One rank, in this process."""

    size, is_remote, is_broken = 1, False, False

    def __init__(self, problem_bytes: int) -> None:
        self._rank = Rank(Alone(), this_process(problem_bytes))

    def call(self, method: str, *arguments: Any, each: Sequence[Any] | None = None) -> list[Any]:
        self.is_broken = True
        answer = getattr(self._rank, method)(*arguments, *(each or ()))
        self.is_broken = False
        return [answer]

    def send(self, rank: int, value: Any) -> Any:
        return value

    def rest(self) -> None:
        """Solves in this process take no turns."""

    def resume(self, stop: Stop) -> None:
        """The rank hears of a stop through the stages that it reports."""

    def close(self) -> None:
        self._rank.close()


class LoadedTeam(NamedTuple):
    """A team whose ranks hold the problem."""

    team: Team
    partition: Partition
    flaw: Flaw | None
    is_kept: bool = False  # whether they go on holding it after a solve

    def point_per_rank(self, point: Vectors | None) -> list[Any]:
        """A point for each rank. Of vectors in this process's memory, each gets its own slices."""
        if point is None or not self.team.is_remote or not is_in_memory(point):
            return [point] * self.team.size
        ranks = range(self.team.size)
        return [self.team.send(rank, _Slices(point, self.partition, rank)) for rank in ranks]


@contextmanager
def loaded_team(
    client: Any,
    source: Source,
    options: Options,
    stop: Stop,
    losses: Sequence[WorkerLost] = (),
    log_level: int = logging.INFO,
) -> Iterator[LoadedTeam]:
    """Choose workers and a device, and load the problem. `losses` ended earlier attempts."""
    team: Team
    if client is None:
        if (options.workers or 1) > 1:
            raise InputError(f"workers={options.workers} needs a Dask client, and none was given")
        device = choose_local_device(options.device)
        team = LocalTeam(full_size(source.rows, source.columns, source.nonzeros))
    else:
        from dpdlp.cluster.dask_team import open_team

        team, device = open_team(client, source, options, stop, losses)
    try:
        report_stage("loading")
        partition = plan_partition(
            source_for_planning(team, source), team.size, device_limits(device)
        )
        if not losses and not stop.is_deferred:  # later, there is more to lose than to save
            check_shared_paths(team, source, options)
        layout = Layout(
            partition, source.maximize, source.offset, device, options.threads, options.memory_limit
        )
        flaws, threads = zip(*load_ranks(team, source, layout), strict=True)
        logger.log(
            log_level,
            "%s rows, %s columns and %s nonzeros %s, on %s",
            *(f"{size:,}" for size in (source.rows, source.columns, source.nonzeros)),
            f"over {_counted(team.size, 'worker')}" if team.is_remote else "in this process",
            _counted(team.size, "GPU") if device == "gpu" else _counted(sum(threads), "CPU thread"),
        )
        yield LoadedTeam(team, partition, min(filter(None, flaws), default=None))
    finally:
        team.close()


class _Slices:
    """One rank's part of some vectors, read by global position."""

    def __init__(self, point: Vectors, partition: Partition, rank: int) -> None:
        self.sizes, self.attributes = point.sizes, point.attributes
        self._parts = {}
        for name in point.sizes:
            own = partition.owned(VECTOR_AXES[name], rank)
            self._parts[name] = own.start, point.read(name, own.start, own.stop)

    def read(self, name: str, start: int, stop: int) -> np.ndarray:
        first, values = self._parts[name]
        return values[start - first : stop - first].copy()


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
