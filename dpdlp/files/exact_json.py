"""Values as strict JSON that gives every float back exactly, infinities and NaN included."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

_TAG = "$float"


def to_json(value: Any) -> Any:
    """`value` as dicts, lists, text and finite numbers. Tuples and arrays become lists."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else {_TAG: str(value)}
    if isinstance(value, np.generic | np.ndarray):
        return to_json(value.tolist())
    if isinstance(value, list | tuple):
        return [to_json(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): to_json(item) for key, item in value.items()}
    return value


def from_json(value: Any) -> Any:
    """The inverse of `to_json`."""
    if isinstance(value, list):
        return [from_json(item) for item in value]
    if not isinstance(value, dict):
        return value
    if value.keys() == {_TAG}:
        return float(value[_TAG])
    return {key: from_json(item) for key, item in value.items()}
