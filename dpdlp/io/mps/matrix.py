"""An MPS file as a `Problem`: turns the entries from columns into rows in little memory."""

import numpy as np
import scipy.sparse as sp

from dpdlp.files.folder import AnyPath
from dpdlp.files.text import CHUNK_BYTES
from dpdlp.io.mps.reader import stream_mps
from dpdlp.problem import Problem
from dpdlp.support.jit import cached_njit
from dpdlp.support.process import release_free_memory

_MANY_ENTRIES = 1 << 20


def read_mps(path: AnyPath, *, chunk_bytes: int = CHUNK_BYTES) -> Problem:
    """The problem in an MPS file."""
    entries = _Entries()
    outline = stream_mps(path, entries.append, chunk_bytes=chunk_bytes)
    # The reader has checked everything, and the constructor would copy each vector.
    problem = Problem.__new__(Problem)
    vars(problem).update(vars(outline), A=entries.take_csr(len(outline.row_lower), len(outline.c)))
    return problem


class _Entries:
    """Entries in column order. A bytearray grows in place, and goes back to the system whole."""

    def __init__(self) -> None:
        self._rows = bytearray()
        self._row_type = np.dtype(np.int32)
        self._values = bytearray()
        self._column_lengths = bytearray()

    def append(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        first, last = int(columns[0]), int(columns[-1])
        self._column_lengths += bytes(8 * (last + 1) - len(self._column_lengths))
        np.frombuffer(self._column_lengths, np.int64)[first:] += np.bincount(columns - first)
        self._row_type = rows.dtype
        self._rows += rows.data
        self._values += values.data

    def take_csr(self, rows: int, columns: int) -> sp.csr_array:
        """The matrix, made in the memory that it will occupy plus one index for each entry."""
        data = np.frombuffer(self._values)
        index_type = sp.get_index_dtype(maxval=max(rows, columns, len(data)))
        places = np.frombuffer(self._rows, self._row_type).astype(index_type, copy=False)
        self._rows = bytearray()
        if len(data) > _MANY_ENTRIES:
            release_free_memory()
        row_starts, indices = np.zeros(rows + 2, index_type), np.empty(len(data), index_type)
        column_lengths = np.frombuffer(self._column_lengths, np.int64)
        _sort_by_row(places, column_lengths, data.view(np.int32), row_starts, indices)
        return sp.csr_array((data, indices, row_starts[:-1]), shape=(rows, columns))


@cached_njit()
def _sort_by_row(
    rows: np.ndarray,
    column_lengths: np.ndarray,
    value_halves: np.ndarray,
    row_starts: np.ndarray,
    indices: np.ndarray,
) -> None:
    """A counting sort that reorders the values in place, fills `indices`, and uses up `rows`.

    `row_starts` comes as zeros with one spare element, and leaves as the CSR pointers.
    """
    for entry in range(len(rows)):
        row_starts[rows[entry] + 2] += 1
    for row in range(2, len(row_starts)):
        row_starts[row] += row_starts[row - 1]
    places = rows
    for entry in range(len(rows)):
        cursor = rows[entry] + 1
        places[entry] = row_starts[cursor]
        row_starts[cursor] += 1
    # The values pass through `indices` 32 bits at a time, which saves a second array of them.
    for half in range(2):
        for entry in range(len(places)):
            indices[places[entry]] = value_halves[2 * entry + half]
        for place in range(len(places)):
            value_halves[2 * place + half] = indices[place]
    entry = 0
    for column in range(len(column_lengths)):
        for _ in range(column_lengths[column]):
            indices[places[entry]] = column
            entry += 1
