"""The driver loop: rounds of about a second, and between them progress, checkpoints and stops."""

import logging
import statistics
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple, TypeVar

from dpdlp.algorithm.checks.termination import Target
from dpdlp.algorithm.methods import Recipe
from dpdlp.algorithm.solver import Task
from dpdlp.control.options import Options
from dpdlp.control.stop import Stop
from dpdlp.driver.checkpoints import Checkpoints, Phase
from dpdlp.driver.outcome import conclude, conclude_flawed
from dpdlp.driver.placement import Placement
from dpdlp.driver.team import LoadedTeam
from dpdlp.errors import ClusterError, WorkerLost
from dpdlp.io.solution.checkpoint import CheckpointFolder
from dpdlp.io.solution.vectors import Vectors
from dpdlp.problem.changes import Change
from dpdlp.problem.source import Source, VectorName
from dpdlp.rank.clock import RoundPlan
from dpdlp.rank.rank import Round
from dpdlp.result import Progress, Result, Status
from dpdlp.support.log import logger, report_stage

T = TypeVar("T")

MOST_RECOVERIES = 5  # in a row, with no progress between them
_ROUND_SECONDS = 0.7
_OVERHEAD_RATIO = 10  # a round lasts at least this many times what it costs to start and collect
_LONGEST_HISTORY = 20_000


class Job(NamedTuple):
    """What stays the same throughout a drive."""

    placement: Placement
    options: Options
    stop: Stop
    show: Callable[[Progress], None] = lambda record: None
    phase: Phase = Phase()
    checkpoint_folder: CheckpointFolder | None = None
    log_level: int = logging.INFO  # of the line with the sizes and the workers


def drive(job: Job, source: Source, start: Vectors | None = None) -> Result:
    """Iterate on a problem until a verdict or a limit, outliving lost workers.

    An `output` that ends in `.zarr` is written; any other is the caller's to write. Raises
    `Abandoned` or `KeyboardInterrupt` if the solve is stopped before it has a point.
    """
    job = job._replace(placement=job.placement.for_source(source))
    driver = _Driver(job, source, start)
    result = with_recovery(job, driver.run, lambda: driver.furthest)
    job.placement.remember_point(result)
    return result


def with_recovery(
    job: Job,
    work: Callable[[LoadedTeam], T],
    progress: Callable[[], object] = lambda: None,
    update: Mapping[VectorName, Change] | None = None,
) -> T:
    """Do some work on the loaded and updated problem, and again on new ranks after a loss."""
    recoveries, furthest, level = 0, progress(), job.log_level
    while True:
        job.stop.is_deferred = job.phase.kkt_passes > 0  # an earlier phase has a point to lose
        try:
            with job.placement.loaded_ranks(job.options, job.stop, level, update) as loaded:
                return work(loaded)
        except WorkerLost as loss:
            job.placement.losses.append(loss.with_traceback(None))
            recoveries = recoveries + 1 if progress() == furthest else 1
            furthest = progress()
            if recoveries > MOST_RECOVERIES:
                raise ClusterError(
                    f"{loss}, after {MOST_RECOVERIES} recoveries that made no progress"
                ) from None
            logger.warning("%s; going on with the workers that remain or return", loss)
            level = logging.INFO


def _with_earlier_phases(report: Round, phase: Phase) -> Round:
    """A round with its counts from the start of the solve, not of the phase."""
    records = [
        replace(
            record,
            iterations=phase.iterations + record.iterations,
            kkt_passes=phase.kkt_passes + record.kkt_passes,
            restarts=phase.restarts + record.restarts,
        )
        for record in report.records
    ]
    return report._replace(
        records=records,
        iterations=phase.iterations + report.iterations,
        kkt_passes=phase.kkt_passes + report.kkt_passes,
    )


