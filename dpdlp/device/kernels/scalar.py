"""Scalar functions that kernels share."""

import math
from typing import Any

from numba import extending, float64, int64
from numba.core.types import Integer

from dpdlp.support.jit import jitable


@jitable()
def clip(value: float, lower: float, upper: float) -> float:
    """The nearest point of [lower, upper]. A NaN stays one."""
    value = lower if value < lower else value
    return upper if value > upper else value


@jitable()
def finite(bound: float) -> float:
    """A bound, with infinities as 0."""
    return bound if abs(bound) < math.inf else 0.0


@jitable()
def allowed(multiplier: float, lower: float, upper: float) -> float:
    """A multiplier may be positive only on a finite lower bound, and negative on an upper one."""
    least = -math.inf if upper < math.inf else 0.0
    most = math.inf if lower > -math.inf else 0.0
    return clip(multiplier, least, most)


@jitable()
def unblocked(direction: float, lower: float, upper: float) -> float:
    """The part of a direction that runs into no finite bound."""
    least = 0.0 if lower > -math.inf else -math.inf
    most = 0.0 if upper < math.inf else math.inf
    return clip(direction, least, most)


@jitable()
def pressed(multiplier: float, lower: float, upper: float) -> float:
    """The bound that a multiplier of this sign belongs to, with infinities as 0."""
    return finite(lower if multiplier > 0 else upper)


@jitable()
def dual_prox(y: float, step: float, activity: float, lower: float, upper: float) -> float:
    """The proximal dual step, s·(proj[L,U](v) − v) with v = activity − y/s, without dividing."""
    return clip(0.0, y + step * (lower - activity), y + step * (upper - activity))


@jitable()
def size_bits(value: float) -> int:
    """An integer ordered as |value| is, or 0 for a NaN. Only maxima of integers vectorise."""
    return to_bits(abs(value) if value == value else 0.0)


@extending.intrinsic
def _cast_bits(_typing: Any, value: Any) -> Any:
    """A float's bits as an integer, or the reverse. NumPy's `view` takes far longer to compile."""
    given, due = (int64, float64) if isinstance(value, Integer) else (float64, int64)
    return due(given), lambda context, builder, _, arguments: builder.bitcast(
        arguments[0], context.get_value_type(due)
    )


# An intrinsic is called without its first parameter, which a type checker cannot follow.
to_bits: Any = _cast_bits
from_bits: Any = _cast_bits
