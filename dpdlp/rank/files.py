"""What a rank does with files, other than its shard's vectors. The driver `apply`s these."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dpdlp.errors import Error
from dpdlp.files.arrays import Array
from dpdlp.files.atomic import Trial
from dpdlp.files.folder import Folder
from dpdlp.io.computed_source import spans
from dpdlp.io.store.reader import StoreSource
from dpdlp.rank.ranges import MeasuredSource, Ranges
from dpdlp.rank.rank import Layout, Rank
from dpdlp.shard.share import SourceShare
from dpdlp.support.log import report_stage

_SAMPLES = 1024  # for each rank, so that a share planned from them is within 0.2% of even
_ROWS_AT_ONCE = 1 << 18
_MOST_LONG_ROWS = 1 << 15  # where there are more, a partition splits none


def repeat_trials(rank: Rank, trials: list[Trial]) -> Error | None:
    """The first failure, for `raise_any`."""
    return next(filter(None, (attempt(rank, trial.repeat) for trial in trials)), None)


def check_and_sample(rank: Rank, part: StoreSource) -> tuple[list[Array], np.ndarray]:
    """Check a part's files. Give its arrays, and a sample of rows above their pointers."""
    size = rank.collective.size
    part.keep_examined([arrays := part.examine(rank.collective.rank, size)])
    row_step, entry_step = (-(-n // (_SAMPLES * size)) or 1 for n in (part.rows, part.nonzeros))
    samples = [np.empty((2, 0), np.int64)]
    runs = [span for run in part.own_rows() for span in spans(run.start, run.stop, _ROWS_AT_ONCE)]
    for done, (first, stop) in enumerate(runs):
        report_stage("planning", done, len(runs))
        starts = part.row_starts(first, stop)
        even = np.arange(-first % row_step, stop - first, row_step)
        crossing = np.flatnonzero(np.diff(starts // entry_step))
        kept = np.concatenate([even, crossing, crossing + 1])
        samples.append(np.array([first + kept, starts[kept]]))
    return arrays, np.hstack(samples)


def find_long_rows(rank: Rank, length: int, part: StoreSource) -> np.ndarray:
    """A line for each of a part's long rows: its number, and where it starts and stops."""
    rows = part.long_rows(length)[:_MOST_LONG_ROWS].tolist()
    found = [[row, *part.row_starts(row, row + 1)] for row in rows]
    return np.array(found, np.int64).reshape(-1, 3)


def load_measured(rank: Rank, layout: Layout, part: StoreSource) -> tuple[Any, Ranges]:
    """What `Rank.load` gives for a part of a store, and the ranges of the numbers in it."""
    measured = MeasuredSource(part)
    share = SourceShare(measured, layout.partition, rank.collective.rank)
    return rank.load(layout, share), measured.described_ranges()


def remove_entries(rank: Rank, folder: Folder, names: list[str]) -> None:
    for name in names:
        if name.endswith(".zarr"):
            folder.sub(name).remove()
        else:
            folder.delete(name)


def attempt(rank: Rank, work: Callable[[], Any] | None) -> Any:
    """The outcome of `work`, if this rank has any. An `Error` is returned, for `raise_any`."""
    try:
        return work and work()
    except Error as error:
        return type(error)(*error.args)


def raise_any(outcomes: list[Any]) -> list[Any]:
    """The ranks' outcomes, of a call that returns its error so that the ranks live on."""
    for outcome in outcomes:
        if isinstance(outcome, Error):
            raise outcome
    return outcomes
