"""Refusing an inequality row, for the methods that need equalities."""

from dpdlp.control.options import EQUALITY_METHODS
from dpdlp.driver.team import LoadedTeam
from dpdlp.errors import InputError
from dpdlp.problem import Problem
from dpdlp.problem.source import Source
from dpdlp.rank.rank import Rank
from dpdlp.shard.flaws import are_inequalities, first_inequality


def suits_method(problem: Problem, method: str) -> bool:
    if method not in EQUALITY_METHODS:
        return True
    return not are_inequalities(problem.row_lower, problem.row_upper).any()


def refuse_inequalities(loaded: LoadedTeam, source: Source, method: str) -> None:
    """Raise an `InputError` for the first row, as the ranks now hold it, that the method bars."""
    if method not in EQUALITY_METHODS:
        return
    if found := min(filter(None, loaded.team.call("apply", _first_on_rank)), default=None):
        position, lower, upper = found
        names = source.names("row", position, position + 1)
        raise InputError(
            f"method {method!r} needs every row to be an equality, but row "
            f"{repr(names[0]) if names else position} has the bounds {lower} and {upper}; "
            "give it a slack variable, or use another method"
        )


def _first_on_rank(rank: Rank) -> tuple[int, float, float] | None:
    return first_inequality(*rank._lp.rows)
