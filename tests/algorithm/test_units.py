"""Under the safe test, the unit of the objective or of all the bounds changes no answer."""

import numpy as np
import pytest
from pytest import approx

import dpdlp
from dpdlp import Problem, Result, Status
from dpdlp.verify import verify
from tests import disguises as d
from tests.lps import assert_optimal, inf, random_lp, simplex_optimum

UNITS = [(1e-7, 1), (1e-13, 1), (1, 1e-7), (1, 1e-12), (1e-6, 1e-6), (1e7, 1e-7)]


def solve(problem, client=None, **options):
    return dpdlp.solve(client, problem, **{"presolve": False, "iteration_limit": 30_000} | options)


@pytest.mark.parametrize(("costs", "bounds"), UNITS)
@pytest.mark.parametrize("seed", range(3))
def test_the_optimum_follows_the_units(seed, costs, bounds):
    plain = d.in_units(random_lp(seed, maximize=seed == 1))
    problem = d.in_units(plain, costs, bounds)
    result = solve(problem, presolve=seed == 2)
    assert_optimal(problem, result)
    assert result.objective / costs / bounds == approx(simplex_optimum(plain), rel=5e-5)
    assert result.iterations <= 3 * solve(plain).iterations
    assert verify(None, problem, result).holds


@pytest.mark.parametrize(("costs", "bounds"), UNITS)
@pytest.mark.parametrize(
    ("change", "status"), [(d.contradicted, "infeasible"), (d.opened, "unbounded")]
)
def test_a_verdict_does_too(change, status, costs, bounds):
    problem = d.in_units(change(random_lp(1), np.random.default_rng(1)), costs, bounds)
    result = solve(problem)
    assert result.status == status and verify(None, problem, result).holds


@pytest.mark.parametrize("offset", [0, 1])
@pytest.mark.parametrize("method", ["auto", "hpr", "pdlp"])
def test_tiny_gains_are_still_compared(method, offset):
    gains = [1e-8, 2e-8, 3e-8]
    problem = Problem(gains, [[1, 1, 1]], -inf, 1, 0, 1, offset=offset, maximize=True)
    assert solve(problem, method=method).x == approx([0, 0, 1], abs=1e-3)
    assert solve(problem, method=method, criterion="l2").iterations == 0
    idle = Result(Status.OPTIMAL, x=np.zeros(3), y=np.zeros(1))
    assert not verify(None, problem, idle).holds


@pytest.mark.parametrize(
    "problem",
    [
        Problem([1, 1], [[1, 1]], 1, inf, [2, 0], [1, 1]),
        Problem([1, 1], [[0, 0], [1, 1]], [1, 1], inf, 0, 1),
        Problem([1, 0], [[1, -1e6]], -999_999.5, inf, [0, 1], [0.2, 1]),
        Problem([1, 1], [[1, -1]], 0, 0, [0, 2], [1, 3]),
    ],
    ids=["crossed bounds", "empty row", "fixed switch", "no right-hand side"],
)
def test_tiny_bounds_hide_no_contradiction(problem):
    assert solve(d.in_units(problem, bounds=1e-8)).status == "infeasible"


def test_workers_agree_on_the_units(client):
    plain = d.in_units(random_lp(0))
    result = solve(d.in_units(plain, 1e-8, 1e-8), client, workers=2)
    assert 1e16 * result.objective == approx(simplex_optimum(plain), rel=5e-5)
    crossed = d.in_units(d.with_column(plain, np.zeros(12), 0, 2, 1), bounds=1e-8)
    assert solve(crossed, client, workers=2).status == "infeasible"
