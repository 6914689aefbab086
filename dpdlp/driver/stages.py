"""The stages of a solve: open, presolve, iterate, postsolve, cross over and deliver."""

from collections.abc import Iterator
from contextlib import contextmanager

from dpdlp.control.options import Options
from dpdlp.driver.checkpoints import Phase
from dpdlp.driver.phases import PhasedSolve
from dpdlp.driver.rescue import rescue
from dpdlp.driver.rounds import Job, drive
from dpdlp.errors import Error, InputError
from dpdlp.io.solution.checkpoint import claimed_folder
from dpdlp.io.solution.formats import (
    begin_solution,
    check_output,
    is_sharded,
    publish_solution,
    write_solution,
)
from dpdlp.io.solution.names import names_of
from dpdlp.io.solution.vectors import Vectors
from dpdlp.io.solution.warm_start import open_warm_start
from dpdlp.io.store.reader import StoreSource
from dpdlp.presolve.eligibility import lack_of_room, reason_to_skip
from dpdlp.problem.source import Source
from dpdlp.result import Result, Status
from dpdlp.shard.memory import IDLE_PROCESS, MB, estimate
from dpdlp.support.log import logger


def solve_in_stages(job: Job) -> Result:
    """Take the job's problem, which may be open and loaded already, to a result and its output."""
    options, placement = job.options, job.placement
    if options.output is not None:
        check_output(options.output, placement.problem, options.checkpoint)
    source = placement.open(options.memory_limit)
    with _resumed(job) as (job, saved):
        start = None if options.warm_start is None else open_warm_start(options.warm_start, source)
        # What would fail only after the solve is refused now.
        if options.crossover and (why := lack_of_room(source, options.memory_limit)):
            raise InputError(f"crossover works only on a problem that fits on one machine: {why}")
        _check_room_for_result(job, source)
        presolves = _presolves(source, options, saved)
        # The ranks find a store's fingerprint, unless presolve reads it here anyway.
        if job.checkpoint_folder and (presolves or not isinstance(source, StoreSource)):
            job.checkpoint_folder.expect(source.fingerprint())
        if not presolves and not options.crossover:
            return _deliver(drive(job, source, start), source, options, are_shards_written=True)

        # Imported here, so that a solve which needs no HiGHS does not pay for it.
        from dpdlp.driver.crossover import cross_over
        from dpdlp.driver.presolved import solve_presolved

        phased = PhasedSolve(job, source)
        result = solve_presolved(phased, start, saved) if presolves else phased.iterate(start)
        if options.crossover and result.status is Status.OPTIMAL:
            result = cross_over(phased, result)
        return _deliver(phased.concluded(result), source, options, are_shards_written=False)


def _deliver(result: Result, source: Source, options: Options, are_shards_written: bool) -> Result:
    result._names = result._names or names_of(source)
    output = options.output
    if output is None:
        return result
    try:
        if not is_sharded(output):
            write_solution(result, output, source, options=options)
        elif not are_shards_written:
            return publish_solution(begin_solution(output, {}), [], result, options=options)
    except Error as failure:
        rescue(failure, result, source, options)
    return result


def _check_room_for_result(job: Job, source: Source) -> None:
    limit, vectors = job.options.memory_limit, 8 * (2 * source.columns + source.rows)
    if job.placement.client is not None or limit is None or is_sharded(job.options.output):
        return
    # Where the solve needs still more, loading refuses the limit with its own figure.
    least = estimate(source.rows, source.columns, source.nonzeros).least
    if max(limit, least) < IDLE_PROCESS + vectors:
        raise InputError(
            f"the result's vectors take {vectors / MB:,.0f} MB, too much for memory_limit; allow "
            f"{(IDLE_PROCESS + vectors) // MB + 1} MB, or give an output that ends in .zarr"
        )


@contextmanager
def _resumed(job: Job) -> Iterator[tuple[Job, Vectors | None]]:
    """Claim the checkpoint folder. Yield the job at its checkpoint's phase, and that checkpoint."""
    if job.options.checkpoint is None:
        yield job, None
        return
    with claimed_folder(job.options.checkpoint) as folder:
        saved = folder.latest()
        phase = Phase.of(saved) if saved else Phase()
        yield job._replace(phase=phase, checkpoint_folder=folder), saved


def _presolves(source: Source, options: Options, saved: Vectors | None) -> bool:
    """Whether to presolve. A checkpoint overrules the option, as it fits only its own problem."""
    reason = None
    if saved is not None:
        if not Phase.of(saved).reduced:
            return False
    elif options.presolve is False:
        return False
    elif options.presolve == "auto":
        reason = reason_to_skip(source, options)
    if reason := reason or lack_of_room(source, options.memory_limit):
        if saved is not None:
            raise InputError(
                f"the checkpoint in {options.checkpoint} is of the presolved problem, and presolve "
                "no longer fits; allow more memory, or remove the checkpoint"
            )
        log = logger.warning if options.presolve is True else logger.info
        log("skipping presolve: %s", reason)
    return reason is None
