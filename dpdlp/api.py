"""`solve`."""

from typing import Any

from dpdlp.cluster.driver import Job, drive
from dpdlp.cluster.opening import opened_problem
from dpdlp.cluster.stop import Abandoned, Stop
from dpdlp.diagnostics import warn_of_ranges
from dpdlp.display import progress_display
from dpdlp.errors import InputError
from dpdlp.io.solution import check_output, write_solution
from dpdlp.io.warm_start import open_point
from dpdlp.log import logger
from dpdlp.options import parse_options
from dpdlp.result import Result, Status
from dpdlp.source import Source


def solve(client: Any, problem: Any, **options: Any) -> Result:
    """Solve a linear program on a Dask cluster, or in this process.

    Parameters
    ----------
    client : distributed.Client or None
        The cluster. None solves here, on one shard.
    problem : Problem, or the path or URL of an MPS file, an LP file or a store
    **options
        `tol`, `gap_tol`, `criterion`, `method`, `reflection`, `disable`, `presolve`, `polish`,
        `crossover`, `online_preconditioning`, `time_limit`, `iteration_limit`, `workers`,
        `threads`, `device`, `memory_limit`, `warm_start`, `checkpoint`, `checkpoint_interval`,
        `output`, `callback` and `verbose`, as `docs/api.md` describes them.

    Returns
    -------
    Result
        Check its `status` first. A limit or Ctrl-C returns the best point seen.

    Raises
    ------
    InputError
        The problem, a file or an option cannot be used.
    ClusterError
        The cluster or a device failed beyond recovery.
    """
    checked = parse_options(options)
    if client is not None and not hasattr(client, "submit"):
        raise InputError(
            f"the first argument is a distributed.Client or None, not {type(client).__name__}"
        )
    stop = Stop(checked.time_limit)
    with progress_display(checked.verbose) as show:
        try:
            with stop.listening():
                if checked.output is not None:
                    check_output(checked.output, problem, checked.checkpoint)
                with opened_problem(client, problem, checked.memory_limit) as source:
                    return _solve_source(Job(client, checked, stop, show), source)
        except (Abandoned, KeyboardInterrupt) as reason:
            logger.warning("stopped before there was a point to return")
            status = reason.status if isinstance(reason, Abandoned) else Status.INTERRUPTED
            return Result(status, solve_time=stop.seconds)


def _solve_source(job: Job, source: Source) -> Result:
    from dpdlp.cluster.outcome import is_sharded

    options = job.options
    start = None if options.warm_start is None else open_point(options.warm_start, source)
    warn_of_ranges(source)
    result = drive(job, source, start)
    if options.output is not None and not is_sharded(options.output):
        write_solution(result, options.output, source, options=options)
    return result
