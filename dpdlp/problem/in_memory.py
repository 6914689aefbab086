"""A linear program held in memory."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from numbers import Number
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from dpdlp.errors import InputError
from dpdlp.problem.labels import aligned
from dpdlp.problem.names import Names

INFINITE_BOUND = 1e20


class Problem:
    """min (or max) cᵀx + offset with row_lower ≤ Ax ≤ row_upper and lower ≤ x ≤ upper.

    `A` is any SciPy sparse or dense array, and is kept as CSR with sorted, distinct columns
    in each row; a float64 matrix already in that form is shared, not copied. Scalars broadcast.
    A bound of 1e20 or more is infinite. The caller's arrays are never modified. `relaxed` is true
    where a file's integer variables were read as continuous. A Series whose labels are the names,
    or those of a DataFrame `A`, is put in their order.

    Raises `InputError` for a wrong shape, a NaN, an infinite coefficient, or anything but real
    numbers. Crossed bounds are accepted: such a problem is infeasible.

    The attributes may be edited, in place or by assigning whatever the constructor takes. They
    are converted and checked again each time the problem is used.
    """

    def __init__(
        self,
        c: ArrayLike,
        A: Any,
        row_lower: ArrayLike,
        row_upper: ArrayLike,
        lower: ArrayLike = 0,
        upper: ArrayLike = np.inf,
        *,
        offset: float = 0,
        maximize: bool = False,
        row_names: Sequence[str] | None = None,
        column_names: Sequence[str] | None = None,
    ) -> None:
        self.A, self.offset, self.maximize = A, offset, maximize
        self.row_names, self.column_names = row_names, column_names
        self.relaxed = False
        self._convert(c, row_lower, row_upper, lower, upper, copy=True)

    def _convert(
        self, c: Any, row_lower: Any, row_upper: Any, lower: Any, upper: Any, *, copy: bool
    ) -> None:
        table, self.A = self.A, as_matrix(self.A)
        rows, columns = self.A.shape
        self.row_names = _names("row_names", self.row_names, rows, "rows")
        self.column_names = _names("column_names", self.column_names, columns, "columns")
        by_column = {"c": c, "lower": lower, "upper": upper}
        by_row = {"row_lower": row_lower, "row_upper": row_upper}
        c, lower, upper = aligned(by_column, table, "column", self.column_names)
        row_lower, row_upper = aligned(by_row, table, "row", self.row_names)
        self.c = checked_vector("c", c, columns, copy)
        self.row_lower = checked_vector("row_lower", row_lower, rows, copy)
        self.row_upper = checked_vector("row_upper", row_upper, rows, copy)
        self.lower = checked_vector("lower", lower, columns, copy)
        self.upper = checked_vector("upper", upper, columns, copy)
        self.offset = _offset(self.offset)
        self.maximize = _flag("maximize", self.maximize)
        self.relaxed = _flag("relaxed", self.relaxed)

    def _summary(self) -> dict[str, str]:
        rows, columns = self.A.shape
        return {
            "sense": "maximize" if self.maximize else "minimize",
            "rows": f"{rows:,}",
            "columns": f"{columns:,}",
            "nonzeros": f"{self.A.nnz:,}",
        }

    def __repr__(self) -> str:
        try:
            problem = checked(self)
        except InputError as error:
            return f"<Problem: {error}>"
        sizes = "{sense}, {rows} rows, {columns} columns, {nonzeros} nonzeros"
        return f"<Problem: {sizes.format(**problem._summary())}{', relaxed' * problem.relaxed}>"

    def _repr_html_(self) -> str:
        from html import escape

        try:
            problem = checked(self)
        except InputError:
            return escape(repr(self))
        facts = problem._summary()
        for axis, names in (("row", problem.row_names), ("column", problem.column_names)):
            if names:
                facts[f"{axis} names"] = ", ".join(names[:3]) + ", …" * (len(names) > 3)
        if problem.relaxed:
            facts["relaxed"] = "integer variables are continuous"
        cells = (f"<tr><th>{key}</th><td>{escape(fact)}</td></tr>" for key, fact in facts.items())
        return f"<table><caption>Problem</caption>{''.join(cells)}</table>"


def checked(problem: Problem) -> Problem:
    """What the constructor makes of the attributes as they are now, after any edits.

    `problem` is left as it is, and shares with the result each array that needs no conversion.
    """
    p = Problem.__new__(Problem)
    for name in ("A", "offset", "maximize", "relaxed", "row_names", "column_names"):
        setattr(p, name, getattr(problem, name))
    bounds = problem.row_lower, problem.row_upper, problem.lower, problem.upper
    p._convert(problem.c, *bounds, copy=False)
    return p


def mark_infinite(bounds: np.ndarray) -> np.ndarray:
    """`bounds`, changed in place so that those of 1e20 or more are infinite."""
    bounds[bounds >= INFINITE_BOUND] = np.inf
    bounds[bounds <= -INFINITE_BOUND] = -np.inf
    return bounds


def _all_finite(values: np.ndarray) -> bool:
    """Needs no mask as long as `values`, since a NaN carries through min and max."""
    return bool(np.isfinite([values.min(initial=0), values.max(initial=0)]).all())


def _element(name: str, index: tuple[Any, ...]) -> str:
    return f"{name}[{', '.join(map(str, index))}]" if index else name


def on_host(values: Any) -> Any:
    """A CuPy array or sparse matrix as a NumPy or SciPy one, and anything else as it is."""
    if (lazy := chunks_on_host(values)) is not values:
        return lazy.compute()
    return values.get() if _is_cupy(values) else values


def chunks_on_host(values: Any) -> Any:
    """A Dask array of CuPy chunks as one that copies each to the host, and anything else as is."""
    empty: Any = getattr(values, "_meta", None)
    return values.map_blocks(on_host, meta=empty.get()) if _is_cupy(empty) else values


def _is_cupy(values: Any) -> bool:
    """Importing CuPy is slow, so its arrays are told by a `get` that is not a mapping's."""
    kind = type(values)
    return hasattr(kind, "get") and not hasattr(kind, "keys") and hasattr(values, "shape")


