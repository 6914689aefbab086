"""Sorting a matrix's entries into CSR order on disk, in memory that does not grow with them."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from typing import IO, NamedTuple

import numpy as np

from dpdlp.errors import InputError
from dpdlp.files.atomic import is_stream, write_errors
from dpdlp.files.folder import AnyPath, Folder
from dpdlp.io.computed_source import Piece, spans
from dpdlp.problem.source import Entries
from dpdlp.support.log import report_stage

# At the peak, an entry being sorted has its key and value twice, and its place in the order.
BYTES_PER_ENTRY = 56
DEFAULT_RUN_LENGTH = 1 << 21
_INDEX_BITS = 32
_SAMPLES_PER_RUN = 1 << 12
_PIECE_ENTRIES = 1 << 18


class ScratchArray:
    """A growing array in a file with no name, which vanishes even if the process is killed."""

    def __init__(self, file: IO[bytes], dtype: type) -> None:
        self._file, self._dtype, self.length = file, np.dtype(dtype), 0

    def append(self, values: np.ndarray) -> None:
        self._file.seek(0, os.SEEK_END)
        self._file.write(np.ascontiguousarray(values, self._dtype).data)
        self._file.flush()
        self.length += len(values)

    def read(self, start: int, stop: int) -> np.ndarray:
        values = np.empty(stop - start, self._dtype)
        self._file.seek(start * self._dtype.itemsize)
        self._file.readinto(values.data)  # type: ignore[attr-defined]
        return values

    def clear(self) -> None:
        self._file.truncate(0)
        self.length = 0


class Scratch:
    """A maker of scratch arrays in one folder."""

    def __init__(self, folder: str) -> None:
        self.folder = folder
        self.files: list[IO[bytes]] = []

    def array(self, dtype: type) -> ScratchArray:
        self.files.append(tempfile.TemporaryFile(dir=self.folder))  # noqa: SIM115
        return ScratchArray(self.files[-1], dtype)


@contextmanager
def scratch_for(output: AnyPath | None) -> Iterator[Scratch]:
    """Scratch space beside a local `output`, as the temporary folder is often small or in memory.

    Within the block, a full disk is a clear error.
    """
    folder = tempfile.gettempdir()
    if output is not None and not Folder(output).remote and not is_stream(output):
        folder = os.path.dirname(Folder(output).path)
    scratch = Scratch(folder)
    with write_errors(output or os.path.join(folder, "scratch files")):
        try:
            yield scratch
        finally:
            for file in scratch.files:
                file.raw.close()  # type: ignore[attr-defined]  # flushing could fail again


class _Run(NamedTuple):
    start: int
    stop: int
    samples: np.ndarray  # every `stride`-th key


class ExternalSort:
    """Takes entries in any order and gives them by row and then column, with duplicates summed.

    Sorted runs go to disk. Keys sampled from them then cut all the runs into ranges that fit in
    memory, so each entry is written twice and read twice whatever the size.
    """

    def __init__(self, scratch: Scratch, run_length: int = DEFAULT_RUN_LENGTH) -> None:
        self._scratch, self._run_length = scratch, run_length
        self._stride = max(run_length // _SAMPLES_PER_RUN, 1)
        self._keys, self._values = scratch.array(np.uint64), scratch.array(np.float64)
        self._runs: list[_Run] = []
        self._held_keys, self._held_values = np.empty(run_length, np.uint64), np.empty(run_length)
        self._held = 0

    def add(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        """Take a copy of some entries."""
        if len(rows) and max(int(rows.max()), int(columns.max())) >> _INDEX_BITS:
            raise InputError(f"cannot sort a matrix with 2^{_INDEX_BITS} or more rows or columns")
        while count := min(len(rows), self._run_length - self._held):
            here = slice(self._held, self._held + count)
            self._held_keys[here] = rows[:count].astype(np.uint64) << _INDEX_BITS
            self._held_keys[here] |= columns[:count].astype(np.uint64)
            self._held_values[here] = values[:count]
            self._held += count
            rows, columns, values = rows[count:], columns[count:], values[count:]
            if self._held == self._run_length:
                self._write_run()

    def _write_run(self) -> None:
        keys, values = sorted_sums(self._held_keys[: self._held], self._held_values[: self._held])
        start = self._keys.length
        self._runs.append(_Run(start, start + len(keys), keys[:: self._stride].copy()))
        self._keys.append(keys)
        self._values.append(values)
        self._held = 0

    def finish(self, rows: int) -> tuple[np.ndarray, list[Piece]]:
        """The CSR pointers of `rows` rows, and entries that last as long as the scratch space."""
        self._write_run()
        del self._held_keys, self._held_values
        columns, values = self._scratch.array(np.uint32), self._scratch.array(np.float64)
        indptr = np.zeros(rows + 1, np.int64)
        samples = np.sort(np.concatenate([run.samples for run in self._runs]))
        cuts = np.unique(samples[:: self._run_length // self._stride]).tolist()
        for low, high in pairwise([*cuts, 2**64]):
            keys, sums = sorted_sums(*self._between(low, high - 1), merging=True)
            columns.append(keys.astype(np.uint32))
            values.append(sums)
            first_row = low >> _INDEX_BITS
            counts = np.bincount((keys >> _INDEX_BITS).view(np.int64) - first_row)
            indptr[first_row + 1 :][: len(counts)] += counts
            del keys, sums
            report_stage("sorting", columns.length, self._keys.length)
        self._keys.clear()
        self._values.clear()

        def entries(start: int, stop: int) -> Entries:
            return Entries(columns.read(start, stop), values.read(start, stop))

        pieces = [
            Piece(stop - start, partial(entries, start, stop))
            for start, stop in spans(0, columns.length, _PIECE_ENTRIES)
        ]
        return np.cumsum(indptr, out=indptr), pieces

    def _between(self, least: int, greatest: int) -> tuple[np.ndarray, np.ndarray]:
        """The keys from `least` to `greatest` in every run, and their values."""
        low, high = np.uint64(least), np.uint64(greatest)
        found_keys, found_values = [], []
        for run in self._runs:
            start = run.start + max(int(run.samples.searchsorted(low)) - 1, 0) * self._stride
            stop = run.start + int(run.samples.searchsorted(high, "right")) * self._stride
            keys = self._keys.read(start, min(stop, run.stop))
            first, end = int(keys.searchsorted(low)), int(keys.searchsorted(high, "right"))
            found_keys.append(keys[first:end])
            found_values.append(self._values.read(start + first, start + end))
        return np.concatenate(found_keys), np.concatenate(found_values)


def sorted_sums(
    keys: np.ndarray, values: np.ndarray, merging: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys, rising, and the sum of each one's values. The arguments are reused."""
    # NumPy's stable sort is a merge of the sorted stretches that it finds.
    order = np.argsort(keys, kind="stable" if merging else None)
    keys[:] = keys[order]
    values[:] = values[order]
    del order
    is_new = keys[1:] != keys[:-1]
    if is_new.all():
        return keys, values
    is_first = np.concatenate([[True], is_new])
    # Duplicates are added from the least up, so that their order cannot change the last digit.
    repeats = np.flatnonzero(~(is_first & np.append(is_new, True)))
    values[repeats] = values[repeats[np.lexsort((values[repeats], keys[repeats]))]]
    del repeats
    sums = np.bincount(np.cumsum(is_first) - 1, values)
    if not np.isfinite(sums).all():
        raise InputError("duplicate entries of the matrix add up to an infinite coefficient")
    return keys[is_first], sums
