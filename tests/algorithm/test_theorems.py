"""The solver's iterates against the papers' own statements, written out densely."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

from dpdlp import Problem
from dpdlp.algorithm.core import scaling
from dpdlp.algorithm.core.run import Run
from dpdlp.algorithm.methods import Recipe
from dpdlp.algorithm.published.merits import NormalisedGap
from tests.lps import inf, random_lp
from tests.shards import get, load, put

WEIGHT = 1.7


def begin(problem, method, x, y, step_size, **recipe):
    """A run with no scaling, at a given step size and weight."""
    space, lp, _ = load(problem)
    run = Run(space, lp, Recipe(method, **recipe).method())
    run.begin(lp, run.method, put(space, x, y), 1.0)
    run.counters.step_size, run.counters.primal_weight = step_size, WEIGHT
    return run


def start(problem):
    return np.clip(0.3, problem.lower, problem.upper), np.zeros(problem.A.shape[0])


def semi_proximal_step(p, x, y, sigma, largest_eigenvalue):
    """Steps 1 to 3 of Algorithm 2.1 with T₁ = λI − AA*, through z, as in (3.2)."""
    shifted = x + sigma * (p.A.T @ y - p.c)
    z_bar = (np.clip(shifted, p.lower, p.upper) - shifted) / sigma
    x_bar = x + sigma * (p.A.T @ y + z_bar - p.c)
    pushed = p.A @ (2 * x_bar - x) - sigma * largest_eigenvalue * y
    y_bar = (np.clip(pushed, p.row_lower, p.row_upper) - pushed) / (sigma * largest_eigenvalue)
    return np.r_[x_bar, y_bar]


@pytest.mark.parametrize("method", ["hpr", "halpern"])
@pytest.mark.parametrize("seed", range(3))
def test_hpr_is_reflected_halpern_pdhg(method, seed):
    """Proposition 3.1: with γ = 1, σ = η/ω and λ = 1/η² ≥ ‖A‖²."""
    problem = random_lp(seed)
    step_size, columns = 1 / np.linalg.norm(problem.A.toarray(), 2), len(problem.c)
    run = begin(problem, method, *start(problem), step_size)
    point = anchor = np.concatenate(start(problem))
    for k in range(40):
        bar = semi_proximal_step(
            problem, *np.split(point, [columns]), step_size / WEIGHT, step_size**-2
        )
        point = anchor / (k + 2) + (k + 1) / (k + 2) * (2 * bar - point)
        if k % 7 == 6:
            check = run.method.iteration.check(run)
            assert np.concatenate(get(check.candidates[0].point)) == approx(bar, abs=1e-11)
            run.method.iteration.resume(run)
        else:
            run.method.iteration.advance(run, 1)
        assert np.concatenate(get(run.current)) == approx(point, abs=1e-11)


def halpern_and_ergodic_iterates(problem, x, y):
    """HPR's wᵏ, beside the mean of EPR's w⁰ … wᵏ."""
    step_size = 1 / np.linalg.norm(problem.A.toarray(), 2)
    hpr, epr = (begin(problem, method, x, y, step_size) for method in ("hpr", "epr"))
    total = np.r_[x, y]
    for k in range(1, 40):
        for run in (hpr, epr):
            run.method.iteration.advance(run, 1)
        total = total + np.concatenate(get(epr.current))
        yield np.concatenate(get(hpr.current)), total / (k + 1)


def test_hpr_is_the_mean_of_epr_once_the_active_set_is_fixed():
    """Corollary 3.6, near a strictly complementary solution where one bound and row are slack."""
    problem = Problem([1, 2, 5], [[1, 1, 1], [1, -1, 0], [1, 1, 0]], [4, -inf, -inf], [inf, 2, 9])
    x, y = np.array([3.02, 0.99, 0]), np.array([1.49, -0.52, 0])
    for halpern, mean in halpern_and_ergodic_iterates(problem, x, y):
        assert halpern == approx(mean, abs=1e-12)


def test_hpr_and_epr_part_while_the_active_set_changes():
    problem = random_lp(0)
    *_, (halpern, mean) = halpern_and_ergodic_iterates(problem, *start(problem))
    assert np.abs(halpern - mean).max() > 1e-3


def test_the_normalised_gap_is_the_trust_region_optimum():
    rng = np.random.default_rng(0)
    A, b, c = rng.normal(size=(4, 6)), rng.normal(size=4), rng.normal(size=6)
    problem = Problem(c, A, b, np.r_[b[:2], inf, inf], 0, 1)
    x, y = rng.random(6), 0.2 * rng.random(4)
    run = begin(problem, "pdlp", np.zeros(6), np.zeros(4), 0.1)
    merit = NormalisedGap().check(run, [put(run.space, x, y)]).merit

    slope, weights = np.r_[A.T @ y - c, b - A @ x], np.r_[[WEIGHT] * 6, [1 / WEIGHT] * 4]
    radius = np.sqrt(weights @ np.r_[x, y] ** 2)
    room = [*zip(-x, 1 - x, strict=True), (None, None), (None, None), (-y[2], None), (-y[3], None)]
    ball = {"type": "ineq", "fun": lambda move: radius**2 - weights @ move**2}
    best = minimize(lambda move: -slope @ move, np.zeros(10), bounds=room, constraints=ball)
    assert merit == approx(-best.fun / radius, rel=1e-4)


def test_the_extragradient_step_follows_its_definition():
    problem = Problem([1, -2], [[1, 2], [3, -1]], [1, 0.5], [1, 0.5], -inf)
    A, b, x, y = problem.A.toarray(), problem.row_lower, np.array([0.2, 0.1]), np.array([1.0, -1])
    run = begin(problem, "extragradient", x, y, 0.1)
    limit, averaged = run.method.iteration.trial.attempt(run)

    def field(z):
        return np.r_[problem.c - A.T @ z[2:], A @ z[:2] - b]

    z, weights = np.r_[x, y], np.repeat([WEIGHT, 1 / WEIGHT], 2)
    middle = z - 0.1 / weights * field(z)
    new = z - 0.1 / weights * field(middle)
    assert np.concatenate(get(run.point(averaged))) == approx(middle)
    assert np.concatenate(get(run.point("trial"))) == approx(new)
    moved = weights @ (new - middle) ** 2 + weights @ (middle - z) ** 2
    assert limit == approx(moved / 2 / abs((field(middle) - field(z)) @ (middle - new)))


@pytest.mark.parametrize("curtis_reid", [0, 20])
def test_scaling_bounds_the_norm_by_one(curtis_reid):
    rng = np.random.default_rng(1)
    A = random_lp(1).A.toarray() * np.outer(
        10 ** rng.uniform(-4, 4, 12), 10 ** rng.uniform(-4, 4, 18)
    )
    A[3], A[:, 5] = 0, 0
    space, lp, _ = load(Problem(0, A, 0, 0))
    metric = space.point()
    list(scaling.equilibrate(space, lp, metric, scaling.Scaling(curtis_reid, 10)))
    columns, rows = np.sqrt(get(metric)[0]), np.sqrt(get(metric)[1])
    assert 0.5 < np.linalg.norm(rows[:, np.newaxis] * A * columns, 2) <= 1 + 1e-12
    assert (rows[3], columns[5]) == (1, 1)


def test_the_unscaled_norm_is_not_underestimated():
    problem = random_lp(2)
    estimating = scaling.unscaled_norm(load(problem)[0])
    with pytest.raises(StopIteration) as finished:
        while True:
            next(estimating)
    assert 1 <= finished.value.value / np.linalg.norm(problem.A.toarray(), 2) < 1.01
