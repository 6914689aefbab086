"""Judge a solution from the problem file alone, with no code from dpdlp.

    referee.py PROBLEM.mps[.gz] SOLUTION.npz [--tol 1e-6]

The archive holds `x` and `y`, or `dual_ray`, or `primal_ray`. Exit status 0 means that
the claim holds. HiGHS reads the file, so use this on standard MPS.
Needs numpy, scipy and highspy.
"""

import argparse
import sys
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

RAY_TOLERANCE = 1e-6


class Lp(NamedTuple):
    """A minimisation; `sense` is -1 where the file maximises and `c` has been negated."""

    A: sp.csr_array
    c: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    offset: float
    sense: int


def read(path: str) -> Lp:
    import highspy  # not at the top, since OR-Tools cannot share a process with it

    highs = highspy.Highs()
    highs.silent()
    if highs.readModel(str(path)) == highspy.HighsStatus.kError:
        raise ValueError(f"HiGHS cannot read {path}")
    lp = highs.getLp()
    entries = lp.a_matrix_
    A = sp.csc_array((entries.value_, entries.index_, entries.start_), (lp.num_row_, lp.num_col_))
    sense = -1 if lp.sense_ == highspy.ObjSense.kMaximize else 1
    bounds = map(np.array, (lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_))
    return Lp(A.tocsr(), sense * np.array(lp.col_cost_), *bounds, sense * lp.offset_, sense)


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0.0)


def _allowed(duals: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """A multiplier may be positive only on a finite lower bound, negative on an upper one."""
    return np.isfinite(lower) * np.maximum(duals, 0) + np.isfinite(upper) * np.minimum(duals, 0)


def _dual_terms(lp: Lp, c: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray]:
    """The dual objective of `y` for costs `c`, and each column's dual violation."""
    y = _allowed(y, lp.row_lower, lp.row_upper)
    gradient = c - lp.A.T @ y
    z = _allowed(gradient, lp.lower, lp.upper)
    value = sum(
        np.maximum(duals, 0) @ _finite(lower) + np.minimum(duals, 0) @ _finite(upper)
        for duals, lower, upper in ((y, lp.row_lower, lp.row_upper), (z, lp.lower, lp.upper))
    )
    return float(value), gradient - z


def kkt_errors(lp: Lp, x: np.ndarray, y: np.ndarray) -> dict[str, float]:
    """The three relative errors of Applegate et al. (2021), equation (6), for two-sided rows."""
    norm = np.linalg.norm
    activity = lp.A @ x
    violation = np.r_[
        activity - np.clip(activity, lp.row_lower, lp.row_upper),
        x - np.clip(x, lp.lower, lp.upper),
    ]
    b = np.maximum(abs(_finite(lp.row_lower)), abs(_finite(lp.row_upper)))
    dual, dual_violation = _dual_terms(lp, lp.c, lp.sense * y)
    primal, dual = float(lp.c @ x) + lp.offset, dual + lp.offset
    return {
        "primal": float(norm(violation) / (1 + norm(b))),
        "dual": float(norm(dual_violation) / (1 + norm(lp.c))),
        "gap": abs(primal - dual) / (1 + abs(primal) + abs(dual)),
    }


def _ray_error(violation: np.ndarray, gain: float, A: sp.sparray, ray: np.ndarray) -> float:
    """The violation of `A @ ray`, against the ray's gain and against what each row could reach.

    The second ratio matters: by the first alone, y = 1 would prove x >= 1e9 infeasible.
    """
    if not gain > 0:
        return np.inf
    reach = (abs(A) @ np.ones(len(ray))) * abs(ray).max()
    return float(
        (abs(violation) / np.minimum(gain, np.where(reach > 0, reach, gain))).max(initial=0)
    )


def dual_ray_error(lp: Lp, ray: np.ndarray) -> float:
    """How far `ray` is from proving infeasibility; infinite where it proves nothing."""
    ray = _allowed(ray, lp.row_lower, lp.row_upper)
    gain, violation = _dual_terms(lp, np.zeros_like(lp.c), ray)
    return _ray_error(violation, gain, lp.A.T, ray)


def _blocked(step: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The part of a direction that runs into a finite bound."""
    return np.isfinite(lower) * np.minimum(step, 0) + np.isfinite(upper) * np.maximum(step, 0)


def primal_ray_error(lp: Lp, ray: np.ndarray) -> float:
    """How far `ray` is from improving the objective without end; infinite where it does not."""
    ray = ray - _blocked(ray, lp.lower, lp.upper)
    violation = _blocked(lp.A @ ray, lp.row_lower, lp.row_upper)
    return _ray_error(violation, -float(lp.c @ ray), lp.A, ray)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problem")
    parser.add_argument("solution")
    parser.add_argument("--tol", type=float, default=1e-6)
    args = parser.parse_args()
    lp, claim = read(args.problem), np.load(args.solution)
    if "dual_ray" in claim:
        errors, limit = {"dual ray": dual_ray_error(lp, claim["dual_ray"])}, RAY_TOLERANCE
    elif "primal_ray" in claim:
        errors, limit = {"primal ray": primal_ray_error(lp, claim["primal_ray"])}, RAY_TOLERANCE
    else:
        errors, limit = kkt_errors(lp, claim["x"], claim["y"]), 1.01 * args.tol
    holds = all(error <= limit for error in errors.values())
    print("holds:" if holds else "FAILS:", ", ".join(f"{k} {v:.2e}" for k, v in errors.items()))
    return 0 if holds else 1


if __name__ == "__main__":
    sys.exit(main())
