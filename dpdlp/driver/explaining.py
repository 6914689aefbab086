"""The notes of a result. Only the members that are listed leave the ranks."""

from functools import lru_cache

from dpdlp.algorithm.conflicts import find_conflict
from dpdlp.algorithm.prominence import Ranked
from dpdlp.control.options import Options
from dpdlp.driver.team import LoadedTeam
from dpdlp.io.store.writer import NAMES_PER_CHUNK
from dpdlp.problem.source import Axis, Source
from dpdlp.rank.rank import Rank
from dpdlp.result.notes import Conflict, Member, Notes, leading, most_listed
from dpdlp.shard.flaws import Flaw

# A verdict is not kept waiting: shortening its ray may visit so many nonzeros, rows and columns.
_MOST_WORK = 200_000_000
_FEWEST_ITERATIONS, _MOST_ITERATIONS = 100, 3000


def take_notes(
    loaded: LoadedTeam, source: Source, options: Options, ray: str | None, iterations: int
) -> Notes:
    """Ask the ranks, before they finish. `iterations` counts those of the whole solve."""
    size = (source.nonzeros + source.rows + source.columns) // loaded.team.size
    allowed = min(_MOST_WORK // (size + 1), _MOST_ITERATIONS)
    allowed = allowed if allowed >= _FEWEST_ITERATIONS else 0
    ages, parts = zip(*loaded.team.call("apply", _look_back, ray, allowed), strict=True)
    conflict = None
    if ray:
        (_, rows, columns), is_proof = parts[0]
        scored = (member for ranked, _ in parts for member in ranked.members)
        members = [member for _, member in leading(scored, most_listed(rows + columns))]
        conflict = Conflict(ray, _named(members, source), rows, columns, is_proof)
    best_iteration = None if ages[0] is None else iterations - ages[0]
    return Notes(conflict, best_iteration, options.tol, options.gap_tol)


def flaw_notes(flaw: Flaw, source: Source) -> Notes:
    member = Member(flaw.axis, flaw.position, float(flaw.sign), flaw.lower, flaw.upper)
    kind, is_row = "empty_row" if flaw.sign else "crossed_bounds", flaw.axis == "row"
    return Notes(Conflict(kind, _named([member], source), int(is_row), int(not is_row)))


def _look_back(
    rank: Rank, ray: str | None, allowed: int
) -> tuple[int | None, tuple[Ranked, bool] | None]:
    """How many iterations old the best point is, and this rank's part of the conflict."""
    solver = rank.solver
    best = solver.judge.best_iteration
    age = None if best < 0 else solver.budget.iterations - best
    return age, find_conflict(solver, ray, allowed) if ray else None


def _named(members: list[Member], source: Source) -> tuple[Member, ...]:
    @lru_cache(1)  # a store decodes a whole chunk for any name in it
    def chunk(axis: Axis, start: int) -> list[str] | None:
        return source.names(axis, start, min(start + NAMES_PER_CHUNK, source.size(axis)))

    named = {}
    for member in sorted(members):
        place = member.position % NAMES_PER_CHUNK
        names = chunk(member.axis, member.position - place)
        named[member] = member._replace(name=names[place] if names else None)
    return tuple(named[member] for member in members)
