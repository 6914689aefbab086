import numpy as np
import pytest
import scipy.sparse as sp

import dpdlp
from dpdlp import Problem
from dpdlp.verify import verify
from tests.lps import (
    METHODS,
    assert_improves_without_end,
    assert_proves_infeasible,
    inf,
    random_lp,
    simplex_optimum,
    violations,
)

INFEASIBLE = {
    "opposed rows": Problem([1, 1], [[1, 1], [1, 1]], [3, -inf], [inf, 2]),
    "a row beyond the box": Problem([0, 0], [[1, 2]], 4, inf, 0, 1),
    "with a primal ray too": Problem([-1, -1], [[1, -1], [-1, 1]], 1, inf),
    "maximising": Problem([1, 2], [[1, 1]], -inf, -1, maximize=True),
}
UNBOUNDED = {
    "along a row": Problem([-1, -1], [[1, -1]], 2, 3),
    "a free column": Problem([1, 0], [[1, 1]], -inf, 4, [-inf, 0]),
    "maximising": Problem([1, 1], [[1, -2]], -inf, -1, maximize=True),
    "no rows": Problem([-1], np.zeros((0, 1)), [], []),
}


def solve(problem, **options):
    return dpdlp.solve(None, problem, **{"presolve": False, "iteration_limit": 100_000} | options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", INFEASIBLE)
def test_infeasible_comes_with_a_ray(name, method):
    result = solve(INFEASIBLE[name], method=method)
    assert result.status == "infeasible"
    assert result.primal_ray is None
    assert_proves_infeasible(INFEASIBLE[name], result.dual_ray)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", UNBOUNDED)
def test_unbounded_comes_with_a_ray_and_a_feasible_point(name, method):
    problem = UNBOUNDED[name]
    result = solve(problem, method=method)
    assert result.status == "unbounded"
    assert_improves_without_end(problem, result.primal_ray)
    assert np.abs(violations(problem, result.x)).max() < 1e-6


@pytest.mark.parametrize("seed", range(10))
def test_a_contradicting_row_makes_a_random_lp_infeasible(seed):
    p = random_lp(seed)
    weights = np.isfinite(p.row_upper) * np.random.default_rng(seed).random(len(p.row_upper))
    most = weights @ np.nan_to_num(p.row_upper, posinf=0)
    A = sp.vstack([p.A, (weights @ p.A)[np.newaxis]])
    rows = np.r_[p.row_lower, most + 0.5], np.r_[p.row_upper, inf]
    problem = Problem(p.c, A, *rows, p.lower, p.upper)
    result = solve(problem)
    assert result.status == "infeasible"
    assert_proves_infeasible(problem, result.dual_ray)


def with_stray_costs(seed):
    p = random_lp(seed, 100, 200, 0.05)
    costs = p.c + 0.3 * np.random.default_rng(seed).normal(size=200)
    return Problem(costs, p.A, p.row_lower, p.row_upper, p.lower, p.upper)


@pytest.mark.parametrize("seed", [0, 3, 7])
def test_an_x_that_runs_off_is_sharpened_to_a_ray(seed):
    """The iterates alone take from 5,000 to over 30,000 iterations to give one."""
    result = solve(problem := with_stray_costs(seed), iteration_limit=2500)
    assert result.status == "unbounded"
    assert_improves_without_end(problem, result.primal_ray)
    assert np.abs(violations(problem, result.x)).max() < 1e-6


def test_workers_sharpen_a_ray_together(client):
    problem = with_stray_costs(3)
    result = dpdlp.solve(client, problem, workers=3, presolve=False, iteration_limit=2500)
    assert result.status == "unbounded"
    assert_improves_without_end(problem, result.primal_ray)


@pytest.mark.parametrize("seed", [0, 3])
def test_an_x_on_its_way_to_far_bounds_is_no_ray(seed):
    p = with_stray_costs(seed)
    bounds = np.clip([p.lower, p.upper], -1e7, 1e7)
    problem = Problem(p.c, p.A, p.row_lower, p.row_upper, *bounds)
    result = solve(problem)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(simplex_optimum(problem), rel=1e-4)


def test_a_limit_before_feasibility_is_settled_keeps_the_question_open():
    problem = UNBOUNDED["along a row"]
    found = [solve(problem, iteration_limit=limit) for limit in range(1, 100, 6)]
    open_ended = [result for result in found if result.status == "infeasible_or_unbounded"]
    assert open_ended
    assert_improves_without_end(problem, open_ended[0].primal_ray)


def chain(length):
    """Feasible only far away: each variable is at least ten times the last."""
    A = sp.eye_array(length) - 10 * sp.eye_array(length, k=-1)
    return Problem(np.ones(length), A, np.r_[1, np.zeros(length - 1)], inf)


@pytest.mark.parametrize("method", ["auto", "hpr", "epr", "pdlp"])
@pytest.mark.parametrize(
    "problem",
    [
        Problem([1], [[1]], 1e9, inf),
        Problem([1], [[1e-9]], 1, inf),
        Problem([-1], [[1e-9]], -inf, 1),
        Problem([-1e9], [[1]], -inf, 1),
        Problem([0, 0], [[0.1, 0.2], [1, 0], [0, 1]], [0.3, -inf, -inf], [inf, 1, 1]),
        Problem([1, 1], [[1, -1], [-1, 1 + 1e-3]], 1, inf),
        chain(12),
    ],
)
def test_a_solvable_problem_is_never_called_otherwise(problem, method):
    status = solve(problem, method=method, iteration_limit=3000).status
    assert status in ("optimal", "iteration_limit")


def test_crossed_bounds_are_named_at_once(caplog):
    result = solve(Problem([1, 1], [[1, 1]], 0, 1, [0, 3], [1, 2], column_names=["a", "stock"]))
    assert (result.status, result.iterations, result.dual_ray) == ("infeasible", 0, None)
    assert "column 'stock'" in caplog.text
    assert solve(Problem([1], [[1], [1]], [0, 2], [1, 1])).status == "infeasible"
    assert "row 1" in caplog.text


@pytest.mark.parametrize("bounds", [(1, inf), (-inf, -1)])
def test_an_impossible_empty_row_is_named_at_once(bounds, caplog):
    problem = Problem([1], [[1], [0]], [0, bounds[0]], [1, bounds[1]], row_names=["a", "void"])
    result = solve(problem)
    assert (result.status, result.iterations) == ("infeasible", 0)
    assert "row 'void'" in caplog.text
    assert_proves_infeasible(problem, result.dual_ray)


def test_verify_accepts_true_claims_and_no_others():
    for problem, field in [
        (INFEASIBLE["opposed rows"], "dual_ray"),
        (UNBOUNDED["along a row"], "primal_ray"),
        (UNBOUNDED["along a row"], "x"),
        (random_lp(1, maximize=True), "x"),
        (random_lp(1, maximize=True), "y"),
    ]:
        result = solve(problem)
        assert verify(None, problem, result)[::2] == (result.status, True)
        vector = getattr(result, field)
        vector[np.abs(vector).argmax()] *= 0.1
        assert not verify(None, problem, result).holds


def test_verify_refuses_a_ray_that_a_large_bound_makes_look_good():
    claim = dpdlp.Result(dpdlp.Status.INFEASIBLE, dual_ray=np.ones(1))
    assert not verify(None, Problem([1], [[1]], 1e9, inf), claim).holds


@pytest.mark.parametrize("name", ["bgdbg1", "box1", "chemcom", "galenet", "itest2", "woodinfe"])
def test_public_infeasible_lps_are_proved(name, lp_data):
    problem = dpdlp.read(lp_data / "infeasible" / f"{name}.mps.gz")
    assert_proves_infeasible(problem, solve(problem).dual_ray)
