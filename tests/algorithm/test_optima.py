import csv

import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx

import dpdlp
from dpdlp import Problem
from tests.lps import METHODS, assert_optimal, inf, kkt_errors, random_lp, simplex_optimum


def solve(problem, **options):
    return dpdlp.solve(None, problem, **{"presolve": False, "iteration_limit": 200_000} | options)


# name: the problem, then its only optimal x and y
KNOWN = {
    "row lower": (Problem([2], [[4]], 8, inf), [2], [0.5]),
    "row upper": (Problem([-2], [[4]], -inf, 8), [2], [-0.5]),
    "row equality": (Problem([1, 3], [[1, 1]], 5, 5), [5, 0], [1]),
    "range at its lower end": (Problem([1], [[2]], 2, 6), [1], [0.5]),
    "range at its upper end": (Problem([-1], [[2]], 2, 6), [3], [-0.5]),
    "slack row": (Problem([1], [[1]], -inf, 9, lower=2), [2], [0]),
    "free row": (Problem([1], [[1]], -inf, inf, lower=-3), [-3], [0]),
    "free column": (Problem([1], [[1]], -7, inf, lower=-inf), [-7], [1]),
    "column upper only": (Problem([-1], [[1]], -inf, 9, -inf, -2), [-2], [0]),
    "box at both ends": (Problem([1, -1], [[1, 1]], -9, 9, -1, 4), [-1, 4], [0]),
    "fixed column": (Problem([5, 1], [[1, 1]], 4, inf, [3, 0], [3, inf]), [3, 1], [1]),
    "maximising": (Problem([3, 1], [[1, 1]], -inf, 4, maximize=True), [4, 0], [3]),
    "empty row and column": (Problem([1, 2], [[0, 0], [1, 0]], [-1, 1], inf), [1, 0], [0, 1]),
    "no rows": (Problem([1, -2], np.zeros((0, 2)), [], [], -1, 3), [-1, 3], []),
    "no columns": (Problem([], np.zeros((1, 0)), -1, 1), [], [0]),
    "stored zero": (Problem([1, 1], sp.csr_array(([0.0, 2], [0, 1], [0, 2])), 2, 2), [0, 1], [0.5]),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", KNOWN)
def test_known_optimum(name, method):
    problem, x, y = KNOWN[name]
    result = solve(problem, method=method, tol=1e-9)
    assert result.status == "optimal"
    assert result.x == approx(x, abs=1e-6)
    assert result.y == approx(y, abs=1e-6)
    assert result.reduced_costs == approx(problem.c - problem.A.T @ np.array(y), abs=1e-6)
    assert result.objective == approx(problem.c @ x, abs=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_random_lps_agree_with_highs(seed):
    problem = random_lp(seed, maximize=seed % 3 == 0)
    result = solve(problem, tol=1e-8, method=["auto", "hpr", "halpern", "epr"][seed % 4])
    assert_optimal(problem, result, 1e-8)
    assert result.objective == approx(simplex_optimum(problem), rel=1e-6, abs=1e-6)
    assert result.dual_objective == approx(result.objective, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize(
    "options",
    [
        *({"method": method} for method in ("pdlp", "cupdlp", "pdhg", "extragradient")),
        *({"method": m, "online_preconditioning": True} for m in ("pdlp", "cupdlp", "pdhg")),
        {"method": "pdlp", "online_preconditioning": 1e-2},
        {"method": "halpern", "reflection": 0},
        {"method": "halpern", "reflection": 0.5},
        *({"method": m, "disable": "scaling"} for m in ("hpr", "pdlp")),
        *({"method": m, "disable": ["primal_weight"]} for m in ("halpern", "cupdlp")),
        *({"method": m, "disable": "adaptive_steps"} for m in ("pdlp", "extragradient")),
        {"method": "pdlp", "disable": "scaling,restarts,primal_weight,adaptive_steps"},
    ],
    ids=str,
)
def test_every_variant_solves_and_differs_from_the_default(options):
    problem = random_lp(3)
    result = solve(problem, **options)
    assert_optimal(problem, result)
    plain = solve(problem, method=options["method"] if len(options) > 1 else "auto")
    assert not np.array_equal(result.x, plain.x)


def test_switches_hold_still_what_they_name():
    problem = random_lp(4)
    assert solve(problem, disable="restarts", iteration_limit=500).history[-1].restarts == 0
    history = solve(problem, disable="primal_weight").history
    assert len({record.primal_weight for record in history[1:]}) == 1


def test_reported_errors_are_those_of_the_returned_point():
    problem = random_lp(5, maximize=True)
    result = solve(problem, iteration_limit=30)
    reported = result.primal_residual, result.dual_residual, result.gap
    assert reported == approx(kkt_errors(problem, result.x, result.y), rel=1e-9)
    activity = problem.A @ result.x
    worst = np.maximum(problem.row_lower - activity, activity - problem.row_upper).max()
    assert result.max_violation == approx(worst)


def test_only_the_safe_criterion_sees_a_row_behind_a_huge_bound():
    problem = Problem([1, 1], np.eye(2), [1, -inf], [inf, 1e12])
    assert solve(problem, criterion="l2").objective == 0
    assert solve(problem).objective == approx(1, rel=1e-3)


def test_pagerank_matches_power_iteration_on_any_number_of_threads():
    problem = dpdlp.models.pagerank(70_000)
    ranks = dpdlp.models.power_iteration(problem)
    for threads in (1, 3):
        result = solve(problem, tol=1e-8, threads=threads)
        assert result.status == "optimal"
        assert np.abs(result.x - ranks).sum() < 1e-5


def test_overflow_is_no_verdict():
    problem = Problem([1e300, -1e300], [[1e300, 1e-300], [1e-300, 1e300]], 1e19, inf)
    assert solve(problem).status == "numerical_error"


def test_polishing_reaches_tight_feasibility_sooner_at_a_loose_gap(lp_data):
    problem = dpdlp.read(lp_data / "netlib" / "bandm.mps.gz")
    options = {"tol": 1e-9, "gap_tol": 1e-2}
    plain, polished = solve(problem, **options), solve(problem, polish=True, **options)
    primal, dual, gap = kkt_errors(problem, polished.x, polished.y)
    assert polished.status == "optimal"
    assert max(primal, dual) <= 1e-9 < gap <= 1e-2
    assert polished.iterations < plain.iterations


def test_small_public_lps_reach_their_published_objectives(lp_data):
    with open(lp_data / "expected.csv") as file:
        listed = [row for row in csv.DictReader(file) if row["status"] == "optimal"]
    easy = [row for row in listed if 0 < int(row["ortools_iterations"] or 0) < 6000]
    assert len(easy) > 20
    for row in easy:
        problem = dpdlp.read(lp_data / row["file"])
        result = solve(problem, tol=1e-8)
        assert_optimal(problem, result, 1e-8)
        assert result.objective == approx(float(row["objective"]), rel=1e-5, abs=1e-5), row["file"]
