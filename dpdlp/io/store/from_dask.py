"""A problem built on the cluster: workers write Dask collections into a store."""

import os
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from dpdlp.errors import InputError
from dpdlp.files.folder import AnyPath, Folder
from dpdlp.files.remote import StorageOptions, using_storage
from dpdlp.io.store import triplets
from dpdlp.io.store.job import StoreJob
from dpdlp.io.store.manifest import Block, Manifest
from dpdlp.io.store.writer import CHUNK_LENGTH, ArrayWriter, create_array, new_store, write_matrix
from dpdlp.problem import Problem
from dpdlp.problem.in_memory import as_matrix, as_reals, checked_values, chunks_on_host
from dpdlp.support.log import logger


def from_dask(
    c: Any,
    A: Any,
    row_lower: Any,
    row_upper: Any,
    lower: Any = 0,
    upper: Any = np.inf,
    *,
    store: AnyPath,
    shape: tuple[int, int] | None = None,
    offset: float = 0,
    maximize: bool = False,
    client: Any = None,
    storage_options: StorageOptions = None,
) -> str:
    """Write a problem from Dask collections into `store`, and return that path for `solve`.

    `A` is a list of delayed or future SciPy row blocks, or a Dask DataFrame with the columns
    `row`, `column` and `value`, in any order and with duplicates summed. Vectors are scalars,
    NumPy arrays or Dask arrays. Without `shape`, the sizes come from the blocks, or else from the
    vectors, or else from the largest indices. Lazy data never passes through this process, so the
    workers of `client` (by default the current one, or else local threads) must all see `store`.
    """
    objective = Problem(0, np.empty((0, 0)), 0, 0, offset=offset, maximize=maximize)
    given = {"c": c, "lower": lower, "upper": upper, "row_lower": row_lower, "row_upper": row_upper}
    vectors = {name: _as_vector(name, values) for name, values in given.items()}
    is_frame = _is_frame(A)
    client = client or _default_client([] if is_frame else A)
    with using_storage(storage_options), new_store(store) as draft:
        job = StoreJob(draft.folder, draft.label, client)
        sizes = _Sizes(shape)
        vector_tasks = []
        for name, vector in vectors.items():
            if vector.ndim:
                sizes.agree_on(_axis(name), len(vector), f"{name} has {len(vector)} values")
                vector_tasks += _write_vector(job, name, vector)
        # One graph, so that whatever the matrix and the vectors share is computed once.
        blocks = (_write_frame if is_frame else _write_blocks)(job, A, sizes, vector_tasks)
        for name, vector in vectors.items():
            if not vector.ndim:
                _write_vector(job, name, np.broadcast_to(vector, sizes[_axis(name)]))
        manifest = Manifest(sizes["columns"], objective.maximize, False, False, False, blocks)
        draft.finish(manifest, objective.offset)
    return os.fspath(store)


def _axis(vector_name: str) -> str:
    return "rows" if vector_name.startswith("row") else "columns"


def _is_frame(A: Any) -> bool:
    if isinstance(A, list | tuple):
        return False
    if not hasattr(A, "to_delayed") or not hasattr(A, "columns"):
        raise InputError(
            "A must be a list of delayed or future row blocks, or a Dask DataFrame, "
            f"not {type(A).__module__}.{type(A).__name__}"
        )
    if not set(triplets.FIELDS) <= set(A.columns):
        raise InputError(f"A needs the columns row, column and value, but has {list(A.columns)}")
    return True


def _as_vector(name: str, values: Any) -> Any:
    """A NumPy or Dask array of a known length, or a NumPy scalar."""
    _warn_of_labels(name, values)
    if hasattr(values, "to_dask_array"):
        values = values.to_dask_array(lengths=True)
    values = chunks_on_host(values)
    if not hasattr(values, "dask") or not hasattr(values, "rechunk"):
        values = as_reals(name, values)
    elif np.isnan(values.size):
        values = values.copy().compute_chunk_sizes()
    if values.ndim > 1:
        raise InputError(f"{name} has shape {values.shape}, but must be a scalar or a vector")
    return values if values.ndim else checked_values(name, np.asarray(values))


def _warn_of_labels(name: str, values: Any) -> None:
    """Grouping names a Series's index and may shuffle it, and Dask sorts one of text."""
    index = getattr(values, "index", None)
    if index is None or not hasattr(index, "dtype"):
        return
    if hasattr(index, "dask"):
        is_doubtful = index.dtype.kind not in "iu" or (index.name and not values.known_divisions)
    else:
        is_doubtful = index.name and index.dtype.kind in "iu" and not index.is_monotonic_increasing
    if is_doubtful:
        logger.warning(
            "%s is read by position, and its index is ignored; if that holds the numbers of the "
            "%s, sort by it first",
            name,
            _axis(name),
        )


