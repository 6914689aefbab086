"""Turning partitions of (row, column, value) into a store's row blocks, on many workers.

Each partition is sorted by row into a file in the shared folder. Rows sampled from those runs
then cut the matrix into even blocks, and each block is gathered from a stretch of every run.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from dpdlp.errors import InputError
from dpdlp.files.folder import Folder
from dpdlp.io.store.manifest import Block
from dpdlp.io.store.writer import BLOCK_ROWS, write_matrix

FIELDS = ("row", "column", "value")
_RECORD = np.dtype([("row", "<i8"), ("column", "<i8"), ("value", "<f8")])
_STRIDE = 1 << 10
_BLOCK_ENTRIES = 1 << 21  # merging takes about 80 bytes for each


class SortedRun(NamedTuple):
    """A sorted partition: the rows and columns that it needs, and every `_STRIDE`-th row."""

    entries: int
    rows: int
    columns: int
    samples: np.ndarray


def write_run(scratch: Folder, number: int, partition: Any) -> SortedRun:
    """Check a pandas DataFrame of entries, and write it sorted by row."""
    records = np.empty(len(partition), _RECORD)
    for field in FIELDS:
        records[field] = _checked_field(partition[field].to_numpy(), field, number)
    records = records[np.argsort(records["row"], kind="stable")]
    scratch.write(str(number), records.tobytes())
    rows, columns = (int(records[field].max(initial=-1)) + 1 for field in ("row", "column"))
    return SortedRun(len(records), rows, columns, records["row"][::_STRIDE].copy())


def _checked_field(values: np.ndarray, field: str, partition: int) -> np.ndarray:
    where = f"{field} in partition {partition} of A"
    if not len(values):
        return np.empty(0, np.int64)
    if values.dtype.kind not in "biuf":
        raise InputError(f"{where} must hold numbers, with none missing, not {values.dtype}")
    valid, wanted = np.isfinite(values), "finite"
    if field != "value":
        valid &= (values >= 0) & (values < 2**62) & (np.trunc(values) == values)
        wanted = "a whole number from 0 up"
    if not valid.all():
        raise InputError(f"each {where} must be {wanted}, not {values[np.argmin(valid)]}")
    return values


def plan_blocks(runs: Sequence[SortedRun], rows: int) -> Iterator[tuple[range, np.ndarray]]:
    """Each block's rows, and for each run a start and stop that enclose those rows' entries."""
    samples = np.sort(np.concatenate([run.samples for run in runs]))
    step = _BLOCK_ENTRIES // _STRIDE
    cuts = np.union1d(samples[step::step], np.append(np.arange(0, rows, BLOCK_ROWS), rows))
    ends = np.array([np.searchsorted(run.samples, cuts) * _STRIDE for run in runs])
    starts = np.maximum(ends - _STRIDE, 0)
    ends = np.minimum(ends, [[run.entries] for run in runs])
    for k, (first, stop) in enumerate(pairwise(cuts.tolist())):
        yield range(first, stop), np.column_stack([starts[:, k], ends[:, k + 1]])


def merge_runs(
    scratch: Folder, store: Folder, columns: int, number: int, rows: range, stretches: np.ndarray
) -> Block:
    """Write block `number` of `store`, with duplicate entries summed."""
    parts = [np.empty(0, _RECORD)]
    for run, (start, stop) in enumerate(stretches.tolist()):
        if start < stop:
            records = _read_records(scratch, run, start, stop)
            parts.append(records[slice(*np.searchsorted(records["row"], [rows.start, rows.stop]))])
    records = np.concatenate(parts)
    del parts
    places = (records["row"] - rows.start, records["column"])
    matrix = sp.csr_array((records["value"], places), shape=(len(rows), columns))
    if not np.isfinite(matrix.data).all():
        raise InputError("duplicate entries of A add up to an infinite coefficient")
    return write_matrix(store, number, matrix)


def _read_records(scratch: Folder, run: int, start: int, stop: int) -> np.ndarray:
    size = _RECORD.itemsize
    return np.frombuffer(scratch.read(str(run), (stop - start) * size, start * size), _RECORD)
