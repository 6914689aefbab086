"""A conflict in a solution file: a few scalars, and short vectors along an axis of its own.

Releases that know nothing of them pass them over, so they need no new format version.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dpdlp.errors import InputError
from dpdlp.result.notes import Conflict, Member

CONFLICT = "conflict"  # the axis
CONFLICT_SCALARS: dict[str, type] = {
    "conflict_kind": str,
    "conflict_rows": int,
    "conflict_columns": int,
    "conflict_is_proof": bool,
}
CONFLICT_VECTORS = [f"conflict_{f}" for f in ("is_row", "position", "weight", "lower", "upper")]


def conflict_scalars(conflict: Conflict | None) -> dict[str, Any]:
    held = CONFLICT_SCALARS if conflict else {}
    return {name: getattr(conflict, name.removeprefix("conflict_")) for name in held}


def conflict_vectors(conflict: Conflict | None) -> dict[str, np.ndarray]:
    if conflict is None:
        return {}
    table = [(m.axis == "row", m.position, m.weight, m.lower, m.upper) for m in conflict.members]
    return dict(zip(CONFLICT_VECTORS, np.array(table, float).reshape(-1, 5).T, strict=True))


def conflict_names(conflict: Conflict | None) -> dict[str, Sequence[str]]:
    """The members' names, which are empty for those that have none."""
    names = [member.name or "" for member in conflict.members] if conflict else []
    return {CONFLICT: names} if any(names) else {}


def conflict_from(
    vectors: Mapping[str, Any], scalars: Mapping[str, Any], names: Sequence[str] | None, path: str
) -> Conflict | None:
    """The conflict in a file, unless it has none or an edit has taken a part away."""
    if CONFLICT_SCALARS.keys() - scalars.keys() or CONFLICT_VECTORS - vectors.keys():
        return None
    columns = [vectors[name].tolist() for name in CONFLICT_VECTORS]
    labels = names[:] if names else [""] * len(columns[0])
    try:
        members = tuple(
            Member("row" if is_row else "column", int(position), weight, low, high, name or None)
            for is_row, position, weight, low, high, name in zip(*columns, labels, strict=True)
        )
    except (ValueError, OverflowError):
        raise InputError(f"{path} is damaged: its conflict is malformed") from None
    kind, *counts = (scalars[name] for name in CONFLICT_SCALARS)
    return Conflict(kind, members, *counts) if members else None