def as_reals(name: str, values: Any) -> np.ndarray:
    """`values` as dense float64. NumPy alone would parse strings, and turn None into NaN."""
    values = on_host(values)
    if sp.issparse(values):
        return _real_entries(name, values).toarray()
    if np.ma.is_masked(values):
        index = tuple(np.argwhere(np.ma.getmaskarray(values))[0])
        raise InputError(f"{_element(name, index)} is masked, and has no value")
    try:
        array = np.asarray(values)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} is not a rectangular array of numbers") from error
    if array.dtype.kind == "c":
        raise InputError(f"{name} is complex, but only real numbers are allowed")
    if array.dtype.kind not in "biuf":
        objects = np.asarray(values, object) if array.dtype.kind in "SU" else array
        for index, value in np.ndenumerate(objects):
            if not isinstance(value, Number | np.bool_) or isinstance(value, complex):
                is_bound = name.endswith(("lower", "upper"))
                hint = "; for no bound, use inf or -inf" * (value is None and is_bound)
                kind = "None" if value is None else f"of type {type(value).__name__}"
                raise InputError(f"{_element(name, index)} is {kind}, not a real number{hint}")
    try:
        with np.errstate(over="ignore"):
            return array.astype(np.float64, copy=False)
    except (OverflowError, ValueError, TypeError) as error:
        raise InputError(f"{name} holds a number that does not fit a float: {error}") from error


def as_matrix(A: Any, name: str = "A") -> sp.csr_array:
    """Any matrix as finite float64 CSR, with sorted columns and repeated entries summed.

    Every way in uses this. `A` is never modified, and is shared if it has that form already.
    """
    A = on_host(A)
    if not sp.issparse(A):
        A = as_reals(name, A)
    if A.ndim != 2:
        raise InputError(f"{name} has shape {A.shape}, but needs two dimensions: rows and columns")
    matrix = _checked_csr(name, A) if sp.issparse(A) else sp.csr_array(A)
    if not matrix.has_canonical_format:
        matrix = matrix.copy() if A.format == "csr" else matrix
        matrix.sum_duplicates()
    if not _all_finite(matrix.data):
        place = np.argmin(np.isfinite(matrix.data))
        row = np.searchsorted(matrix.indptr, place, side="right") - 1
        fault = "NaN" if np.isnan(matrix.data[place]) else "infinite"
        raise InputError(f"{name}[{row}, {matrix.indices[place]}] is {fault}")
    return matrix


@contextmanager
def _malformed_as_input_error(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} is a malformed sparse array: {error}") from error


