"""A result's vectors by name: as a DataFrame, or only the largest entries."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any

from dpdlp.errors import InputError
from dpdlp.result.notes import Conflict, Member

_NO_PANDAS = "results by name need pandas: pip install 'dask[dataframe]'"
_NAMES_AT_ONCE = 1 << 16


def named_frame(vectors: Mapping[str, Any], names: Sequence[str] | None) -> Any:
    """A pandas DataFrame of `vectors`, or a Dask one that reads nothing yet if any is lazy."""
    lengths = {len(vector) for vector in vectors.values()}
    if len(lengths) > 1:
        raise InputError(f"{' and '.join(vectors)} differ in length, so they make no table")
    if names is not None and {len(names)} != lengths:
        names = None
    lazy = next((vector for vector in vectors.values() if hasattr(vector, "dask")), None)
    try:
        if lazy is None:
            return _frame(vectors, names, 0)
        import dask.array as da
        import dask.dataframe as dd
        from dask import delayed
    except ImportError:
        raise InputError(_NO_PANDAS) from None

    blocks = {key: da.asarray(v).rechunk(lazy.chunks).to_delayed() for key, v in vectors.items()}
    starts = [0, *accumulate(lazy.chunks[0])]
    shared = None if names is None else delayed(names, traverse=False)
    parts = [
        delayed(_frame)({key: own[number] for key, own in blocks.items()}, shared, start)
        for number, start in enumerate(starts[:-1])
    ]
    meta = _frame(dict.fromkeys(vectors, lazy._meta), names, 0)
    divisions = (*starts[:-1], starts[-1] - 1) if names is None and starts[-1] else None
    return dd.from_delayed(parts, meta, divisions, verify_meta=False)


def conflict_frame(conflict: Conflict) -> Any:
    """See `Result.conflict`."""
    try:
        import pandas as pd
    except ImportError:
        raise InputError(_NO_PANDAS) from None
    labels: list[Any] = [m.position if m.name is None else m.name for m in conflict.members]
    is_text = all(isinstance(label, str) for label in labels)
    index = (_index(labels) if is_text else pd.Index(labels, dtype=object)).rename("name")
    records = list(map(_record, conflict.members))
    frame = pd.DataFrame(records, index, ["kind", "position", "side", "lower", "upper", "weight"])
    frame.attrs = {"rows": conflict.rows, "bounds": conflict.columns, "is_proof": conflict.is_proof}
    return frame


def _record(member: Member) -> tuple[Any, ...]:
    kind = "row" if member.axis == "row" else "bound"
    side = "lower" if member.weight > 0 else "upper" if member.weight < 0 else "both"
    return kind, member.position, side, member.lower, member.upper, member.weight


def _frame(vectors: Mapping[str, Any], names: Sequence[str] | None, start: int) -> Any:
    import pandas as pd

    stop = start + max(map(len, vectors.values()), default=0)
    if names is None:
        return pd.DataFrame(vectors, pd.RangeIndex(start, stop))
    batches = [
        _index(names[first : min(first + _NAMES_AT_ONCE, stop)])
        for first in range(start, stop, _NAMES_AT_ONCE)
    ]
    return pd.DataFrame(vectors, _index([]).append(batches).rename("name"))


def _index(names: Sequence[str]) -> Any:
    import pandas as pd

    try:
        return pd.Index(names, dtype=str)
    except UnicodeError:  # Arrow, which pandas keeps text in, holds only valid Unicode
        return pd.Index(names, dtype=object)


def largest(vector: Any, count: int, client: Any = None) -> list[tuple[int, float]]:
    """The positions and values of the `count` largest entries. A lazy vector stays in blocks."""
    import numpy as np

    if hasattr(vector, "dask"):
        import dask

        starts = accumulate(vector.chunks[0], initial=0)
        blocks = zip(vector.to_delayed(), starts, strict=False)
        tasks = [dask.delayed(_largest_in)(block, start, count) for block, start in blocks]
        found = dask.compute(*tasks, scheduler=client or "synchronous")
        positions, values = map(np.concatenate, zip(*found, strict=True))
    else:
        positions, values = _largest_in(vector, 0, count)
    order = np.lexsort((positions, -values))[:count]
    return list(zip(positions[order].tolist(), values[order].tolist(), strict=True))


def _largest_in(values: Any, start: int, count: int) -> tuple[Any, Any]:
    """Of equal entries, the first are taken. NaN is never among the largest."""
    import numpy as np

    known = values[~np.isnan(values)]
    least = -np.inf
    if len(known) > count:
        known.partition(-count)
        least = known[-count]
    above, equal = np.flatnonzero(values > least), np.flatnonzero(values == least)
    positions = np.concatenate([above, equal[:count]])
    return start + positions, values[positions]
