"""The notes of a result. Only the few members that are named leave the ranks."""

from dpdlp.algorithm.conflicts import find_conflict
from dpdlp.control.options import Options
from dpdlp.driver.team import LoadedTeam
from dpdlp.problem.source import Source
from dpdlp.rank.rank import Rank
from dpdlp.result.notes import Conflict, Member, Notes, heaviest_first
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
        members = heaviest_first(member for part in parts for member in part.members)
        rows, columns = sum(part.rows for part in parts), sum(part.columns for part in parts)
        conflict = Conflict(ray, _named(members, source), rows, columns, parts[0].is_proof)
    best_iteration = None if ages[0] is None else iterations - ages[0]
    return Notes(conflict, best_iteration, options.tol, options.gap_tol)


def flaw_notes(flaw: Flaw, source: Source) -> Notes:
    member = Member(flaw.axis, flaw.position, flaw.sign, flaw.lower, flaw.upper)
    kind, is_row = "empty_row" if flaw.sign else "crossed_bounds", flaw.axis == "row"
    return Notes(Conflict(kind, _named([member], source), int(is_row), int(not is_row)))


def _look_back(rank: Rank, ray: str | None, allowed: int) -> tuple[int | None, Conflict | None]:
    """How many iterations old the best point is, and this rank's part of the conflict."""
    solver = rank.solver
    best = solver.standing.best_iteration
    age = None if best < 0 else solver.pace.iterations - best
    return age, find_conflict(solver, ray, allowed) if ray else None


def _named(members: list[Member], source: Source) -> tuple[Member, ...]:
    def name(member: Member) -> str | None:
        position = member.position
        names = source.names("row" if member.axis == "row" else "column", position, position + 1)
        return names[0] if names else None

    return tuple(member._replace(name=name(member)) for member in members)
