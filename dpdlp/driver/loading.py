"""Handing a problem to the ranks. Of a store, this process reads only the manifest."""

from contextlib import ExitStack
from typing import Any, cast
from weakref import WeakSet

import numpy as np

from dpdlp.control.options import Options
from dpdlp.driver.diagnostics import warn_of_ranges
from dpdlp.files.atomic import trial_write
from dpdlp.files.drafts import trial_of_group
from dpdlp.files.folder import Folder
from dpdlp.io.computed_source import overlaps
from dpdlp.io.solution.checkpoint import CheckpointFolder
from dpdlp.io.solution.formats import is_sharded
from dpdlp.io.store.reader import StoreSource
from dpdlp.problem.source import MemorySource, Source
from dpdlp.rank.files import (
    check_and_sample,
    find_long_rows,
    load_measured,
    raise_any,
    repeat_trials,
)
from dpdlp.rank.interface import Team
from dpdlp.rank.ranges import PARTS, widest
from dpdlp.rank.rank import Layout
from dpdlp.shard.partition import Partition
from dpdlp.shard.share import CopiedShare, SourceShare

_measured: WeakSet[Source] = WeakSet()  # a solve may load its store often, but warns once


def source_for_planning(team: Team, source: Source) -> Source:
    """A stand-in to plan the partition from. The ranks check a store's files as they make it."""
    return cast(Source, _SampledRows(team, source)) if isinstance(source, StoreSource) else source


def check_shared_paths(team: Team, source: Source, options: Options) -> None:
    """Refuse, before loading, a checkpoint folder or an output that a rank could not use."""
    with ExitStack() as stack:
        trials: list[Any] = []
        if (path := options.checkpoint) is not None:
            if isinstance(source, StoreSource):  # whose fingerprint the ranks have just found
                CheckpointFolder(path).expect(source.fingerprint())
            trials += [trial_write(Folder(path), path)]
        if (path := options.output) is not None and is_sharded(path):
            trials += [trial_of_group(path)]
        if trials and team.is_remote:
            begun = [stack.enter_context(trial) for trial in trials]
            raise_any(team.call("apply", repeat_trials, begun))


def load_ranks(team: Team, source: Source, layout: Layout) -> list[Any]:
    """Send each rank its own share, or what it needs to read that. Give what `Rank.load` does."""
    partition, ranks = layout.partition, range(team.size)
    if not isinstance(source, StoreSource):
        is_copied = team.is_remote and isinstance(source, MemorySource)
        shares = [
            team.send(rank, CopiedShare(source, partition, rank))
            if is_copied
            else SourceShare(source, partition, rank)
            for rank in ranks
        ]
        return team.call("load", layout, each=shares)
    parts = [_own_part(source, partition, rank) for rank in ranks]
    loaded, ranges = zip(*team.call("apply", load_measured, layout, each=parts), strict=True)
    if source not in _measured:
        _measured.add(source)
        warn_of_ranges(source, {part: widest(own[part] for own in ranges) for part in PARTS})
    return list(loaded)


def _own_part(source: StoreSource, partition: Partition, rank: int) -> StoreSource:
    """The blocks of a rank's rows, and of the split rows, of which every rank reads a stretch."""
    rows = partition.rows(rank)
    own = [block for block, _, _ in overlaps(source.first_rows, rows.start, rows.stop)]
    split = np.searchsorted(source.first_rows, partition.dense_rows, side="right") - 1
    return source.part([*own, *split.tolist()], rows, partition.columns(rank))


class _SampledRows:
    """A store's row pointers: exact around each long row, and interpolated between samples."""

    def __init__(self, team: Team, store: StoreSource) -> None:
        self.rows, self.columns, self.nonzeros = store.rows, store.columns, store.nonzeros
        self._team, self._store = team, store
        arrays, samples = zip(
            *team.call("apply", check_and_sample, each=self._parts()), strict=True
        )
        store.keep_examined(arrays)
        self._samples = np.array([[self.rows], [self.nonzeros]], float)
        self._add(*samples)

    def row_starts(self, start: int, stop: int) -> np.ndarray:
        return np.interp(np.arange(start, stop + 1), *self._samples).round().astype(np.int64)

    def long_rows(self, length: int) -> np.ndarray:
        found = self._team.call("apply", find_long_rows, length, each=self._parts())
        rows, starts, stops = np.vstack(found).T
        self._add(np.array([rows, starts]), np.array([rows + 1, stops]))
        return rows

    def _add(self, *samples: np.ndarray) -> None:
        joined = np.hstack([self._samples, *samples])
        self._samples = joined[:, np.unique(joined[0], return_index=True)[1]].copy()

    def _parts(self) -> list[StoreSource]:
        """Consecutive blocks for each rank, about even in rows and entries."""
        store, size = self._store, self._team.size
        before = (store.first_entries + store.first_rows)[:-1] / (self.nonzeros + self.rows + 1)
        owners = (before * size).astype(int)
        blocks = (np.flatnonzero(owners == rank).tolist() for rank in range(size))
        return [store.part(own, range(0), range(0)) for own in blocks]
