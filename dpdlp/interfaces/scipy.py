"""`scipy.optimize.linprog`'s call, answered by dpdlp."""

import warnings
from collections.abc import Mapping
from dataclasses import fields
from difflib import get_close_matches
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning

from dpdlp.control.options import Options
from dpdlp.errors import InputError
from dpdlp.interfaces.common import has_solution, relax_integers, solve_whole
from dpdlp.problem import Problem
from dpdlp.problem.in_memory import as_matrix, on_host
from dpdlp.result import Result, Status

_SCIPY_METHODS = ("highs", "highs-ds", "highs-ipm", "interior-point", "revised simplex", "simplex")
_SCIPY_OPTIONS = {"maxiter": "iteration_limit", "disp": "verbose"}
_OUTCOMES = {
    Status.OPTIMAL: (0, "Optimization terminated successfully."),
    Status.ITERATION_LIMIT: (1, "Iteration limit reached."),
    Status.TIME_LIMIT: (1, "Time limit reached."),
    Status.INTERRUPTED: (1, "The solve was interrupted."),
    Status.INFEASIBLE: (2, "The problem is infeasible."),
    Status.UNBOUNDED: (3, "The problem is unbounded."),
    Status.INFEASIBLE_OR_UNBOUNDED: (4, "The problem is unbounded or infeasible."),
    Status.NUMERICAL_ERROR: (4, "Numerical difficulties encountered."),
}


class _NotNumbers(InputError, TypeError):
    """SciPy raises a `TypeError` for some such arguments, and a `ValueError` for others."""


def linprog(
    c: Any,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    bounds: Any = (0, None),
    method: str = "auto",
    callback: None = None,
    options: Mapping[str, Any] | None = None,
    x0: Any = None,
    integrality: Any = None,
    *,
    client: Any = None,
    relax: bool = False,
    **solver_options: Any,
) -> OptimizeResult:
    """Minimise cᵀx with A_ub x ≤ b_ub, A_eq x = b_eq and `bounds`, as SciPy's `linprog` does.

    Parameters
    ----------
    method : str
        One of dpdlp's methods. Any of SciPy's means "auto".
    callback : None
        SciPy's callback receives x, which stays on the workers. Use `options["callback"]`.
    options : dict
        The options of `dpdlp.solve`, and SciPy's `maxiter` and `disp`. As in SciPy, any other
        gives an `OptimizeWarning`. Those of `dpdlp.solve` may also be keyword arguments.
    x0 : array
        A warm start.
    integrality : array
        Refused where it marks an integer variable, unless `relax` is true.
    client : distributed.Client or None
        The cluster. None solves in this process.

    Returns
    -------
    OptimizeResult
        With the fields and signs of SciPy's HiGHS methods. A limit gives the best point seen.
    """
    if callback is not None:
        raise InputError(
            "SciPy's callback receives x, which stays on the workers; "
            "use options={'callback': f} to receive progress records"
        )
    c = _vector("c", c)
    if not len(c):
        raise InputError("c is empty")
    (A_ub, b_ub), (A_eq, b_eq) = _rows("ub", A_ub, b_ub, len(c)), _rows("eq", A_eq, b_eq, len(c))
    problem = Problem(
        c,
        sp.vstack([A_ub, A_eq], format="csr"),
        np.concatenate([np.full(len(b_ub), -np.inf), b_eq]),
        np.concatenate([b_ub, b_eq]),
        *_bounds(bounds, len(c)),
    )
    relax_integers(problem, _integers(integrality, len(c)), relax)
    given = {
        "method": "auto" if str(method).lower() in _SCIPY_METHODS else method,
        "warm_start": None if x0 is None else (_vector("x0", x0), None),
    }
    given |= _known_options(options or {}) | solver_options
    return _as_scipy_result(solve_whole(client, problem, given), problem, len(b_ub))


