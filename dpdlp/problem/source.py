"""What the solver needs of a problem, wherever it lives: in memory or in a store."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
import scipy.sparse as sp

from dpdlp.problem.in_memory import Problem, checked
from dpdlp.problem.names import Names

VectorName = Literal["c", "lower", "upper", "row_lower", "row_upper"]
Axis = Literal["row", "column"]
AXES: tuple[Axis, Axis] = ("column", "row")
AXIS_OF: dict[VectorName, Axis] = {
    "c": "column",
    "lower": "column",
    "upper": "column",
    "row_lower": "row",
    "row_upper": "row",
}

_NAMES_AT_ONCE = 1 << 16
_DIGEST_LENGTH = 1 << 18  # a part of the checkpoint format


class Entries(NamedTuple):
    """Consecutive entries of the matrix in CSR order: global integer columns, float64 values."""

    columns: np.ndarray
    values: np.ndarray


class Source(ABC):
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
    held_names: Mapping[Axis, Sequence[str] | None] = {}  # those that are in memory

    @abstractmethod
    def row_starts(self, start: int, stop: int) -> np.ndarray:
        """The global CSR pointers `indptr[start : stop + 1]`, as int64."""

    @abstractmethod
    def entries(self, start: int, stop: int) -> Entries:
        """The entries at CSR positions `start:stop`, which may begin or end inside a row."""

    @abstractmethod
    def vector(self, name: VectorName, start: int, stop: int) -> np.ndarray:
        """A slice of the costs or of a bound, as float64."""

    def size(self, axis: Axis) -> int:
        return self.rows if axis == "row" else self.columns

    def long_rows(self, length: int) -> np.ndarray:
        """The rising indices of the rows with at least `length` entries."""
        return np.flatnonzero(np.diff(self.row_starts(0, self.rows)) >= length)

    def names(self, axis: Axis, start: int, stop: int) -> list[str] | None:
        """A slice of the row or column names, or None where the problem has none."""
        names = self.held_names.get(axis)
        return None if names is None else list(names[start:stop])

    def has_names(self, axis: Axis) -> bool:
        return self.names(axis, 0, 0) is not None

    def each_name(self, axis: Axis) -> Iterator[str]:
        """All the row or column names, if it has any, read a batch at a time."""
        size = self.size(axis)
        for start in range(0, size, _NAMES_AT_ONCE):
            yield from self.names(axis, start, min(start + _NAMES_AT_ONCE, size)) or ()

    def fingerprint(self) -> str:
        """A digest that changes whenever any number in the problem does.

        This one reads them all, and is the same however the problem is stored.
        """
        head = int(self.rows), int(self.columns), float(self.offset), self.maximize
        digest = hashlib.sha256(repr(head).encode())

        def add(size: int, read: Callable[[int, int], Iterable[np.ndarray]]) -> None:
            for start in range(0, size, _DIGEST_LENGTH):
                for array in read(start, min(start + _DIGEST_LENGTH, size)):
                    digest.update(np.add(array, 0.0, dtype="<f8").data)  # which makes −0 into 0

        add(self.rows, lambda start, stop: [self.row_starts(start, stop)])
        add(self.nonzeros, self.entries)
        for name, axis in AXIS_OF.items():
            add(self.size(axis), lambda start, stop, name=name: [self.vector(name, start, stop)])  # type: ignore[misc]
        return digest.hexdigest()


class MemorySource(Source):
    """A `Problem` as a `Source`. It may have been edited since it was made, so it is checked."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem = checked(problem)
        (self.rows, self.columns), self.nonzeros = problem.A.shape, int(problem.A.nnz)
        self.offset, self.maximize, self.relaxed = problem.offset, problem.maximize, problem.relaxed
        self.held_names = {"row": problem.row_names, "column": problem.column_names}

    def row_starts(self, start: int, stop: int) -> np.ndarray:
        return self.problem.A.indptr[start : stop + 1].astype(np.int64)

    def entries(self, start: int, stop: int) -> Entries:
        return Entries(self.problem.A.indices[start:stop], self.problem.A.data[start:stop])

    def vector(self, name: VectorName, start: int, stop: int) -> np.ndarray:
        return getattr(self.problem, name)[start:stop]


class SourceView(Source):
    """Reads through another source, but has the fingerprint of the numbers that it gives."""

    def __init__(self, source: Source) -> None:
        self._source, self.held_names = source, source.held_names
        self.rows, self.columns, self.nonzeros = source.rows, source.columns, source.nonzeros
        self.offset, self.maximize, self.relaxed = source.offset, source.maximize, source.relaxed

    def row_starts(self, start: int, stop: int) -> np.ndarray:
        return self._source.row_starts(start, stop)

    def entries(self, start: int, stop: int) -> Entries:
        return self._source.entries(start, stop)

    def vector(self, name: VectorName, start: int, stop: int) -> np.ndarray:
        return self._source.vector(name, start, stop)

    def long_rows(self, length: int) -> np.ndarray:
        return self._source.long_rows(length)

    def names(self, axis: Axis, start: int, stop: int) -> list[str] | None:
        return self._source.names(axis, start, stop)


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
        A=sp.csr_array((entries.values, indices, row_starts.astype(index_type)), (rows, columns)),
        **{name: source.vector(name, 0, source.size(axis)) for name, axis in AXIS_OF.items()},
        offset=source.offset,
        maximize=source.maximize,
        row_names=source_names(source, "row"),
        column_names=source_names(source, "column"),
    )
    problem.relaxed = source.relaxed
    return problem


def source_names(source: Source, axis: Axis) -> Names | None:
    """All the row or column names of `source`, or None where it has none."""
    if isinstance(held := source.held_names.get(axis), Names):
        return held
    return Names.pack(source.each_name(axis)) if source.has_names(axis) else None
