"""Saving the ranks' state between rounds, and starting them from the last that was saved."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

from dpdlp.algorithm.solver import Task
from dpdlp.control.options import Options
from dpdlp.control.stop import Stop
from dpdlp.driver.equalities import refuse_inequalities
from dpdlp.driver.team import LoadedTeam
from dpdlp.errors import ClusterError, Error, InputError
from dpdlp.files.lease import LeaseLost
from dpdlp.io.solution.checkpoint import CheckpointFolder
from dpdlp.io.solution.vectors import Vectors
from dpdlp.problem.source import Source
from dpdlp.rank.files import raise_any, remove_entries
from dpdlp.support.log import logger

_RETRY_SECONDS = 30.0
_SECONDS_BETWEEN_WARNINGS = 300.0


class Phase(NamedTuple):
    """One of the drives that make up a solve. It takes up no other phase's checkpoint."""

    iterations: int = 0  # these three count what the earlier phases did
    kkt_passes: int = 0
    restarts: int = 0
    reduced: str = ""  # the fingerprint of the presolved problem, where the phase works on that
    plan: Any = None  # what presolve needs to resume, as JSON

    @classmethod
    def of(cls, checkpoint: Vectors) -> "Phase":
        return cls(*checkpoint.attributes.get("leg", ()))


class Checkpoints:
    """One phase's checkpoints. Where the options ask for none, it saves and resumes nothing."""

    def __init__(
        self,
        folder: CheckpointFolder | None,
        phase: Phase,
        source: Source,
        options: Options,
        stop: Stop,
    ) -> None:
        self._folder = None if options.checkpoint is None else folder
        self._phase, self._source, self._stop = phase, source, stop
        self._interval, self._saved_at = options.checkpoint_interval, stop.seconds
        self._warned_at = -math.inf  # of a failure that still stands

    @property
    def is_due(self) -> bool:
        wait = self._interval if self._warned_at < 0 else min(self._interval, _RETRY_SECONDS)
        return self._stop.seconds - self._saved_at >= wait

    def start(self, loaded: LoadedTeam, task: Task, warm_start: Vectors | None) -> int:
        """Start the ranks, from this phase's checkpoint if there is one, and give its iteration."""
        refuse_inequalities(loaded, self._source, task.recipe.name)
        folder, iterations = self._folder, 0
        if folder and folder.fingerprint is None:  # a store's is known once ranks have seen it
            folder.expect(self._source.fingerprint())
        saved = folder.latest() if folder else None
        if folder is None or saved is None or Phase.of(saved) != self._phase:
            loaded.team.call("start", task, None, each=loaded.point_per_rank(warm_start))
        elif any(size != self._size(name) for name, size in saved.sizes.items()):
            raise InputError(f"the checkpoint in {folder.label} does not fit this problem")
        else:
            is_whole = loaded.team.call("start", task, saved, None)[0]
            iterations = self._phase.iterations + saved.attributes["iterations"]
            logger.info(
                "resuming from %s at iteration %s%s",
                folder.label,
                f"{iterations:,}",
                "" if is_whole else ", with its best point as a warm start",
            )
        self._saved_at = self._stop.seconds
        return iterations

    def save(self, loaded: LoadedTeam) -> None:
        """Take a checkpoint. One that cannot be written is a warning, and is soon due again."""
        if (folder := self._folder) is None:
            return
        try:
            self._write(folder, loaded)
        except ClusterError:
            raise
        except Error as error:
            if self._stop.seconds - self._warned_at >= _SECONDS_BETWEEN_WARNINGS:
                logger.warning("no checkpoint was saved, and the solve goes on: %s", error)
                self._warned_at = self._stop.seconds
        else:
            if self._warned_at >= 0:
                logger.info("a checkpoint was saved in %s again", folder.label)
            self._warned_at = -math.inf
        with suppress(InputError, LeaseLost):
            _remove_leftovers(folder, loaded)
        self._saved_at = self._stop.seconds

    def _write(self, folder: CheckpointFolder, loaded: LoadedTeam) -> None:
        _remove_leftovers(folder, loaded)  # of a killed run, which may be what fills the disk
        scalars = loaded.team.call("describe_state")[0]
        writer = folder.begin()
        slices = raise_any(loaded.team.call("save_state", writer))
        folder.commit(writer, slices, scalars | {"leg": list(self._phase)})

    def _size(self, name: str) -> int:
        return self._source.columns if name.endswith("_x") else self._source.rows


def _remove_leftovers(folder: CheckpointFolder, loaded: LoadedTeam) -> None:
    """Each rank removes its own file, or those that it would own had it written them."""
    shares: list[list[str]] = [[] for _ in range(loaded.team.size)]
    for name in folder.leftovers():
        writer = name.rpartition(".")[2]
        shares[int(writer) % len(shares) if writer.isdecimal() else 0].append(name)
    if any(shares):
        loaded.team.call("apply", remove_entries, folder.folder, each=shares)
