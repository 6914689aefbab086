"""A problem that merely pins an answer of dpdlp's is not infeasible."""

import numpy as np
import pytest
from pytest import approx

import dpdlp
from dpdlp import Problem
from dpdlp.verify import verify
from tests import disguises as d
from tests.lps import assert_optimal, inf, simplex_optimum

UNITS = [(1, 1), (1e3, 1), (1, 1e3)]


def blend(rng):
    use = rng.integers(1, 10, (20, 30))
    return Problem(-rng.integers(5, 40, 30), use, -inf, rng.integers(200, 900, 20), 0, 40)


def dispatch(rng):
    sizes, costs = rng.uniform(50, 400, 5), rng.integers(5, 90, 5)
    demand, hours = sizes.sum() * rng.uniform(0.3, 0.9, 12), np.kron(np.eye(12), np.ones(5))
    return Problem(np.tile(costs, 12), hours, demand, demand, 0, np.tile(sizes, 12))


def by_bounds(problem, x, is_pinned):
    lower, upper = (np.where(is_pinned, x, bound) for bound in (problem.lower, problem.upper))
    return d.changed(problem, lower=lower, upper=upper)


def by_rows(problem, x, is_pinned):
    return d.with_rows(problem, np.eye(len(x))[is_pinned], x[is_pinned], x[is_pinned])


def solve(problem, client=None, **options):
    return dpdlp.solve(client, problem, **{"presolve": False, "iteration_limit": 50_000} | options)


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("pin", [by_bounds, by_rows])
@pytest.mark.parametrize("model", [blend, dispatch])
def test_variables_may_be_pinned_at_an_answer(model, pin, units):
    for seed, share in enumerate([0.5, 0.8, 1]):
        rng = np.random.default_rng(seed)
        problem = d.in_units(model(rng), *units)
        first = solve(problem)
        pinned = pin(problem, first.x, rng.random(len(first.x)) < share)
        again = solve(pinned, presolve=seed == 1)
        assert_optimal(pinned, again)
        assert again.objective == approx(first.objective, rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_so_may_those_whose_bounds_are_rows(seed):
    """As CVXPY writes them. The answer then has noise where a bound would give 0."""
    rng, free = np.random.default_rng(seed), np.full(96, inf)
    supply, demand = rng.uniform(50, 150, 8), rng.uniform(20, 50, 12)
    A = np.r_[np.kron(np.eye(8), np.ones(12)), np.tile(np.eye(12), 8), np.eye(96)]
    bounds = np.r_[-free[:8], demand, np.zeros(96)], np.r_[supply, demand, free]
    problem = Problem(rng.uniform(1, 30, 96), A, *bounds, -inf, inf)
    first = solve(problem)
    again = solve(by_rows(problem, first.x, rng.random(96) < 0.8))
    assert (again.status, again.objective) == ("optimal", approx(first.objective, rel=1e-4))


def second_stage(model, seed, units=(1, 1)):
    """The problem that holds the first objective at dpdlp's value, and its optimum by simplex."""
    rng = np.random.default_rng(seed)
    problem = d.in_units(model(rng), *units)
    costs, best = rng.permutation(problem.c), simplex_optimum(problem)
    exact, held = (
        d.changed(d.with_rows(problem, problem.c[np.newaxis], -inf, value), c=costs)
        for value in (best + 1e-10 * abs(best), solve(problem).objective)
    )
    return held, simplex_optimum(exact)


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("model", [blend, dispatch])
def test_an_objective_may_be_held_at_its_value(model, units):
    for seed in range(8):
        problem, optimum = second_stage(model, seed, units)
        result = solve(problem)
        assert_optimal(problem, result)
        assert result.objective == approx(optimum, rel=1e-2)
        assert verify(None, problem, result).holds


@pytest.mark.slow
def test_an_objective_may_be_held_on_workers(client):
    problem, optimum = second_stage(dispatch, 0)
    result = solve(problem, client, workers=2)
    assert (result.status, result.objective) == ("optimal", approx(optimum, rel=1e-2))


@pytest.mark.parametrize("name", ["shell", "sierra"])
def test_a_public_lp_may_be_pinned(lp_data, name):
    problem = dpdlp.read(lp_data / "netlib" / f"{name}.mps.gz")
    first = solve(problem)
    for seed in range(2):
        pinned = by_bounds(problem, first.x, np.random.default_rng(seed).random(len(first.x)) < 0.5)
        assert_optimal(pinned, solve(pinned))


def test_an_objective_held_beyond_the_tolerance_is_infeasible():
    problem = dispatch(np.random.default_rng(0))
    held = d.with_rows(problem, problem.c[np.newaxis], -inf, simplex_optimum(problem) * (1 - 1e-4))
    assert solve(held).status == "infeasible"


@pytest.mark.parametrize(("on", "short"), [(1, 1e-3), (0.5, 1e-3), (1 - 3e-9, 1e-2)])
def test_a_fixed_switch_hides_no_row(on, short):
    problem = Problem([1, 0], [[1, -1e6]], 0.5 - 1e6 * on, inf, [0, on], [1, on])
    assert solve(problem).objective == approx(0.5, abs=short)
    problem.upper[0] = 0.5 - short
    assert solve(problem).status == "infeasible"
