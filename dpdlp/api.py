"""`solve`, and `load` for a problem that is solved more than once."""

import copy
import os
import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import fields
from typing import Any, Self, get_args

from numpy.typing import ArrayLike

from dpdlp.control.options import Options, parse_options
from dpdlp.control.stop import Abandoned, Stop
from dpdlp.driver.display import progress_display
from dpdlp.driver.placement import Placement
from dpdlp.driver.rounds import Job, with_recovery
from dpdlp.driver.stages import solve_in_stages
from dpdlp.errors import InputError
from dpdlp.files.remote import using_storage
from dpdlp.problem import Problem
from dpdlp.problem.changes import ChangeReader
from dpdlp.problem.in_memory import checked
from dpdlp.problem.source import VectorName
from dpdlp.result import Progress, Result, Status
from dpdlp.support.log import logger

Update = ArrayLike | Mapping[Any, float] | None

_PLACING = ("workers", "threads", "device", "memory_limit", "storage_options")


def solve(
    client: Any,
    problem: Any,
    *,
    tol: float = 1e-6,
    gap_tol: float | None = None,
    criterion: str = "safe",
    time_limit: float | None = None,
    iteration_limit: int | None = None,
    method: str = "auto",
    reflection: float | None = None,
    disable: str | Collection[str] = (),
    online_preconditioning: bool | float = False,
    presolve: bool | str = "auto",
    polish: bool = False,
    crossover: bool = False,
    workers: int | None = None,
    threads: int | None = None,
    device: str = "auto",
    memory_limit: int | str | None = None,
    warm_start: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_interval: float = 300,
    output: str | os.PathLike[str] | None = None,
    storage_options: Mapping[str, Any] | None = None,
    callback: Callable[[Progress], object] | None = None,
    verbose: bool = False,
    **unknown: Any,
) -> Result:
    """Solve a linear program on a Dask cluster, or in this process.

    Parameters
    ----------
    client : distributed.Client or None
        The cluster. None solves here, on one shard.
    problem : Problem, or the path or URL of an MPS file, an LP file or a store
    tol, gap_tol
        The relative tolerance, judged on the problem as given, and another for the gap alone.
    criterion : "safe" or "l2"
        "safe" tests each row and column as well as the norms.
    time_limit, iteration_limit
        Seconds, which count reading and set-up, and iterations.
    method, reflection, disable, online_preconditioning
        The algorithm and its variants, as `docs/methods.md` describes them.
    presolve, polish, crossover
        Reduce the problem first; chase tight feasibility; go on to a vertex and its basis.
    workers, threads, device, memory_limit
        Where to solve. None chooses by the problem's size. A limit is in bytes, or as "4GB".
    warm_start
        A `Result`, the path of a solution, or `(x, y)` with either one None.
    checkpoint, checkpoint_interval
        A folder to save the state in and resume from, and the seconds between saves.
    output
        A solution file to write: `.npz`, `.csv`, or `.zarr`, which the workers write.
    storage_options
        fsspec's settings for every URL, such as keys and an endpoint. They reach the workers.
    callback, verbose
        A function that hears of progress, and stops the solve by returning True; a progress table.
    **unknown
        Any other keyword is an `InputError` that suggests the nearest option.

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
    Error
        `output` could not be written at the end. The answer is then the error's `result`, and
        in a spare file that the message names.
    """
    options = parse_options(_options_among(locals()) | unknown)
    with closing(Placement(_checked_client(client), problem)) as placement:
        return _solve(placement, options)


def load(
    client: Any,
    problem: Any,
    *,
    workers: int | None = None,
    threads: int | None = None,
    device: str = "auto",
    memory_limit: int | str | None = None,
    storage_options: Mapping[str, Any] | None = None,
    **unknown: Any,
) -> "LoadedProblem":
    """Put a problem on its workers, or in this process, to be solved and updated many times.

    The arguments are those of `solve`. Use the result in a `with` block, or `close` it.

    Parameters
    ----------
    workers, threads, device, memory_limit
        Where to solve. None chooses by the problem's size. A limit is in bytes, or as "4GB".
    storage_options
        fsspec's settings for every URL, those of later solves too.
    """
    placing = _options_among(locals())
    for name in _options_among(unknown):
        raise InputError(f"{name} is an option of the loaded problem's solve, not of load")
    parse_options(placing | unknown)
    if isinstance(problem, Problem):  # a recovery loads it again, whatever the caller has edited
        problem = copy.deepcopy(checked(problem))
    return LoadedProblem(Placement(_checked_client(client), problem, is_kept=True), placing)


