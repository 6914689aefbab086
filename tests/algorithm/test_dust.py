"""Entries that rounding leaves in place of zeros slow no solve, and units far apart are undone."""

import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx

import dpdlp
from dpdlp import Problem
from tests import disguises as d
from tests.lps import inf, random_lp, simplex_optimum


def dispatch(seed, buses=24):
    """Flows as shares of the injections, from an inverse. Some lines carry no plant's output."""
    rng = np.random.default_rng(seed)
    tails = np.r_[1:buses, 5, 9, 14]
    heads = rng.integers(tails)
    incidence = np.eye(buses)[tails] - np.eye(buses)[heads]
    flows = (incidence * rng.uniform(3, 20, (len(tails), 1)))[:, 1:]
    shares = np.pad(flows @ np.linalg.inv(incidence[:, 1:].T @ flows), [(0, 0), (1, 0)])
    load, plants = rng.uniform(10, 50, buses), rng.permutation(buses)[: buses // 2]
    A = np.r_[shares[:, plants], np.ones((1, len(plants)))]
    middle = np.r_[shares @ load, load.sum()]
    room = np.r_[abs(A.mean(axis=1) * load.sum() - middle)[:-1] + 20, 0]
    return Problem(rng.uniform(10, 60, len(plants)), A, middle - room, middle + room, 0, 200)


def sprinkled(seed, share):
    """With an empty row and an empty column, which so hold dust alone."""
    rng, problem = np.random.default_rng(seed), random_lp(seed, 30, 40, 0.1)
    problem = d.with_column(d.with_rows(problem, np.zeros((1, 40)), 0, 0), np.zeros(31), 1, 0, inf)
    A = problem.A.toarray()
    dust = 1e-16 * rng.normal(size=A.shape) * (rng.random(A.shape) < share)
    return d.changed(problem, A=np.where(A == 0, dust, A))


def solve(problem, client=None, **options):
    return dpdlp.solve(client, problem, **{"presolve": False, "iteration_limit": 20_000} | options)


def check(problem, client=None, **options):
    given = problem.A.toarray()
    clean = d.changed(problem, A=given * (abs(given) > 1e-12))
    assert clean.A.nnz < problem.A.nnz
    result = solve(problem, client, **options)
    assert (result.status, result.objective) == ("optimal", approx(simplex_optimum(clean), 1e-4))
    assert result.iterations <= 3 * solve(clean, **options | {"workers": None}).iterations
    assert (problem.A.toarray() == given).all()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", ["auto", "hpr"])
def test_the_dust_of_an_inverse_costs_little(seed, method):
    check(dispatch(seed), method=method)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("share", [0.02, 0.5])
def test_so_does_dust_anywhere(seed, share):
    check(sprinkled(seed, share))


def test_and_on_workers(client):
    check(sprinkled(0, 0.5), client, workers=2)


@pytest.mark.parametrize("seed", [0, 1, 2, 5])
def test_tiny_entries_that_come_from_units_are_scaled_up(seed):
    rng, p = np.random.default_rng(seed), random_lp(seed, 30, 40, 0.1)
    rows, columns = (10 ** rng.uniform(-9, 9, size) for size in p.A.shape)
    A = sp.diags_array(rows) @ p.A @ sp.diags_array(columns)
    bounds = p.row_lower * rows, p.row_upper * rows, p.lower / columns, p.upper / columns
    result = solve(Problem(p.c * columns, A, *bounds, offset=p.offset))
    assert (result.status, result.objective) == ("optimal", approx(simplex_optimum(p), 1e-4))
    assert result.iterations <= 4 * solve(p).iterations
