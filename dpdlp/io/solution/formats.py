"""Solution files, in the format that the path's suffix names: `.npz`, `.csv` or `.zarr`."""

import operator
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dpdlp.control.options import Options
from dpdlp.errors import InputError
from dpdlp.files.atomic import check_writable_file, refuse_overwriting
from dpdlp.files.drafts import check_writable_group
from dpdlp.files.folder import AnyPath
from dpdlp.files.remote import StorageOptions, using_storage
from dpdlp.io.computed_source import spans
from dpdlp.io.solution.conflict import CONFLICT, CONFLICT_VECTORS, conflict_names
from dpdlp.io.solution.csv_reader import read_csv
from dpdlp.io.solution.csv_writer import write_csv
from dpdlp.io.solution.fields import (
    OPTION_SCALARS,
    STORED_AXES,
    VECTOR_AXES,
    VERSION_FIELD,
    attributes_of,
    checked_scalars,
    result_from,
    stored_names,
    vectors_of,
)
from dpdlp.io.solution.lazy import lazy_array
from dpdlp.io.solution.names import ArrayNames, read_names, write_names
from dpdlp.io.solution.npz import read_npz, write_npz
from dpdlp.io.solution.vectors import (
    CHUNK_LENGTH,
    ArrayVectors,
    Vectors,
    VectorWriter,
    Written,
    ZarrVectors,
)
from dpdlp.problem.source import Source
from dpdlp.result import Result

_SUFFIXES = (".npz", ".csv", ".zarr")
_READ_AS_CSV = (".tsv", ".txt", ".csv.gz", ".csv.bz2", ".csv.xz", ".csv.zst")


def is_sharded(output: str | None) -> bool:
    """Whether the workers write this output themselves."""
    return output is not None and output.rstrip("/").lower().endswith(".zarr")


def check_output(path: AnyPath, *inputs: object) -> None:
    """Raise an `InputError` now if a solution could not, or must not, be written to `path`."""
    suffix = _suffix(path)
    refuse_overwriting(path, *inputs)
    if suffix == ".zarr":
        check_writable_group(path, VERSION_FIELD)
    else:
        check_writable_file(path)


def write_solution(
    result: Result, path: AnyPath, source: Source, *, options: Options | None = None
) -> None:
    """Write `result` from this process. `source` gives the names in a CSV file."""
    suffix, path = _suffix(path), os.fsdecode(path)
    if suffix == ".npz":
        write_npz(path, vectors_of(result), attributes_of(result, options), stored_names(result))
    elif suffix == ".csv":
        members = conflict_names(result._notes.conflict).get(CONFLICT)
        write_csv(path, vectors_of(result), attributes_of(result, options), source, members)
    else:
        publish_solution(begin_solution(path, {}), [], result, options=options)


def begin_solution(path: AnyPath, sizes: Mapping[str, int]) -> VectorWriter:
    """Start a `.zarr` solution that workers write in slices. `path` is not touched yet."""
    return VectorWriter(path, sizes, VERSION_FIELD, STORED_AXES)


def publish_solution(
    writer: VectorWriter,
    parts: Iterable[Written],
    result: Result,
    *,
    options: Options | None = None,
    delegate: Callable[[Callable[[], Any]], Any] = operator.call,
) -> Result:
    """Finish the solution, and return `result` with its vectors as lazy Dask arrays.

    Vectors that `result` has and `writer` lacks, such as a basis, are written too.
    `delegate` is that of `write_names`.
    """
    try:
        parts = list(parts)
        for name, vector in vectors_of(result).items():
            if name not in writer.sizes:
                writer.add(name, len(vector))
                slices = spans(0, len(vector), 16 * CHUNK_LENGTH)
                parts += writer.write(name, 0, (np.asarray(vector[a:b]) for a, b in slices))
        leads_to_names = write_names(writer, stored_names(result), delegate)
        stored = writer.commit(parts, attributes_of(result, options) | leads_to_names)
    except BaseException:
        writer.discard()
        raise
    held = {axis: own for axis, own in result._names.items() if not isinstance(own, ArrayNames)}
    vectors = {name: lazy_array(stored, name) for name in stored.sizes if hasattr(result, name)}
    names = read_names(stored, writer.label) | held
    names.pop(CONFLICT, None)
    return replace(result, **vectors, _names=names)


def read_solution(path: AnyPath, *, storage_options: StorageOptions = None) -> Result:
    """The `Result` in a `.npz`, `.csv` or `.zarr` solution.

    The vectors of a `.zarr` solution are lazy Dask arrays. Those of a CSV file are in the order
    of its lines. A file with vectors alone gets the status that they claim, unchecked.
    """
    with using_storage(storage_options):
        stored = open_solution(path)
        names = read_names(stored, os.fsdecode(path))
    if isinstance(stored, ArrayVectors):
        vectors = stored.arrays
    else:
        vectors = {name: lazy_array(stored, name) for name in stored.sizes if name in VECTOR_AXES}
        for name in stored.sizes.keys() & CONFLICT_VECTORS:
            vectors[name] = stored.read(name, 0, stored.sizes[name])
    return result_from(vectors, stored.attributes, names, os.fsdecode(path))


def recorded_options(path: AnyPath) -> dict[str, Any]:
    """Whichever of `tol`, `gap_tol` and `criterion` the solution at `path` records."""
    attributes = open_solution(path, with_vectors=False).attributes
    scalars = checked_scalars(attributes, os.fsdecode(path))
    return {name: scalars[name] for name in OPTION_SCALARS if name in scalars}


def open_solution(
    path: AnyPath, source: Source | None = None, *, with_vectors: bool = True
) -> Vectors:
    """The content of a solution file. Given `source`, a CSV file is matched to its names."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a solution must be a path, not {type(path).__name__}")
    path = os.fsdecode(path)
    stored: Vectors
    if path.lower().endswith(_READ_AS_CSV) or _suffix(path) == ".csv":
        stored = read_csv(path, source, with_vectors=with_vectors)
    elif _suffix(path) == ".npz":
        stored = read_npz(path, with_vectors=with_vectors)
    else:
        stored = ZarrVectors(path)
        if VERSION_FIELD not in stored.attributes:
            raise InputError(f"{path} is a checkpoint, not a solution")
    checked_scalars(stored.attributes, path)
    return stored


def _suffix(path: AnyPath) -> str:
    suffix = os.path.splitext(os.fsdecode(path).rstrip("/"))[1].lower()
    if suffix not in _SUFFIXES:
        raise InputError(f"the solution {os.fsdecode(path)} must end in .npz, .csv or .zarr")
    return suffix