class LoadedProblem:
    """What `load` returns: a problem that stays on its workers until it is closed."""

    def __init__(self, placement: Placement, placing: Mapping[str, Any]) -> None:
        self._placement, self._placing = placement, placing
        self._lock, self._is_closed = threading.Lock(), False
        try:
            with using_storage(placing["storage_options"]):
                source = placement.open(parse_options(placing).memory_limit)
            self._reader = ChangeReader(source, placement.client is not None)
            self.update()
        except BaseException:
            placement.close()
            raise

    def solve(
        self,
        *,
        tol: float = 1e-6,
        gap_tol: float | None = None,
        criterion: str = "safe",
        time_limit: float | None = None,
        iteration_limit: int | None = None,
        method: str = "auto",
        reflection: float | None = None,
        disable: str | Collection[str] = (),
        online_preconditioning: bool | float = False,
        presolve: bool | str = False,
        polish: bool = False,
        crossover: bool = False,
        warm_start: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        checkpoint_interval: float = 300,
        output: str | os.PathLike[str] | None = None,
        callback: Callable[[Progress], object] | None = None,
        verbose: bool = False,
        **unknown: Any,
    ) -> Result:
        """Solve the problem as it now is, from the last solve's point and step sizes.

        The options are those of `dpdlp.solve`, and none lasts beyond this call. A `warm_start`
        replaces the point and the steps, and `(None, None)` starts cold. Only `presolve=True`
        presolves, since the presolved problem has to be loaded and scaled anew.
        """
        given = _options_among(locals())
        for name in unknown.keys() & _PLACING:
            raise InputError(f"{name} is an option of load, and cannot change between solves")
        if isinstance(presolve, str) and presolve == "auto":
            given["presolve"] = False
        with self._alone():
            return _solve(self._placement, parse_options({**given, **unknown, **self._placing}))

    def update(
        self,
        *,
        c: Update = None,
        lower: Update = None,
        upper: Update = None,
        row_lower: Update = None,
        row_upper: Update = None,
        **unknown: Any,
    ) -> None:
        """Change costs and bounds, in the loaded problem alone.

        Parameters
        ----------
        c, lower, upper, row_lower, row_upper
            A scalar for every entry, a NumPy, CuPy or Dask array of all of them, or a mapping
            or Series from some names or positions to their values. None changes nothing.

        Raises
        ------
        InputError
            A value that `Problem` would refuse, or an unknown name. Nothing is changed then.
        """
        given, names = dict(locals()), get_args(VectorName)
        for name in unknown:
            raise InputError(f"update takes {', '.join(names)}, but not {name!r}")
        options = parse_options(self._placing)
        with self._alone(), using_storage(options.storage_options):
            update = {n: self._reader.read(n, given[n]) for n in names if given[n] is not None}
            job = Job(self._placement, options, Stop(None))
            with_recovery(job, lambda ranks: None, update=update)

    def close(self) -> None:
        """Free all that the workers hold. Results stay valid, and closing twice is harmless."""
        if not self._is_closed:
            with self._alone():
                self._is_closed = True
                del self._reader
                self._placement.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        if self._is_closed:
            return "<LoadedProblem: closed>"
        sizes = "{0.rows:,} rows, {0.columns:,} columns, {0.nonzeros:,} nonzeros"
        return f"<LoadedProblem: {sizes.format(self._placement.source)}>"

    @contextmanager
    def _alone(self) -> Iterator[None]:
        if not self._lock.acquire(blocking=False):
            raise InputError("the loaded problem is busy with a solve or an update")
        try:
            if self._is_closed:
                raise InputError("the loaded problem has been closed")
            yield
        finally:
            self._lock.release()


def _options_among(arguments: Mapping[str, Any]) -> dict[str, Any]:
    return {each.name: arguments[each.name] for each in fields(Options) if each.name in arguments}


def _checked_client(client: Any) -> Any:
    if client is not None and not hasattr(client, "submit"):
        raise InputError(
            f"the first argument is a distributed.Client or None, not {type(client).__name__}"
        )
    return client


def _solve(placement: Placement, options: Options) -> Result:
    stop = Stop(options.time_limit)
    with progress_display(options.verbose) as show, using_storage(options.storage_options):
        try:
            with stop.listening():
                return solve_in_stages(Job(placement, options, stop, show))
        except (Abandoned, KeyboardInterrupt) as reason:
            logger.warning("stopped before there was a point to return")
            status = reason.status if isinstance(reason, Abandoned) else Status.INTERRUPTED
            return Result(status, solve_time=stop.seconds)
