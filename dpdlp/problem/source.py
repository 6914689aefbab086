"""What the solver needs of a problem, wherever it lives: in memory or in a store."""

import hashlib
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple, Protocol, get_args

import numpy as np
import scipy.sparse as sp

from dpdlp.problem.in_memory import Problem, checked
from dpdlp.problem.names import Names

VectorName = Literal["c", "lower", "upper", "row_lower", "row_upper"]
Axis = Literal["row", "column"]

_NAMES_AT_ONCE = 1 << 16
_DIGEST_LENGTH = 1 << 18  # a part of the checkpoint format


class Entries(NamedTuple):
    """Consecutive entries of the matrix in CSR order: global integer columns, float64 values."""

    columns: np.ndarray
    values: np.ndarray


class Source(Protocol):
    """A problem read in ranges, as if its matrix were one CSR array. It pickles.

    Columns rise strictly within a row, coefficients are finite, nothing is NaN, and bounds of
    1e20 or more are infinite. Callers never modify what they are given.
    """

    rows: int
    columns: int
    nonzeros: int
    offset: float
    maximize: bool
    relaxed: bool

    def row_starts(self, start: int, stop: int) -> np.ndarray:
        """The global CSR pointers `indptr[start : stop + 1]`, as int64."""
        ...

    def entries(self, start: int, stop: int) -> Entries:
        """The entries at CSR positions `start:stop`, which may begin or end inside a row."""
        ...

    def vector(self, name: VectorName, start: int, stop: int) -> np.ndarray:
        """A slice of the costs or of a bound, as float64."""
        ...

    def long_rows(self, length: int) -> np.ndarray:
        """The rising indices of the rows with at least `length` entries."""
        ...

    def names(self, axis: Axis, start: int, stop: int) -> list[str] | None:
        """A slice of the row or column names, or None where the problem has none."""
        ...

    def fingerprint(self) -> str:
        """A digest that changes whenever any number in the problem does."""
        ...


class MemorySource:
    """A `Problem` as a `Source`. It may have been edited since it was made, so it is checked."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem = checked(problem)
        self.rows, self.columns = problem.A.shape
        self.nonzeros = int(problem.A.nnz)
        self.offset = problem.offset
        self.maximize = problem.maximize
        self.relaxed = problem.relaxed

    def row_starts(self, start: int, stop: int) -> np.ndarray:
        return self.problem.A.indptr[start : stop + 1].astype(np.int64)

    def entries(self, start: int, stop: int) -> Entries:
        return Entries(self.problem.A.indices[start:stop], self.problem.A.data[start:stop])

    def vector(self, name: VectorName, start: int, stop: int) -> np.ndarray:
        return getattr(self.problem, name)[start:stop]

    def long_rows(self, length: int) -> np.ndarray:
        return np.flatnonzero(np.diff(self.problem.A.indptr) >= length)

    def names(self, axis: Axis, start: int, stop: int) -> list[str] | None:
        names = self.problem.row_names if axis == "row" else self.problem.column_names
        return None if names is None else list(names[start:stop])

    def fingerprint(self) -> str:
        return content_fingerprint(self)


def load(source: Source) -> Problem:
    """All of `source` in memory."""
    if isinstance(source, MemorySource):
        return source.problem
    rows, columns = source.rows, source.columns
    row_starts = source.row_starts(0, rows)
    entries = source.entries(0, source.nonzeros)
    index_type = sp.get_index_dtype(maxval=max(rows, columns, source.nonzeros))
    indices = np.asarray(entries.columns, index_type)
    problem = Problem(
        source.vector("c", 0, columns),
        sp.csr_array((entries.values, indices, row_starts.astype(index_type)), (rows, columns)),
        source.vector("row_lower", 0, rows),
        source.vector("row_upper", 0, rows),
        source.vector("lower", 0, columns),
        source.vector("upper", 0, columns),
        offset=source.offset,
        maximize=source.maximize,
        row_names=source_names(source, "row"),
        column_names=source_names(source, "column"),
    )
    problem.relaxed = source.relaxed
    return problem


def source_names(source: Source, axis: Axis) -> Names | None:
    """All the row or column names of `source`, or None where it has none."""
    held = getattr(getattr(source, "problem", None), f"{axis}_names", None)
    if held is not None:
        return Names.pack(held)
    count = source.rows if axis == "row" else source.columns
    if source.names(axis, 0, min(count, 1)) is None:
        return None
    return Names.pack(
        name
        for start in range(0, count, _NAMES_AT_ONCE)
        for name in source.names(axis, start, min(start + _NAMES_AT_ONCE, count)) or ()
    )


def content_fingerprint(source: Source) -> str:
    """A digest of every number, which is the same however the problem is stored."""
    digest = hashlib.sha256(
        repr(
            (int(source.rows), int(source.columns), float(source.offset), source.maximize)
        ).encode()
    )

    def add(size: int, read: Callable[[int, int], Iterable[np.ndarray]]) -> None:
        for start in range(0, size, _DIGEST_LENGTH):
            for array in read(start, min(start + _DIGEST_LENGTH, size)):
                digest.update(np.add(array, 0.0, dtype="<f8").data)  # which makes −0 into 0

    add(source.rows, lambda start, stop: [source.row_starts(start, stop)])
    add(source.nonzeros, source.entries)
    for name in get_args(VectorName):
        size = source.rows if name.startswith("row") else source.columns
        add(size, lambda start, stop, name=name: [source.vector(name, start, stop)])  # type: ignore[misc]
    return digest.hexdigest()
