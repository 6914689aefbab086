"""PageRank by power iteration, which shares nothing with the LP solver."""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np
import scipy.sparse as sp

from dpdlp.errors import InputError
from dpdlp.files.folder import AnyPath
from dpdlp.files.remote import StorageOptions, using_storage
from dpdlp.io.computed_source import index_type, spans
from dpdlp.io.formats import open_source
from dpdlp.problem import Problem
from dpdlp.problem.source import Source
from dpdlp.support.log import report_stage

_ERROR = 1e-10  # in ℓ₁
_ROUNDING = 1e-14  # a step this short may be no shorter than the one before
_BLOCK_ENTRIES = 1 << 20
_KEPT_ENTRIES = 1 << 24  # 200 MB; the rest is read again in each iteration
_NOT_PAGERANK = "power_iteration needs a problem from pagerank or pagerank_from_edges"


class _Matrix:
    """Products with the first rows of a source."""

    def __init__(self, source: Source, rows: int) -> None:
        self.source = source
        self.indptr = source.row_starts(0, rows)
        self.kept: dict[int, tuple[int, sp.csr_array]] = {}

    def _blocks(self) -> Iterator[tuple[int, sp.csr_array]]:
        """Blocks with their first rows. Two blocks may each hold a part of the same row."""
        for start, stop in spans(0, int(self.indptr[-1]), _BLOCK_ENTRIES):
            block = self.kept.get(start) or self._read(start, stop)
            if stop <= _KEPT_ENTRIES:
                self.kept[start] = block
            yield block

    def _read(self, start: int, stop: int) -> tuple[int, sp.csr_array]:
        first = int(np.searchsorted(self.indptr, start, side="right")) - 1
        end = int(np.searchsorted(self.indptr, stop))
        indptr = self.indptr[first : end + 1].clip(start, stop) - start
        columns, values = self.source.entries(start, stop)
        arrays = (values, columns, indptr.astype(index_type(self.source.columns)))
        return first, sp.csr_array(arrays, shape=(end - first, self.source.columns))

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        product = np.zeros(len(self.indptr) - 1)
        for first, block in self._blocks():
            product[first : first + block.shape[0]] += block @ x
        return product


def power_iteration(
    problem: Problem | AnyPath, *, storage_options: StorageOptions = None
) -> np.ndarray:
    """The ranks that solve a PageRank LP, within 1e-10 in ℓ₁, one for each column of `problem`.

    A store is streamed, so memory follows the number of nodes.
    """
    with using_storage(storage_options):
        source = open_source(problem)
    columns = source.columns
    if columns == 0 or source.rows != columns + 1:
        raise InputError(f"{_NOT_PAGERANK}, which has one row more than it has columns")
    nodes = int(np.diff(source.row_starts(columns, columns + 1))[0])
    jumps = -source.vector("row_upper", 0, nodes)
    damping = 1 - jumps.sum()
    if columns - nodes > 1 or not 0 < damping < 1:
        raise InputError(f"{_NOT_PAGERANK}, and this one has other bounds or another last row")
    dangling, shares = source.entries(*source.row_starts(nodes, columns)[[0, -1]])
    matrix = _Matrix(source, nodes)

    x = np.full(columns, 1 / nodes)
    last_length = math.inf
    for iteration in count():
        report_stage("power iteration", iteration)
        x[nodes:] = (x[dangling[:-1]] * shares[:-1]).sum() / -shares[-1:]
        # Each step is at most `damping` times the last, which bounds the distance that is left.
        if last_length * damping <= _ERROR * (1 - damping):
            break
        step = matrix @ x + jumps  # the rows hold −xᵢ, so this is the change in the ranks
        length = float(np.abs(step).sum())
        if length <= _ROUNDING:
            break
        if not length <= damping * last_length + _ROUNDING:
            raise InputError(f"{_NOT_PAGERANK}, and on this one it does not converge")
        x[:nodes] += step
        last_length = length
    return x
