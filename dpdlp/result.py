"""What a solve returns."""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any


class Status(StrEnum):
    """How a solve ended. The first three are claims about the user's own problem."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    INFEASIBLE_OR_UNBOUNDED = "infeasible_or_unbounded"
    TIME_LIMIT = "time_limit"
    ITERATION_LIMIT = "iteration_limit"
    INTERRUPTED = "interrupted"
    NUMERICAL_ERROR = "numerical_error"


@dataclass(frozen=True)
class Progress:
    """The state of a solve at one check. The three errors are relative."""

    iterations: int
    kkt_passes: int
    seconds: float
    objective: float
    dual_objective: float
    primal_residual: float
    dual_residual: float
    gap: float
    primal_weight: float
    restarts: int


@dataclass(frozen=True, eq=False)
class Basis:
    """An int8 per column and per row: 0 at lower, 1 basic, 2 at upper, 3 free at zero."""

    columns: Any
    rows: Any


@dataclass(eq=False, repr=False)
class Result:
    """The outcome of a solve. Vectors are in the user's order and units.

    They are NumPy arrays, or lazy Dask arrays where the output is a `.zarr` path. `x`, `y` and
    `reduced_costs` are None only where the solve stopped before it had a point.
    """

    status: Status
    objective: float = math.nan
    dual_objective: float = math.nan
    x: Any = None
    y: Any = None
    reduced_costs: Any = None
    primal_residual: float = math.nan
    dual_residual: float = math.nan
    gap: float = math.nan
    max_violation: float = math.nan
    iterations: int = 0
    kkt_passes: int = 0
    solve_time: float = 0.0
    history: list[Progress] = field(default_factory=list)
    dual_ray: Any = None
    primal_ray: Any = None
    basis: Basis | None = None
    relaxed: bool = False