def _known_options(options: Mapping[str, Any]) -> dict[str, Any]:
    names = [option.name for option in fields(Options)] + list(_SCIPY_OPTIONS)
    for name in options.keys() - set(names):
        hint = "".join(f"; did you mean {near!r}?" for near in get_close_matches(name, names, 1))
        warnings.warn(f"dpdlp ignores the option {name!r}{hint}", OptimizeWarning, stacklevel=3)
    known = {_SCIPY_OPTIONS.get(name, name): options[name] for name in names if name in options}
    return known | ({"verbose": bool(options["disp"])} if "disp" in options else {})


def _array(name: str, values: Any) -> np.ndarray:
    """`values` as floats, with NaN for None."""
    values = on_host(values)
    try:
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        return np.asarray(values, np.float64)
    except (TypeError, ValueError) as error:
        raise _NotNumbers(f"{name} is not a rectangular array of real numbers: {error}") from None


def _vector(name: str, values: Any) -> np.ndarray:
    vector = np.atleast_1d(_array(name, [] if values is None else values).squeeze())
    if vector.ndim != 1:
        raise InputError(f"{name} must be a vector, but has shape {vector.shape}")
    if np.isnan(vector).any():
        raise InputError(f"{name}[{np.argmax(np.isnan(vector))}] is NaN or None")
    return vector


def _rows(kind: str, A: Any, b: Any, columns: int) -> tuple[sp.csr_array, np.ndarray]:
    A = on_host(A)
    if not sp.issparse(A):
        A = np.empty((0, columns)) if A is None else _array(f"A_{kind}", A)
        if not np.isfinite(A).all():
            raise InputError(f"A_{kind} holds inf, NaN or None")
    b = _vector(f"b_{kind}", b)
    if A.shape != (len(b), columns):
        raise InputError(
            f"A_{kind} has shape {A.shape}, but b_{kind} has {len(b)} entries and c has {columns}"
        )
    return as_matrix(A, f"A_{kind}"), b


def _bounds(bounds: Any, columns: int) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(bounds, Bounds):
        bounds = np.column_stack([bounds.lb, bounds.ub])
    pairs = _array("bounds", [] if bounds is None else bounds)
    if not pairs.size:
        pairs = np.array([0, np.inf])
    if pairs.shape not in ((columns, 2), (2,), (1, 2), (2, 1)):
        raise InputError(
            f"bounds has shape {pairs.shape}, but must be one (min, max) pair or {columns} of them"
        )
    lower, upper = np.broadcast_to(pairs.reshape(-1, 2), (columns, 2)).T
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)


def _integers(integrality: Any, columns: int) -> int:
    kinds = _vector("integrality", 0 if integrality is None else integrality)
    if len(kinds) not in (1, columns):
        raise InputError(f"integrality has {len(kinds)} entries, but c has {columns}")
    if not np.isin(kinds, (0, 1)).all():
        raise InputError("dpdlp has no semi-continuous variables: integrality must be 0 or 1")
    return int(np.broadcast_to(kinds, columns).sum())


def _as_scipy_result(result: Result, problem: Problem, inequalities: int) -> OptimizeResult:
    status, message = _OUTCOMES[result.status]
    answer = OptimizeResult(
        x=None, fun=None, slack=None, con=None, success=status == 0, status=status, message=message
    )
    answer.nit = result.iterations
    sides: dict[str, Any] = dict.fromkeys(("ineqlin", "eqlin", "lower", "upper"), (None, None))
    if has_solution(result):
        x, costs = result.x, result.reduced_costs
        slack, con = np.split(problem.row_upper - problem.A @ x, [inequalities])
        answer.update(x=x, fun=result.objective, slack=slack, con=con)
        sides = {
            "ineqlin": (slack, result.y[:inequalities]),
            "eqlin": (con, result.y[inequalities:]),
            "lower": (x - problem.lower, np.maximum(costs, 0) * np.isfinite(problem.lower)),
            "upper": (problem.upper - x, np.minimum(costs, 0) * np.isfinite(problem.upper)),
        }
    for side, (residual, marginals) in sides.items():
        answer[side] = OptimizeResult(residual=residual, marginals=marginals)
    return answer
