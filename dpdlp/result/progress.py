"""How a solve stands at a check, and how it ended."""

from dataclasses import dataclass
from enum import StrEnum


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
