"""What the interfaces share."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dpdlp.errors import InputError
from dpdlp.problem import Problem
from dpdlp.result import Result, Status
from dpdlp.result.notes import Member
from dpdlp.support.log import logger

LIMITS = (Status.TIME_LIMIT, Status.ITERATION_LIMIT, Status.INTERRUPTED)
# Names come from the tools' internals. If those change, the names are lost, but not the verdict.
TOOL_CHANGED = (AttributeError, LookupError, TypeError, ValueError)
_VECTORS = ("x", "y", "reduced_costs", "dual_ray", "primal_ray")


def relax_integers(problem: Problem, count: int, is_allowed: bool, how: str = "relax=True") -> None:
    """Mark `problem` as the relaxation of so many integer variables, if the user asked for it."""
    if count and not is_allowed:
        raise InputError(
            f"dpdlp solves linear programs only, and this model has {count:,} integer "
            f"variable{'s' * (count > 1)}; pass {how} to treat them as continuous"
        )
    problem.relaxed = count > 0


def solve_whole(client: Any, problem: Problem, options: dict[str, Any]) -> Result:
    """`solve`, with NumPy vectors even where the output is a `.zarr` path."""
    from dpdlp.api import solve

    result = solve(client, problem, **options)
    vectors = {name: getattr(result, name) for name in _VECTORS}
    whole: dict[str, Any] = {name: np.asarray(v) for name, v in vectors.items() if v is not None}
    return replace(result, **whole)


def explain(result: Result, rename: Callable[[Member], Member] | None = None) -> str:
    """Give a conflict or ray the model's own names, and return its lines of the summary, if any.

    Only its members are named, since naming a whole model can take longer than solving it.
    """
    if (conflict := result._notes.conflict) is None:
        return ""
    if rename:
        with suppress(*TOOL_CHANGED):
            conflict = conflict._replace(members=tuple(map(rename, conflict.members)))
        result._notes = result._notes._replace(conflict=conflict)
    return "\n  ".join(text for _, text in conflict.lines())


def log_conflict(result: Result, rename: Callable[[Member], Member] | None = None) -> str:
    """`explain`, and warn of it, since the tools' statuses have no room for a cause."""
    if text := explain(result, rename):
        logger.warning("the model is %s: %s", result.status, text)
    return text


def write_log(result: Result, path: Any) -> None:
    """The summary, for a tool's argument that names the solver's log file."""
    if path is not None:
        Path(path).write_text(f"{result!r}\n", encoding="utf-8")


def has_solution(result: Result) -> bool:
    """Whether the point is an optimum, or the best guess at one when a limit came."""
    return result.x is not None and (result.status is Status.OPTIMAL or result.status in LIMITS)


def matrix_of(rows: Iterable[tuple[list[int], list[float]]]) -> Any:
    """CSR arrays, for `csr_array`, from each row's columns and values."""
    starts, columns, values = [0], [], []
    for row_columns, row_values in rows:
        columns += row_columns
        values += row_values
        starts.append(len(columns))
    return np.array(values, np.float64), np.array(columns, np.int64), np.array(starts, np.int64)


def bounds_of(values: Iterable[float | None], missing: float) -> np.ndarray:
    return np.array([missing if value is None else value for value in values], np.float64)
