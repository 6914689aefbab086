"""Bringing each rank its own part of a changed vector."""

from functools import partial
from typing import TYPE_CHECKING, Any, cast

from dpdlp.driver.team import LoadedTeam
from dpdlp.errors import InputError
from dpdlp.problem.changes import Change, computed_part, digest
from dpdlp.problem.source import AXIS_OF, VectorName
from dpdlp.rank.files import raise_any

if TYPE_CHECKING:
    from dpdlp.cluster.dask_team import DaskTeam

_MOST_UNSENT = 10_000  # entries that go within the call itself


def sent_parts(loaded: LoadedTeam, name: VectorName, change: Change) -> list[Any]:
    """What stands for each rank's part of a change that this process holds."""
    parts = [change.part(own.start, own.stop) for own in _ranges(loaded, name)]
    if getattr(change.base, "size", 0) + len(change.values) <= _MOST_UNSENT:
        return parts
    return [loaded.team.send(rank, part) for rank, part in enumerate(parts)]


def lazy_parts(loaded: LoadedTeam, name: VectorName, change: Change) -> tuple[list[Any], int]:
    """The same for a Dask array, with its digest. The workers compute and check it."""
    team, ranges = cast("DaskTeam", loaded.team), _ranges(loaded, name)
    parts = [change.part(own.start, own.stop) for own in ranges]
    takers = [
        partial(computed_part, part._replace(base=None), name, own)
        for part, own in zip(parts, ranges, strict=True)
    ]
    futures = team.submit(takers, [part.base for part in parts])
    checks = team.submit([partial(_digest_or_fault, own.start) for own in ranges], futures)
    return futures, sum(raise_any(team.gather(checks, name))) % 2**64


def _digest_or_fault(first: int, part: Change | InputError) -> int | InputError:
    return part if isinstance(part, InputError) else digest(part.base, first)


def _ranges(loaded: LoadedTeam, name: VectorName) -> list[range]:
    return [loaded.partition.owned(AXIS_OF[name], rank) for rank in range(loaded.team.size)]
