"""Converting between MPS, which goes by columns, and the store, which goes by rows."""

import math
from collections.abc import Iterator

import numpy as np
import psutil
import scipy.sparse as sp

from dpdlp.control.options import parse_options
from dpdlp.errors import InputError
from dpdlp.files.atomic import check_writable_file, refuse_overwriting
from dpdlp.files.drafts import check_writable_group
from dpdlp.files.folder import AnyPath
from dpdlp.io.computed_source import ComputedSource, row_ranges, spans
from dpdlp.io.external_sort import (
    BYTES_PER_ENTRY,
    DEFAULT_RUN_LENGTH,
    ExternalSort,
    Scratch,
    scratch_for,
)
from dpdlp.io.formats import is_lp_file, is_store, open_source, write
from dpdlp.io.mps import stream_mps, write_mps
from dpdlp.io.store import write_store
from dpdlp.problem.source import AXIS_OF, Source
from dpdlp.support.log import report_stage

_BATCH = 1 << 18
_SHORTEST_RUN = 1 << 16
# Measured: the compiled kernels, Zarr, and the buffers of the reader and the writer.
_WORKING_BYTES = 150_000_000
_PASSING_BYTES = 50_000_000


def convert(
    source_path: AnyPath, target_path: AnyPath, *, memory_limit: int | str | None = None
) -> None:
    """Write the problem at `source_path` in the format that `target_path` implies.

    The matrix is sorted on disk beside the target, so memory follows the rows and columns alone.
    `memory_limit` bounds the whole process; an `InputError` says so if those do not fit in it.
    """
    budget = _SortBudget(parse_options({"memory_limit": memory_limit}).memory_limit)
    refuse_overwriting(target_path, source_path)
    if is_lp_file(source_path) or is_lp_file(target_path):
        write(source_path, target_path)  # the LP format is only read, and only whole
        return
    if is_store(target_path):
        check_writable_group(target_path)  # refused now, not after the sort
    else:
        check_writable_file(target_path)
    with scratch_for(target_path) as scratch:
        if is_store(source_path):
            source = open_source(source_path)
        else:
            source = _sort_by_rows(source_path, scratch, budget)
        if is_store(target_path):
            write_store(source, target_path)
        else:
            write_mps(source, target_path, _column_blocks(source, scratch, budget))


class _SortBudget:
    """Sizes the sort to a limit on the process's resident memory, and keeps watch on it."""

    def __init__(self, limit: int | None) -> None:
        self._limit = limit or math.inf
        self._process = psutil.Process()
        least = self._process.memory_info().rss + _WORKING_BYTES
        if self._limit < least:
            raise InputError(
                f"memory_limit is {self._limit / 1e6:.0f} MB, but converting needs at least "
                f"{math.ceil(least / 1e7) * 10} MB"
            )
        # Names and vectors, whose sizes a file does not announce, get the larger part.
        run_length = (self._limit - least) / 3 / BYTES_PER_ENTRY
        self.run_length = int(np.clip(run_length, _SHORTEST_RUN, DEFAULT_RUN_LENGTH))

    def check(self) -> None:
        """Stop while there is still room for what comes and goes between two checks."""
        passing = _PASSING_BYTES + BYTES_PER_ENTRY * self.run_length // 2
        if self._process.memory_info().rss + passing > self._limit:
            raise InputError(
                f"memory_limit is {self._limit / 1e6:.0f} MB, too little for this problem's names "
                "and vectors; allow 300 MB, and 100 bytes for each row and column"
            )


def _sort_by_rows(path: AnyPath, scratch: Scratch, budget: _SortBudget) -> Source:
    sort = ExternalSort(scratch, budget.run_length)

    def add(rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        sort.add(rows, columns, values)
        budget.check()

    outline = stream_mps(path, add)
    indptr, pieces = sort.finish(len(outline.row_lower))
    budget.check()
    return ComputedSource(
        indptr,
        len(outline.c),
        pieces,
        {name: getattr(outline, name) for name in AXIS_OF},
        offset=outline.offset,
        maximize=outline.maximize,
        relaxed=outline.relaxed,
        row_names=outline.row_names,
        column_names=outline.column_names,
    )


def _column_blocks(source: Source, scratch: Scratch, budget: _SortBudget) -> Iterator[sp.csc_array]:
    sort = ExternalSort(scratch, budget.run_length)
    for first_row, end_row in spans(0, source.rows, _BATCH):
        starts = source.row_starts(first_row, end_row)
        for start, stop in spans(int(starts[0]), int(starts[-1]), _BATCH):
            rows = np.repeat(np.arange(first_row, end_row), np.diff(starts.clip(start, stop)))
            columns, values = source.entries(start, stop)
            sort.add(columns, rows, values)
            budget.check()
            report_stage("transposing", stop, source.nonzeros)
    indptr, pieces = sort.finish(source.columns)
    transpose = ComputedSource(indptr, source.rows, pieces, {})
    for first, end in row_ranges(transpose, _BATCH, _BATCH):
        rows, values = transpose.entries(int(indptr[first]), int(indptr[end]))
        starts = indptr[first : end + 1] - indptr[first]
        yield sp.csc_array((values, rows, starts), shape=(source.rows, end - first))
        budget.check()