def _default_client(blocks: Sequence[Any]) -> Any:
    from distributed import Future, get_client

    for block in blocks:
        if isinstance(block, Future):
            return block.client
    with suppress(ValueError):
        return get_client()
    return None


class _Sizes(dict[str, int]):
    """The numbers of rows and columns, which everything that knows one must agree on."""

    def __init__(self, shape: Any) -> None:
        self._evidence: dict[str, str] = {}
        if shape is None:
            return
        given = np.asarray(shape)
        if given.shape != (2,) or given.dtype.kind not in "iu" or given.min() < 0:
            raise InputError(f"shape must be the numbers of rows and columns, not {shape!r}")
        for axis, size in zip(("rows", "columns"), given.tolist(), strict=True):
            self.agree_on(axis, size, f"shape gives {size} {axis}")

    def agree_on(self, axis: str, size: int, evidence: str) -> None:
        self._evidence.setdefault(axis, evidence)
        if self.setdefault(axis, int(size)) != size:
            raise InputError(f"{evidence}, but {self._evidence[axis]}")


def _write_vector(job: StoreJob, name: str, vector: Any) -> list[Any]:
    """Write a NumPy vector now, or return the tasks that write a Dask one."""
    array = job.here(create_array, job.folder, name, len(vector), np.float64)
    write = partial(_write_chunk, array, name)
    if isinstance(vector, np.ndarray):
        job.here(array.fill, lambda start, stop: checked_values(name, vector[start:stop], start))
        return []
    chunks = vector.rechunk(CHUNK_LENGTH, method="tasks").to_delayed(optimize_graph=False)
    return [
        job.task(f"write-{name}", number, write, number * CHUNK_LENGTH, chunk)
        for number, chunk in enumerate(chunks)
    ]


def _write_chunk(array: ArrayWriter, name: str, start: int, values: Any) -> None:
    if np.shape(values) != (min(CHUNK_LENGTH, array.array.length - start),):
        raise InputError(f"the chunks of {name} do not have the lengths that its Dask array states")
    array.write_chunk(start, checked_values(name, values, start))


def _write_blocks(job: StoreJob, A: Sequence[Any], sizes: _Sizes, others: list[Any]) -> list[Block]:
    tasks = [
        job.task("write-block", number, partial(_check_and_write, job.folder, number), block)
        for number, block in enumerate(A)
    ]
    written = job.run("writing", tasks + others)[: len(tasks)]
    for number, (_, columns) in enumerate(written):
        sizes.agree_on("columns", columns, f"block {number} of A has {columns} columns")
    rows = sum(block.rows for block, _ in written)
    sizes.agree_on("rows", rows, f"the blocks of A have {rows} rows")
    if "columns" not in sizes:
        raise InputError("A has no blocks, so shape must give the number of columns")
    return [block for block, _ in written]


def _check_and_write(folder: Folder, number: int, block: Any) -> tuple[Block, int]:
    try:
        matrix = as_matrix(block)
    except InputError as error:
        raise InputError(f"in block {number} of A, {error}") from None
    return write_matrix(folder, number, matrix), matrix.shape[1]


def _write_frame(job: StoreJob, A: Any, sizes: _Sizes, others: list[Any]) -> list[Block]:
    scratch = job.folder.sub("runs")
    job.here(scratch.create)
    tasks = [
        job.task("sort-partition", number, partial(triplets.write_run, scratch, number), partition)
        for number, partition in enumerate(A[list(triplets.FIELDS)].to_delayed())
    ]
    runs = job.run("sorting", tasks + others)[: len(tasks)]
    for axis in ("rows", "columns"):
        needed = max(getattr(run, axis) for run in runs)
        if needed > sizes.setdefault(axis, needed):
            raise InputError(
                f"A has an entry in {axis[:-1]} {needed - 1}, but the problem has "
                f"{sizes[axis]} {axis}, counted from 0"
            )
    merge = partial(triplets.merge_runs, scratch, job.folder, sizes["columns"])
    tasks = [
        job.task("write-block", number, partial(merge, number, rows, stretches))
        for number, (rows, stretches) in enumerate(triplets.plan_blocks(runs, sizes["rows"]))
    ]
    blocks = job.run("writing", tasks)
    scratch.remove()
    return blocks
