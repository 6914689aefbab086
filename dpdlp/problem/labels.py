"""Vectors that carry labels, such as a Series, which must not be read by position unawares."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dpdlp.errors import InputError
from dpdlp.support.log import logger


def labelled(values: Any) -> tuple[Any, list[Any] | None]:
    """The values of a Series, a one-column frame or a DataArray, in pandas or Dask, and its labels.

    A count from 0 is no labels. Anything else comes back as it is, with None.
    """
    is_lazy = hasattr(values, "to_dask_array") and hasattr(values, "index")
    if is_lazy:
        values = values.compute()
    if hasattr(values, "coords") and hasattr(values, "to_series") and values.ndim == 1:
        texts = [key for key, own in values.coords.items() if own.ndim and own.dtype.kind in "OUT"]
        if not values.indexes and len(texts) == 1:  # as the names in a `.zarr` solution are
            values = values.swap_dims({values.dims[0]: texts[0]})
        values = values.to_series() if values.indexes else values
    if not hasattr(values, "iloc"):
        return values, None
    if values.shape[1:] == (1,):
        values = values.iloc[:, 0]
    is_plain = values.ndim != 1 or _is_count(values.index) or (is_lazy and _recounts(values.index))
    return values, None if is_plain else values.index.tolist()


def aligned(vectors: Mapping[str, Any], A: Any, axis: str, names: Any) -> list[Any]:
    """One axis's vectors, each in the order of the `names`, or of a DataFrame A's labels."""
    orders: dict[str, Sequence[Any]] = {} if names is None else {f"{axis}_names": names}
    if (own := _matrix_labels(A, axis)) is not None:
        orders["A"] = own
        if names is not None and _order("A", own, f"{axis}_names", names) is not None:
            raise InputError(f"A has the {axis}_names in another order; reindex it")
    deciding, found = set(orders), []
    for name, given in vectors.items():
        values, labels = labelled(given)
        for other, known in orders.items() if labels else ():
            if (order := _order(name, labels or [], other, known)) is None:
                continue
            if other not in deciding:
                raise InputError(
                    f"{other} and {name} have the same labels in different orders; reindex one, "
                    f"or give {axis}_names in the order of A's {axis}s"
                )
            values, labels = values.iloc[order], list(known)
        if labels:
            orders[name] = labels
        found.append(values)
    return found


def _matrix_labels(A: Any, axis: str) -> list[Any] | None:
    if not hasattr(A, "iloc"):
        return None
    if axis == "row":
        return labelled(A.index.to_series())[1]
    return None if _is_count(A.columns) else A.columns.tolist()


def _order(name: str, labels: Sequence[Any], other: str, known: Sequence[Any]) -> list[int] | None:
    """Where each known label is among `labels`, or None if those can go by position."""
    if len(labels) != len(known) or list(labels) == list(known):
        return None
    places = {label: place for place, label in enumerate(labels)}
    order = [places.get(label, -1) for label in known]
    if all(place in (-1, own) for own, place in enumerate(order)):  # as when a few were renamed
        return None
    if len(set(order) - {-1}) == len(order):
        return order
    # Numbers that overlap are more often what is left of a count, after a table was filtered.
    if not isinstance(labels[max(order)], str):
        return None
    if len(places) < len(labels) or len(set(known)) < len(known):
        logger.warning("%s goes by position, as its labels or those of %s repeat", name, other)
        return None
    raise InputError(
        f"{name} shares labels with {other}, but lacks {known[order.index(-1)]!r:.80}; "
        "to go by position, give its .values"
    )


def _is_count(index: Any) -> bool:
    return type(index).__name__ == "RangeIndex" and (index.start, index.step) == (0, 1)


def _recounts(index: Any) -> bool:
    """Whether it counts from 0 again and again, as Dask's does in each partition of a file."""
    if index.name is not None or index.dtype.kind not in "iu" or index.is_unique:
        return False
    counts = np.asarray(index)
    return bool(((counts == 0) | (np.diff(counts, prepend=-1) == 1)).all())