def _real_entries(name: str, sparse: Any) -> sp.coo_array:
    """Floats come before any sum of repeated entries, which could overflow a small integer."""
    with _malformed_as_input_error(name):
        entries = sparse.tocoo()
        return sp.coo_array((as_reals(name, entries.data), entries.coords), sparse.shape)


def _checked_csr(name: str, A: Any) -> sp.csr_array:
    """A new CSR object for `A`, which remembers nothing of the order that `A` once had.

    SciPy's compiled code trusts index arrays, so they are checked first.
    """
    if A.format not in ("csr", "csc"):
        return _real_entries(name, A).tocsr()
    with _malformed_as_input_error(name):
        layout = sp.csr_array if A.format == "csr" else sp.csc_array
        arrays = (as_reals(name, A.data), np.asarray(A.indices), np.asarray(A.indptr))
        for part, indices in zip(("indices", "indptr"), arrays[1:], strict=True):
            if indices.dtype.kind not in "iu":
                raise ValueError(f"{part} holds {indices.dtype}, not integers")
        matrix = layout(tuple(map(np.ascontiguousarray, arrays)), A.shape)
        if (falls := matrix.indptr[1:] < matrix.indptr[:-1]).any():
            raise ValueError(f"indptr[{np.argmax(falls) + 1}] falls")
        indices, limit = matrix.indices, A.shape[A.format == "csr"]
        if len(indices) and not 0 <= indices.min() <= indices.max() < limit:
            place = np.argmax((indices < 0) | (indices >= limit))
            raise ValueError(f"indices[{place}] is {indices[place]}, outside its shape {A.shape}")
    return matrix.tocsr()


def checked_values(name: str, values: Any, start: int = 0, label: str = "") -> np.ndarray:
    """Some of the costs `c`, which must be finite, or of the bounds of this name, from `start` on.

    An error names the position of the first wrong value, or else `label`.
    """
    values = as_reals(name, values)
    if (wrong := ~np.isfinite(values) if name == "c" else np.isnan(values)).any():
        first = int(np.argmax(wrong))
        label = label or (f"{name}[{start + first}]" if values.ndim else name)
        raise InputError(f"{label} is {'NaN' if np.isnan(values.flat[first]) else 'infinite'}")
    return values


def checked_vector(name: str, values: Any, size: int, copy: bool = True) -> np.ndarray:
    """The costs `c`, or the bounds of this name, as a problem holds them."""
    vector = as_reals(name, values)
    if vector.shape not in ((), (size,)):
        axis = "rows" if name.startswith("row") else "columns"
        raise InputError(
            f"{name} has shape {vector.shape}, but A has {size} {axis}, so it needs ({size},)"
        )
    checked_values(name, vector)
    must_mark = name != "c" and _has_huge_finite(vector)
    if copy or must_mark or not vector.ndim or not vector.flags.carray:
        vector = np.array(np.broadcast_to(vector, size))
    return mark_infinite(vector) if must_mark else vector


def _has_huge_finite(bounds: np.ndarray) -> bool:
    is_huge = (bounds >= INFINITE_BOUND) | (bounds <= -INFINITE_BOUND)
    return bool((is_huge & np.isfinite(bounds)).any())


def _flag(name: str, value: Any) -> bool:
    if not (isinstance(value, int | np.bool_ | np.integer) and value in (0, 1)):
        raise InputError(f"{name} is True or False, not {value!r}")
    return bool(value)


def _offset(offset: Any) -> float:
    value = as_reals("offset", offset)
    if value.shape or not np.isfinite(value):
        raise InputError(f"offset is one finite number, not {value}")
    return float(value)


def _names(name: str, names: Any, size: int, axis: str) -> Sequence[str] | None:
    if names is None:
        return None
    if isinstance(names, str | bytes | set | frozenset) or not np.iterable(names):
        raise InputError(f"{name} is a list of strings, not {type(names).__name__}")
    if not isinstance(names, Names):
        names = names.tolist() if isinstance(names, np.ndarray) else list(names)
        for index, entry in enumerate(names):
            if not isinstance(entry, str):
                raise InputError(f"{name}[{index}] is of type {type(entry).__name__}, not a string")
    if len(names) != size:
        raise InputError(f"{name} has {len(names)} names, but A has {size} {axis}")
    return names