class _Driver:
    def __init__(self, job: Job, source: Source, start: Vectors | None) -> None:
        self._job, self._source, self._start = job, source, start
        self._history: list[Progress] = []
        self._checkpoints = Checkpoints(
            job.checkpoint_folder, job.phase, source, job.options, job.stop
        )
        self._overheads: deque[float] = deque(maxlen=3)
        self._reached = self._resumed = 0

    @property
    def furthest(self) -> tuple[int, int]:
        """The furthest iterations reached and resumed from. Either grows only with progress."""
        return self._reached, self._resumed

    def run(self, loaded: LoadedTeam) -> Result:
        options, stop = self._job.options, self._job.stop
        if loaded.flaw and loaded.flaw.exceeds(options.tol):
            return conclude_flawed(loaded, self._source, options, stop)
        self._begin(loaded)
        stop.is_deferred = True
        was_checked = False
        while True:
            rounds = self._run_round(loaded)
            report = _with_earlier_phases(rounds[0], self._job.phase)
            if report.is_checked and not was_checked:
                self._announce_streaming(rounds)
            was_checked, status = report.is_checked, report.status or stop.status
            self._reached = max(self._reached, report.iterations)
            self._extend_history(report.records)
            is_due = report.is_leaving or (report.is_checked and self._checkpoints.is_due)
            if is_due and not status:
                self._checkpoints.save(loaded)
            if status and self._job.phase.reduced:
                break  # the next phase tells of this point, as judged on the user's problem
            if report.is_checked or report.is_scaled or status:
                self._report_progress(report)
            else:
                report_stage("scaling")
            if status := status or stop.status:
                break
            if report.is_leaving:
                raise WorkerLost("a worker is retiring")
        if status is not Status.NUMERICAL_ERROR:
            self._checkpoints.save(loaded)
        return conclude(loaded, self._source, options, stop, report, status, self._history)

    def _run_round(self, loaded: LoadedTeam) -> list[Round]:
        stop = self._job.stop
        # The median, so that one stall does not make a round ten times as long.
        shortest = _OVERHEAD_RATIO * statistics.median_low(self._overheads or [0])
        length = max(min(max(_ROUND_SECONDS, shortest), stop.seconds_left), 0)
        plan = RoundPlan(stop.seconds, length, min(shortest, length))
        rounds = loaded.team.call("advance", plan)
        self._overheads.append(max(stop.seconds - plan.start - rounds[0].seconds, 0))
        return rounds

    def _begin(self, loaded: LoadedTeam) -> None:
        options, source, phase = self._job.options, self._source, self._job.phase
        limit = options.iteration_limit
        task = Task(
            Recipe(
                options.method, options.reflection, options.disable, options.online_preconditioning
            ),
            Target(options.tol, options.gap_tol or options.tol, options.criterion == "safe"),
            options.polish,
            None if limit is None else max(limit - phase.iterations, 0),
            -1.0 if source.maximize else 1.0,
        )
        start = self._job.placement.starting_point(self._start)
        iterations = self._checkpoints.start(loaded, task, start)
        self._resumed = max(self._resumed, iterations)
        self._history[:] = [record for record in self._history if record.iterations < iterations]

    def _extend_history(self, records: list[Progress]) -> None:
        history = self._history
        history += records
        if len(history) > _LONGEST_HISTORY:
            history[1:-1] = history[2:-1:2]

    def _report_progress(self, report: Round) -> None:
        """Show the latest check's errors, with the counts as they are now."""
        job, record = self._job, self._history[-1]
        if record.iterations < report.iterations:
            record = replace(
                record,
                iterations=report.iterations,
                kkt_passes=report.kkt_passes,
                seconds=job.stop.seconds,
            )
        job.show(record)
        if job.options.callback and (report.is_checked or report.status):
            try:
                wants_stop = bool(job.options.callback(record))
            except KeyboardInterrupt:
                wants_stop = True
            job.stop.is_requested |= wants_stop

    def _announce_streaming(self, rounds: list[Round]) -> None:
        if streamed := sum(report.streamed_bytes for report in rounds):
            logger.info("streaming %s MB in each iteration", f"{streamed / 1e6:,.0f}")
