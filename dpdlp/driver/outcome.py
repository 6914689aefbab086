"""From the ranks' last state to a `Result`."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from dpdlp.control.options import Options
from dpdlp.control.stop import Stop
from dpdlp.driver.explaining import flaw_notes, take_notes
from dpdlp.driver.rescue import rescue, spare_path, with_answer
from dpdlp.driver.team import LoadedTeam
from dpdlp.errors import ClusterError, Error
from dpdlp.io.solution.fields import VECTOR_AXES
from dpdlp.io.solution.formats import begin_solution, is_sharded, publish_solution
from dpdlp.io.solution.names import names_of
from dpdlp.problem.source import Source
from dpdlp.rank.files import attempt, raise_any
from dpdlp.rank.rank import Round
from dpdlp.result import Progress, Result, Status
from dpdlp.support.log import logger, printable

_LIMITS = (Status.TIME_LIMIT, Status.ITERATION_LIMIT)


def conclude(
    loaded: LoadedTeam,
    source: Source,
    options: Options,
    stop: Stop,
    report: Round,
    status: Status,
    history: list[Progress],
) -> Result:
    """The best point with its errors, and the ray if there is one."""
    ray = None
    if status is Status.INFEASIBLE:
        ray = "dual_ray"
    elif report.has_primal_ray:
        ray, status = "primal_ray", Status.INFEASIBLE_OR_UNBOUNDED if status in _LIMITS else status
    notes = take_notes(loaded, source, options, ray, report.iterations)
    errors = loaded.team.call("finish", ray)[0]
    sign = -1.0 if source.maximize else 1.0
    objectives = [sign * errors.objective + 0.0, sign * errors.dual_objective + 0.0]
    if status is Status.UNBOUNDED:
        objectives = [-sign * math.inf, math.nan]
    elif status in (Status.INFEASIBLE, Status.INFEASIBLE_OR_UNBOUNDED):
        objectives = [math.nan, math.nan]
    result = Result(
        status,
        objective=objectives[0],
        dual_objective=objectives[1],
        primal_residual=errors.primal,
        dual_residual=errors.dual,
        gap=errors.gap,
        max_violation=errors.max_violation,
        iterations=report.iterations,
        kkt_passes=report.kkt_passes,
        history=history,
        _notes=notes,
    )
    names = ["x", "y", "reduced_costs", *filter(None, [ray])]
    return _with_vectors(result, names, loaded, source, options, stop)


def conclude_flawed(loaded: LoadedTeam, source: Source, options: Options, stop: Stop) -> Result:
    """The verdict on crossed bounds or an impossible empty row, which the log names."""
    flaw = loaded.flaw
    assert flaw is not None
    notes = flaw_notes(flaw, source)
    assert notes.conflict is not None
    name = notes.conflict.members[0].name
    logger.warning(
        "infeasible: %s %s %s [%r, %r]",
        flaw.axis,
        flaw.position if name is None else f"'{printable(name)}'",
        "is empty, but must lie in" if flaw.sign else "has the crossed bounds",
        flaw.lower,
        flaw.upper,
    )
    loaded.team.call("finish_with_flaw", flaw)
    vectors = ["dual_ray"] if flaw.sign else []
    result = Result(Status.INFEASIBLE, _notes=notes)
    return _with_vectors(result, vectors, loaded, source, options, stop)


def _with_vectors(
    result: Result,
    names: list[str],
    loaded: LoadedTeam,
    source: Source,
    options: Options,
    stop: Stop,
) -> Result:
    result.relaxed = source.relaxed
    sizes = {name: source.size(VECTOR_AXES[name]) for name in names}

    def gathered() -> Result:
        parts = loaded.team.call("deliver", None, loaded.is_kept)
        for name in names:
            slices = [part.pop(name) for part in parts]
            setattr(result, name, slices[0] if len(slices) == 1 else np.concatenate(slices))
        return replace(result, solve_time=stop.seconds)

    def on_first_rank(work: Callable[[], Any]) -> Any:
        each = [work, *[None] * (loaded.team.size - 1)]
        return raise_any(loaded.team.call("apply", attempt, each=each))[0]

    def written(path: str) -> Result:
        writer = begin_solution(path, sizes)
        try:
            owns = raise_any(loaded.team.call("deliver", writer, loaded.is_kept))
            parts = [part for own in owns for part in own]
        except BaseException:
            writer.discard()
            raise
        result.solve_time = stop.seconds
        return publish_solution(writer, parts, result, options=options, delegate=on_first_rank)

    if options.output is None or not is_sharded(options.output):
        return gathered()
    result._names = names_of(source, unread=True)
    try:
        return written(options.output)
    except ClusterError:
        raise
    except Error as error:
        failure = error
    # The vectors may be too long for this process, so they come here only as a last resort.
    rescued = None
    with suppress(Error, OSError):
        rescued = written(path := spare_path(".", ".zarr"))
    if rescued is None:
        result._names = names_of(source)
        rescue(failure, gathered(), source, options)
    raise with_answer(failure, rescued, path)
