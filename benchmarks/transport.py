"""Optimal transport by `hpr-exact`, `hpr` and `auto`, checked against POT's network simplex."""

import argparse
import sys
import time

import numpy as np
import ot
from common import print_table

import dpdlp

METHODS = ["hpr-exact", "hpr", "auto"]
_SLACK = 100  # tolerances by which an optimal objective may differ from POT's


def by_pot(problem: dpdlp.Problem, size: int) -> tuple[float, float]:
    """The optimum, and the seconds that it took."""
    costs, began = problem.c.reshape(size, size), time.perf_counter()
    _, log = ot.emd(*np.split(problem.row_lower, 2), costs, numItermax=10**9, log=True)
    if log["warning"]:
        sys.exit(f"POT found no optimum: {log['warning']}")
    return log["cost"], time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=1000, help="sources, and as many sinks")
    parser.add_argument("--time-limit", type=float, default=3600, help="seconds for each method")
    parser.add_argument("--tol", type=float, default=1e-6)
    parser.add_argument("--threads", type=int)
    parser.add_argument("--methods", default=",".join(METHODS), help="with commas")
    arguments = parser.parse_args()
    problem = dpdlp.models.transport(arguments.size, arguments.size)
    optimum, seconds = by_pot(problem, arguments.size)
    wrong = []

    def rows():
        yield "POT's `ot.emd`", "optimal", "", "", f"{seconds:.2f}", ""
        for method in arguments.methods.split(","):
            options = {"method": method, "tol": arguments.tol, "threads": arguments.threads}
            dpdlp.solve(None, problem, iteration_limit=25, **options)  # loads the kernels
            result = dpdlp.solve(None, problem, time_limit=arguments.time_limit, **options)
            error = abs(result.objective - optimum) / (1 + optimum)
            if result.status == "optimal" and not error <= _SLACK * arguments.tol:
                wrong.append(method)
            counts = f"{result.iterations:,}", f"{result.kkt_passes:,}"
            yield f"`{method}`", result.status, *counts, f"{result.solve_time:.1f}", f"{error:.1e}"

    print(f"{arguments.size:,} sources and sinks, tol={arguments.tol:g}, optimum {optimum:.9g}")
    print_table(["solver", "status", "iterations", "passes", "seconds", "objective error"], rows())
    if wrong:
        sys.exit(f"the optimum of {', '.join(wrong)} is not POT's")


if __name__ == "__main__":
    main()
