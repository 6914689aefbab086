"""A `Result` as named vectors and plain values, which is what every solution format holds."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from dpdlp.control.options import Options
from dpdlp.errors import InputError
from dpdlp.io.solution.conflict import (
    CONFLICT,
    CONFLICT_SCALARS,
    CONFLICT_VECTORS,
    conflict_from,
    conflict_names,
    conflict_scalars,
    conflict_vectors,
)
from dpdlp.io.solution.vectors import check_version
from dpdlp.problem.source import Axis
from dpdlp.result import Basis, Progress, Result, Status
from dpdlp.result.notes import Notes

VERSION = 1
VERSION_FIELD = "dpdlp_solution"
VECTOR_AXES: dict[str, Axis] = {
    "x": "column",
    "reduced_costs": "column",
    "primal_ray": "column",
    "basis_columns": "column",
    "y": "row",
    "dual_ray": "row",
    "basis_rows": "row",
}
STORED_AXES: dict[str, str] = {**VECTOR_AXES, **dict.fromkeys(CONFLICT_VECTORS, CONFLICT)}
RESULT_SCALARS: dict[str, type] = {
    "status": Status,
    "objective": float,
    "dual_objective": float,
    "primal_residual": float,
    "dual_residual": float,
    "gap": float,
    "max_violation": float,
    "iterations": int,
    "kkt_passes": int,
    "solve_time": float,
    "relaxed": bool,
}
# What the solve was asked for, so that `dpdlp verify` can apply the same test.
OPTION_SCALARS: dict[str, type] = {"tol": float, "gap_tol": float, "criterion": str}
SCALARS = {VERSION_FIELD: int, **RESULT_SCALARS, **OPTION_SCALARS, **CONFLICT_SCALARS}
HISTORY_FIELDS: dict[str, Any] = {field.name: field.type for field in fields(Progress)}


def vectors_of(result: Result) -> dict[str, Any]:
    """The vectors that `result` has, under their names in a file."""
    vectors = {name: getattr(result, name, None) for name in VECTOR_AXES}
    if result.basis is not None:
        vectors |= {"basis_columns": result.basis.columns, "basis_rows": result.basis.rows}
    vectors |= conflict_vectors(result._notes.conflict)
    return {name: vector for name, vector in vectors.items() if vector is not None}


def stored_names(result: Result) -> dict[str, Sequence[str]]:
    """The names along each axis of those vectors that has any."""
    return {**result._names, **conflict_names(result._notes.conflict)}


def scalars_of(result: Result) -> dict[str, Any]:
    """The scalar fields of `result`, as plain Python values."""
    scalars = {name: kind(getattr(result, name)) for name, kind in RESULT_SCALARS.items()}
    return scalars | {"status": str(result.status)}


def attributes_of(result: Result, options: Options | None) -> dict[str, Any]:
    """All but the vectors. `history` is a list of values for each field of `Progress`."""
    asked = {name: getattr(options, name, None) for name in OPTION_SCALARS}
    return {
        VERSION_FIELD: VERSION,
        **scalars_of(result),
        **{name: value for name, value in asked.items() if value is not None},
        **conflict_scalars(result._notes.conflict),
        "history": {
            name: [kind(getattr(record, name)) for record in result.history]
            for name, kind in HISTORY_FIELDS.items()
        },
    }


def checked_scalars(attributes: Mapping[str, Any], path: str) -> dict[str, Any]:
    """The known scalars among a file's `attributes`, each as its own type."""
    check_version(path, attributes.get(VERSION_FIELD, VERSION), VERSION)
    scalars = {}
    for name in SCALARS.keys() & attributes.keys():
        try:
            scalars[name] = SCALARS[name](attributes[name])
        except (ValueError, TypeError, OverflowError):
            raise InputError(f"{path}: {name} cannot be {attributes[name]!r:.40}") from None
    return scalars


def result_from(
    vectors: Mapping[str, Any],
    attributes: Mapping[str, Any],
    names: Mapping[str, Sequence[str]],
    path: str,
) -> Result:
    """The `Result` in a file. Without a status, it is the one that the vectors claim."""
    scalars = checked_scalars(attributes, path)
    known = {name: scalars[name] for name in RESULT_SCALARS.keys() & scalars.keys()}
    known.setdefault("status", _claim(vectors))
    known |= {name: vectors[name] for name in VECTOR_AXES.keys() & vectors.keys()}
    columns, rows = (known.pop(f"basis_{axis}", None) for axis in ("columns", "rows"))
    if columns is not None or rows is not None:
        parts = (np.empty(0) if part is None else part for part in (columns, rows))
        known["basis"] = Basis(*(part.astype(np.int8) for part in parts))
    if history := attributes.get("history"):
        try:
            values = (map(kind, history[name]) for name, kind in HISTORY_FIELDS.items())
            known["history"] = [Progress(*record) for record in zip(*values, strict=True)]
        except (LookupError, TypeError, ValueError, OverflowError):
            raise InputError(f"{path} is damaged: its history is malformed") from None
    conflict = conflict_from(vectors, scalars, names.get(CONFLICT), path)
    notes = Notes(conflict, tol=scalars.get("tol"), gap_tol=scalars.get("gap_tol"))
    own_names = {axis: own for axis, own in names.items() if axis != CONFLICT}
    return Result(**known, _names=own_names, _notes=notes)


def _claim(vectors: Mapping[str, Any]) -> Status:
    if "dual_ray" in vectors:
        return Status.INFEASIBLE
    if "primal_ray" in vectors:
        return Status.UNBOUNDED if "x" in vectors else Status.INFEASIBLE_OR_UNBOUNDED
    return Status.OPTIMAL
