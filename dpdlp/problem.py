"""A linear program held in memory."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from dpdlp.errors import InputError

INFINITE_BOUND = 1e20


class Problem:
    """min (or max) cᵀx + offset with row_lower ≤ Ax ≤ row_upper and lower ≤ x ≤ upper.

    `A` is any SciPy sparse or dense array, and is kept as CSR with sorted, distinct columns
    in each row. Scalars broadcast. A bound of 1e20 or more is infinite. The caller's arrays are
    never modified. `relaxed` is true where a file's integer variables were read as continuous.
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
        self.A = _matrix(A)
        rows, columns = self.A.shape
        self.c = _vector("c", c, columns)
        if not np.isfinite(self.c).all():
            raise InputError(f"c[{np.argmin(np.isfinite(self.c))}] is infinite")
        self.row_lower = _bound("row_lower", row_lower, rows)
        self.row_upper = _bound("row_upper", row_upper, rows)
        self.lower = _bound("lower", lower, columns)
        self.upper = _bound("upper", upper, columns)
        self.offset = float(offset)
        self.maximize = bool(maximize)
        self.row_names = row_names
        self.column_names = column_names
        self.relaxed = False


def _matrix(A: Any) -> sp.csr_array:
    matrix = sp.csr_array(A, dtype=np.float64)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    if not np.isfinite(matrix.data).all():
        raise InputError("A holds a NaN or an infinite coefficient")
    return matrix


def _vector(name: str, values: ArrayLike, size: int) -> np.ndarray:
    vector = np.asarray(values, dtype=np.float64)
    if vector.shape not in ((), (size,)):
        raise InputError(f"{name} has shape {vector.shape}, but A needs ({size},)")
    if np.isnan(vector).any():
        raise InputError(f"{name} holds a NaN")
    return np.array(np.broadcast_to(vector, size))


def _bound(name: str, values: ArrayLike, size: int) -> np.ndarray:
    vector = _vector(name, values, size)
    vector[vector >= INFINITE_BOUND] = np.inf
    vector[vector <= -INFINITE_BOUND] = -np.inf
    return vector
