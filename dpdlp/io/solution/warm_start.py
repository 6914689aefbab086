"""A point that the user brings, in any of its forms, as vectors that workers read in slices."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dpdlp.errors import InputError
from dpdlp.io.solution.fields import VECTOR_AXES
from dpdlp.io.solution.formats import open_solution
from dpdlp.io.solution.lazy import stored_vector
from dpdlp.io.solution.matching import matching_positions
from dpdlp.io.solution.names import read_names
from dpdlp.io.solution.vectors import ArrayVectors, Vectors
from dpdlp.problem.in_memory import chunks_on_host, on_host
from dpdlp.problem.labels import labelled
from dpdlp.problem.source import Source
from dpdlp.result import Result
from dpdlp.support.log import logger

POINT = ("x", "y", "dual_ray", "primal_ray")


class _Point:
    """Vectors gathered from several places, which refuse to hand out what is not finite."""

    def __init__(self, homes: Mapping[str, tuple[Vectors, str]], label: str, status: Any) -> None:
        self.homes = dict(homes)
        self.label = label
        self.sizes = {name: vectors.sizes[key] for name, (vectors, key) in homes.items()}
        self.attributes = {} if status is None else {"status": str(status)}

    def read(self, name: str, start: int, stop: int) -> np.ndarray:
        vectors, key = self.homes[name]
        return _finite(vectors.read(key, start, stop), name, self.label, start)


def open_point(value: Any, source: Source) -> Vectors:
    """Whichever of x, y and the two rays a `Result`, a solution path or `(x, y)` has.

    Sizes are checked against `source` at once, and so is finiteness for vectors in memory; the
    others are checked as they are read. The attribute `status` is there if `value` states one.
    """
    return _fitting(_opened(value, source)[0], source)


def open_warm_start(value: Any, source: Source) -> Vectors:
    """Like `open_point`, but by name where the problem has gained or lost rows or columns."""
    point, names = _opened(value, source)
    homes = {name: home for name, home in point.homes.items() if name in ("x", "y")}
    matched = set()
    for name in homes:
        axis, size = VECTOR_AXES[name], point.sizes[name]
        if len(own := names.get(axis, ())) != size or not size:
            continue
        if (positions := matching_positions(own, source, axis)) is not None:
            values = np.where(positions < 0, 0.0, point.read(name, 0, size)[positions])
            homes[name] = ArrayVectors({name: values}), name
            matched.add(name)
    # Columns that differ by name show that the problem has changed, so unnamed rows may have too.
    if (
        matched == {"x"}
        and not names.get("row")
        and point.sizes.get("y", source.rows) != source.rows
    ):
        logger.warning("the warm start's y is left out: it has another length, and no names")
        del homes["y"]
    return _fitting(_Point(homes, point.label, None), source)


def _opened(value: Any, source: Source) -> tuple[_Point, Mapping[str, Sequence[str]]]:
    homes: dict[str, tuple[Vectors, str]] = {}
    given: Mapping[str, Any] = {}
    names: Mapping[str, Sequence[str]] = {}
    if isinstance(value, str | os.PathLike):
        stored = open_solution(value, source)
        label, status = os.fsdecode(value), stored.attributes.get("status")
        names = read_names(stored, label)
        if isinstance(stored, ArrayVectors):
            given = stored.arrays
        else:
            homes = {name: (stored, name) for name in POINT if name in stored.sizes}
    elif isinstance(value, Result):
        label, status, given = "the given result", value.status, vars(value)
        names = value._names
    elif isinstance(value, tuple | list) and len(value) == 2:
        (x, columns), (y, rows) = map(labelled, value)
        label, status, given = "the given (x, y)", None, {"x": x, "y": y}
        names = {"column": columns or (), "row": rows or ()}
    else:
        raise InputError(
            "a warm start or solution is a Result, a path, or (x, y) with either one None, "
            f"not {type(value).__name__}"
        )
    for name in POINT:
        if (vector := given.get(name)) is not None:
            homes[name] = stored_vector(vector) or (_in_memory(vector, name, label), name)
    return _Point(homes, label, status), names


def _fitting(point: _Point, source: Source) -> _Point:
    for name, size in point.sizes.items():
        if size != (needed := source.size(VECTOR_AXES[name])):
            raise InputError(
                f"{name} in {point.label} has {size:,} entries, "
                f"but the problem has {needed:,} {VECTOR_AXES[name]}s"
            )
    return point


def _in_memory(vector: Any, name: str, label: str) -> ArrayVectors:
    vector = chunks_on_host(vector)
    lazy = _is_recipe(vector)
    try:
        if not lazy:
            vector = np.asarray(on_host(vector)).astype(np.float64, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{name} in {label} must hold real numbers") from None
    if vector.ndim != 1:
        raise InputError(f"{name} in {label} must be a vector, but has shape {vector.shape}")
    return ArrayVectors({name: vector if lazy else _finite(vector, name, label)})


def _is_recipe(vector: Any) -> bool:
    """Whether `vector` is a Dask array of which any worker can compute a slice by itself."""
    if not (hasattr(vector, "dask") and hasattr(vector, "chunks")) or np.isnan(vector.size):
        return False
    from distributed import futures_of

    return not futures_of(vector)


def _finite(values: np.ndarray, name: str, label: str, start: int = 0) -> np.ndarray:
    if not (finite := np.isfinite(values)).all():
        index = int(np.argmin(finite))
        raise InputError(f"{name}[{start + index}] in {label} is {values[index]}")
    return values


def is_in_memory(point: Vectors) -> bool:
    """Whether pickling a point from `open_point` would carry whole vectors along."""
    homes = point.homes.values() if isinstance(point, _Point) else [(point, "")]
    held = (vectors.arrays for vectors, _ in homes if isinstance(vectors, ArrayVectors))
    return any(isinstance(array, np.ndarray) for arrays in held for array in arrays.values())
