"""An MPS file as a `Problem`: turns the entries from columns into rows in little memory."""

import numpy as np
import scipy.sparse as sp
from numba import njit

from dpdlp.io.mps.reader import stream_mps
from dpdlp.io.text import CHUNK_BYTES, PathLike
from dpdlp.problem import Problem


def read_mps(path: PathLike, *, chunk_bytes: int = CHUNK_BYTES) -> Problem:
    """The problem in an MPS file."""
    entries = _Entries()
    outline = stream_mps(path, entries.append, chunk_bytes=chunk_bytes)
    problem = Problem(
        outline.c,
        entries.take_csr(outline.rows, outline.columns),
        outline.row_lower,
        outline.row_upper,
        outline.lower,
        outline.upper,
        offset=outline.offset,
        maximize=outline.maximize,
        row_names=outline.row_names,
        column_names=outline.column_names,
    )
    problem.relaxed = outline.relaxed
    return problem


class _Entries:
    """Entries in column order. A bytearray grows in place, and goes back to the system whole."""

    def __init__(self) -> None:
        self._rows = bytearray()
        self._row_type = np.dtype(np.int32)
        self._values = bytearray()
        # For each chunk: where it lies, its first column, and how many entries each column has.
        self._chunks: list[tuple[slice, int, np.ndarray]] = []

    def append(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        start = len(self._values) // 8
        lengths = np.bincount(columns - columns[0]).astype(np.int32)
        self._chunks.append((slice(start, start + len(values)), int(columns[0]), lengths))
        self._row_type = rows.dtype
        self._rows += rows.data
        self._values += values.data

    def take_csr(self, rows: int, columns: int) -> sp.csr_array:
        """The matrix. The values move, and are freed, before the indices take any room."""
        nonzeros = len(self._values) // 8
        index_type = sp.get_index_dtype(maxval=max(rows, columns, nonzeros))
        places = np.frombuffer(self._rows, self._row_type).astype(index_type, copy=False)
        row_starts = np.zeros(rows + 2, index_type)
        _replace_rows_by_places(places, row_starts)
        data = np.empty(nonzeros)
        for span, _, _ in self._chunks:
            data[places[span]] = np.frombuffer(self._values)[span]
        self._values = self._rows = bytearray()
        indices = np.empty(nonzeros, index_type)
        for span, first, lengths in self._chunks:
            indices[places[span]] = np.repeat(np.arange(first, first + len(lengths)), lengths)
        return sp.csr_array((data, indices, row_starts[:-1]), shape=(rows, columns))


@njit(cache=True, nogil=True)
def _replace_rows_by_places(rows: np.ndarray, row_starts: np.ndarray) -> None:
    """A counting sort: each entry's row becomes its place in CSR order.

    `row_starts` comes as zeros with one spare element, and leaves as the CSR pointers.
    """
    for entry in range(len(rows)):
        row_starts[rows[entry] + 2] += 1
    for row in range(2, len(row_starts)):
        row_starts[row] += row_starts[row - 1]
    for entry in range(len(rows)):
        cursor = rows[entry] + 1
        rows[entry] = row_starts[cursor]
        row_starts[cursor] += 1
