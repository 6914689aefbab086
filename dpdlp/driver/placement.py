"""A problem's place on its ranks, for one solve or for many."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from dataclasses import replace
from typing import Any

from dpdlp.control.options import Options
from dpdlp.control.stop import Stop
from dpdlp.driver.diagnostics import warn_of_ranges
from dpdlp.driver.loading import check_shared_paths
from dpdlp.driver.opening import opened_problem
from dpdlp.driver.team import LoadedTeam, loaded_team
from dpdlp.driver.updating import lazy_parts, sent_parts
from dpdlp.errors import InputError, WorkerLost
from dpdlp.io.solution.vectors import ArrayVectors, Vectors
from dpdlp.io.store.reader import StoreSource
from dpdlp.problem.changes import Change, ChangedSource
from dpdlp.problem.source import Source, VectorName
from dpdlp.result import Result, Status


class Placement:
    """Opens and loads a problem when it is first needed, and again after its ranks are lost.

    Unless it `is_kept`, the ranks end with each drive. `source` is the problem with its changes.
    """

    source: Source

    def __init__(self, client: Any, problem: Any, *, is_kept: bool = False) -> None:
        self.client, self.problem, self.is_kept = client, problem, is_kept
        self.losses: list[WorkerLost] = []
        self._opening, self._loading = ExitStack(), ExitStack()
        self._loaded: LoadedTeam | None = None
        self._changes: dict[VectorName, Change] = {}
        self._digests: dict[VectorName, int] = {}
        self._held: dict[VectorName, Change] = {}  # the changes that the ranks have
        self._last_point: Vectors | None = None
        self._ranks_have_point = False
        self._paths_tried_for: Stop | None = None  # which stands for a solve

    def open(self, memory_limit: int | None) -> Source:
        if "source" not in vars(self):
            opened = opened_problem(self.client, self.problem, memory_limit)
            self.source = self._original = self._opening.enter_context(opened)
            if not isinstance(self.source, StoreSource):  # whose ranks measure it as they load
                warn_of_ranges(self.source)
        return self.source

    def for_source(self, source: Source) -> "Placement":
        """This one, or a passing one for another problem of the same solve."""
        if source is self.source:
            return self
        other = Placement(self.client, source)
        other.source = other._original = source
        other.losses = self.losses
        return other

    @contextmanager
    def loaded_ranks(
        self,
        options: Options,
        stop: Stop,
        log_level: int = logging.INFO,
        update: Mapping[VectorName, Change] | None = None,
    ) -> Iterator[LoadedTeam]:
        """The ranks with the problem as it now is, after `update` unless that is refused."""
        try:
            if self._loaded is None:
                # Kept ranks try paths below, for the changed problem.
                early = replace(options, checkpoint=None, output=None) if self.is_kept else options
                team = loaded_team(self.client, self._original, early, stop, self.losses, log_level)
                self._loaded = self._loading.enter_context(team)._replace(is_kept=self.is_kept)
            else:
                self._loaded.team.resume(stop)
            loaded = self._loaded = self._updated(self._loaded, update or {})
            if self.is_kept and self._paths_tried_for is not stop and not stop.is_deferred:
                self._paths_tried_for = stop
                check_shared_paths(loaded.team, self.source, options)
            yield loaded
        except WorkerLost:
            self._unload()
            raise
        finally:
            if self._loaded and self.is_kept and not self._loaded.team.is_broken:
                self._loaded.team.rest()
            else:
                self._unload()

    def starting_point(self, given: Vectors | None) -> Vectors | None:
        """What to tell the ranks to start from. None leaves them to go on from their own point."""
        return given if given is not None or self._ranks_have_point else self._last_point

    def remember_point(self, result: Result) -> None:
        """Note a drive's point, for ranks that are lost or whose own point runs off along a ray."""
        if not self.is_kept or not result.history:
            return
        has_ray = result.dual_ray is not None or result.primal_ray is not None
        is_sound = not has_ray and result.status is not Status.NUMERICAL_ERROR
        self._ranks_have_point = is_sound or result.status is Status.INFEASIBLE_OR_UNBOUNDED
        if is_sound:  # lazy vectors are in a file, which the next solve may replace
            is_lazy, point = hasattr(result.x, "dask"), {"x": result.x, "y": result.y}
            self._last_point = None if is_lazy else ArrayVectors(deepcopy(point))

    def close(self) -> None:
        with self._opening:
            self._unload()
        self._changes, self._last_point = {}, None
        for name in ("problem", "source", "_original"):
            vars(self).pop(name, None)

    def _unload(self) -> None:
        self._loaded, self._held, self._ranks_have_point = None, {}, False
        self._loading.close()

    def _updated(self, loaded: LoadedTeam, update: Mapping[VectorName, Change]) -> LoadedTeam:
        """Every part is checked and on its worker before any rank takes one up."""
        changes, digests, parts = dict(self._changes), dict(self._digests), {}
        changes |= {name: changes.get(name, Change()).then(new) for name, new in update.items()}
        for name, change in changes.items():
            if change is (held := self._held.get(name, Change())):
                continue
            if change.base is held.base:
                parts[name] = sent_parts(loaded, name, change._replace(base=None))
            elif not change.is_lazy:
                parts[name] = sent_parts(loaded, name, change)
            else:
                parts[name], digests[name] = lazy_parts(loaded, name, change)
                is_repeated = change.base is self._changes.get(name, Change()).base
                if is_repeated and digests[name] != self._digests[name]:
                    raise InputError(
                        f"the Dask array given for {name} had to be computed again, and now has "
                        f"other values; update {name} anew"
                    )
        if not parts:
            return loaded
        try:
            for name, each in parts.items():
                flaws = loaded.team.call("update", name, each=each)
        except BaseException:  # the ranks may have taken up some of it
            self._unload()
            raise
        if update:
            self.source = ChangedSource(self._original, changes, digests, self.client)
        self._changes, self._digests, self._held = changes, digests, changes
        return loaded._replace(flaw=min(filter(None, flaws), default=None))
