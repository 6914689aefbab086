"""A problem whose matrix is made a piece at a time, on its way to a file or into memory."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dpdlp.problem.source import AXIS_OF, Entries, Source, VectorName


class Piece(NamedTuple):
    """`size` consecutive entries of a matrix in CSR order, and the function that makes them."""

    size: int
    make: Callable[[], Entries]


def index_type(size: int) -> type[np.int32] | type[np.int64]:
    """The narrowest of SciPy's two index types that holds `size`."""
    return np.int32 if size < 2**31 else np.int64


def spans(start: int, stop: int, step: int) -> Iterator[tuple[int, int]]:
    """Cut `start:stop` into consecutive ranges of at most `step`."""
    return ((first, min(first + step, stop)) for first in range(start, stop, step))


def row_ranges(source: Source, rows: int, entries: int) -> Iterator[tuple[int, int]]:
    """Ranges of at most `rows` rows, each with at most `entries` entries unless it is one row."""
    start = 0
    while start < source.rows:
        indptr = source.row_starts(start, min(start + rows, source.rows))
        fitting = int(np.searchsorted(indptr, indptr[0] + entries, side="right")) - 1
        stop = start + max(fitting, 1)
        yield start, stop
        start = stop


def overlaps(edges: np.ndarray, start: int, stop: int) -> Iterator[tuple[int, int, int]]:
    """Each part between `edges` that shares something with `start:stop`, and its local range."""
    while start < stop:
        part = int(np.searchsorted(edges, start, side="right")) - 1
        base, end = int(edges[part]), min(int(edges[part + 1]), stop)
        yield part, start - base, end - base
        start = end


def join_entries(parts: Iterable[Entries], size: int, columns: int) -> Entries:
    """`size` entries in new arrays. Each part is let go of before the next is asked for."""
    joined, filled = Entries(np.empty(size, index_type(columns)), np.empty(size)), 0
    for part in parts:
        here = slice(filled, filled + len(part.values))
        joined.columns[here], joined.values[here] = part
        filled = here.stop
        del part
    return joined


def pointers(row_lengths: Sequence[ArrayLike]) -> np.ndarray:
    """The CSR pointers of rows whose lengths come in several arrays."""
    indptr = np.concatenate([[0], *row_lengths], dtype=np.int64)
    return np.cumsum(indptr, out=indptr)


class ComputedSource(Source):
    """A `Source` that holds one piece of its matrix at a time, for one thread to read in order.

    Scalars among `vectors` are broadcast, and take no memory. A function there makes the values
    from a start to a stop. Nothing is checked.
    """

    def __init__(
        self,
        indptr: np.ndarray,
        columns: int,
        pieces: Sequence[Piece],
        vectors: Mapping[VectorName, ArrayLike | Callable[[int, int], np.ndarray]],
        *,
        offset: float = 0.0,
        maximize: bool = False,
        relaxed: bool = False,
        row_names: Sequence[str] | None = None,
        column_names: Sequence[str] | None = None,
    ) -> None:
        self.rows, self.columns, self.nonzeros = len(indptr) - 1, columns, int(indptr[-1])
        self.offset, self.maximize, self.relaxed = offset, maximize, relaxed
        self._indptr = indptr
        self._pieces = pieces
        self._piece_starts = pointers([np.array([piece.size for piece in pieces], np.int64)])
        self._made: dict[int, Entries] = {}
        self._vectors = {
            name: values if callable(values) else np.broadcast_to(values, self.size(AXIS_OF[name]))
            for name, values in vectors.items()
        }
        self.held_names = {"row": row_names, "column": column_names}

    def row_starts(self, start: int, stop: int) -> np.ndarray:
        return self._indptr[start : stop + 1]

    def entries(self, start: int, stop: int) -> Entries:
        stop = min(stop, int(self._piece_starts[-1]))
        parts = (self._piece_entries(*span) for span in overlaps(self._piece_starts, start, stop))
        return join_entries(parts, max(stop - start, 0), self.columns)

    def _piece_entries(self, piece: int, start: int, stop: int) -> Entries:
        if piece not in self._made:
            self._made.clear()  # first, so that two pieces are never held together
            self._made[piece] = self._pieces[piece].make()
        return Entries(*(array[start:stop] for array in self._made[piece]))

    def vector(self, name: VectorName, start: int, stop: int) -> np.ndarray:
        values = self._vectors[name]
        if callable(values):
            return values(start, min(stop, self.size(AXIS_OF[name])))
        return values[start:stop].astype(np.float64)
