"""HPR with an exact y-step."""

import os
import signal
import time

import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx

import dpdlp
from dpdlp import InputError, Problem
from dpdlp.algorithm.core.lsqr import Lsqr
from dpdlp.algorithm.core.run import Run
from dpdlp.algorithm.methods import Recipe
from dpdlp.device.interface import Limits
from dpdlp.driver import rounds
from dpdlp.models import transport
from dpdlp.presolve import reduction
from tests import lps
from tests.lps import assert_optimal, inf, simplex_optimum
from tests.shards import get, load, put

PLAN = transport(5, 7)


def solve(problem=PLAN, client=None, **options):
    defaults = {"method": "hpr-exact", "presolve": False, "iteration_limit": 5000}
    return dpdlp.solve(client, problem, **defaults | options)


def equations(seed, maximize=False):
    """Every pattern of column bounds, two dependent rows, an empty one and a free one."""
    p, rng = lps.random_lp(seed, 4, 10, 0.6, maximize), np.random.default_rng(seed)
    dense = p.A.toarray()
    A = np.r_[dense, rng.normal(size=(2, 4)) @ dense, np.zeros((1, 10)), np.ones((1, 10))]
    b = A[:-1] @ np.clip(rng.normal(size=10), p.lower, p.upper)
    return Problem(p.c, A, np.r_[b, -inf], np.r_[b, inf], p.lower, p.upper, maximize=maximize)


def unbalanced(excess):
    b = PLAN.row_lower + excess * (np.arange(12) == 0)
    return Problem(PLAN.c, PLAN.A, b, b)


def shorten_rounds(monkeypatch):
    """To one pass each."""
    monkeypatch.setattr(rounds, "_ROUND_SECONDS", 0)
    monkeypatch.setattr(rounds, "_OVERHEAD_RATIO", 0)


def chain(length):
    """Conjugate gradients need a step for each of its rows."""
    A = sp.eye_array(length, length + 1) - sp.eye_array(length, length + 1, k=1)
    b = np.arange(length) == 0
    return Problem(np.ones(length + 1), A, b, b)


@pytest.mark.parametrize(
    "settings", [{}, {"limits": Limits(chunk_size=4, block_entries=20), "spare": 0}], ids=len
)
def test_the_steps_are_the_papers_in_memory_and_streamed(settings):
    """Algorithm 2.2 with (2.13), and the distances of (2.14)."""
    p, sigma = equations(0), 0.3
    space, lp, _ = load(p, **settings)
    assert any(space.shard.memory.spilled.values()) == bool(settings)
    run = Run(space, lp, Recipe("hpr-exact").method())
    x0, y0 = np.clip(0.3, p.lower, p.upper), np.zeros(8)
    run.begin(lp, run.method, put(space, x0, y0), 1.0)
    run.counters.primal_weight = 1 / sigma
    A, b, iteration = p.A.toarray(), np.r_[p.row_lower[:-1], 0], run.method.iteration
    A[-1] = 0
    x, y = x0, y0
    for k in range(8):
        shifted = x + sigma * (A.T @ y - p.c)
        x_bar = np.clip(shifted, p.lower, p.upper)
        z_bar = (x_bar - shifted) / sigma
        y_bar = np.linalg.pinv(A @ A.T) @ (b - A @ (x_bar + sigma * (z_bar - p.c))) / sigma
        list(iteration.prepare(run))
        if k % 2:
            check = iteration.check(run)
            found = np.concatenate(get(check.candidates[0].point))
            assert found == approx(np.r_[x_bar, y_bar], abs=1e-7)
            merit = (x_bar - x) / sigma**0.5 + sigma**0.5 * A.T @ (y_bar - y)
            lengths = [np.linalg.norm(v) for v in (merit, x_bar - x0, A.T @ (y_bar - y0))]
            assert check[1:4] == approx(lengths)
            iteration.resume(run)
        else:
            iteration.advance(run, 1)
        x = (x0 + (k + 1) * (2 * x_bar - x)) / (k + 2)
        y = (y0 + (k + 1) * (2 * y_bar - y)) / (k + 2)


@pytest.mark.parametrize(
    "options", [{}, {"disable": "scaling"}, {"polish": True, "gap_tol": 1e-2}], ids=str
)
def test_transport_has_highs_optimum_and_inner_products_count(options):
    problem = transport(9, 12)
    result = solve(problem, tol=1e-8, **options)
    gap = options.get("gap_tol", 1e-8)
    assert result.status == "optimal"
    assert (np.array(lps.kkt_errors(problem, result.x, result.y)) <= [1e-8, 1e-8, gap]).all()
    assert result.objective == approx(simplex_optimum(problem), rel=10 * gap)
    assert 2 * result.iterations < result.kkt_passes < 6 * result.iterations


@pytest.mark.parametrize("seed", range(4))
def test_dependent_empty_and_free_rows(seed):
    problem = equations(seed, maximize=seed % 2 == 1)
    result = solve(problem, tol=1e-8)
    assert_optimal(problem, result, 1e-8)
    assert result.objective == approx(simplex_optimum(problem), rel=1e-6)


@pytest.mark.parametrize(
    "problem",
    [
        unbalanced(1),
        unbalanced(-1e-2),
        Problem([0, 0], [[1, 1], [1, 1]], [1, -1], [1, -1], -inf, inf),
        Problem([1, 1], [[1, 1], [1, 2]], [1, 3], [1, 3]),
        Problem([-1, 0, 0], [[0, 1, 1], [0, 2, 2]], [1, 3], [1, 3]),
    ],
    ids=["excess", "shortage", "out of reach", "by bounds", "with a primal ray"],
)
def test_an_infeasible_problem_gets_a_ray(problem):
    result = solve(problem)
    assert result.status == "infeasible"
    lps.assert_proves_infeasible(problem, result.dual_ray)


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_dependent_rows_that_slightly_disagree_get_a_ray_from_the_inner_solve(seed):
    p, rng = lps.random_lp(seed, 19, 22, 0.4), np.random.default_rng(seed)
    dense = p.A.toarray()
    A = np.r_[dense, [dense[:3].sum(axis=0)]]
    b = A @ np.clip(rng.normal(size=22), p.lower, p.upper) + 1e-3 * (np.arange(20) == 19)
    result = solve(problem := Problem(p.c, A, b, b, p.lower, p.upper), iteration_limit=600)
    assert result.status == "infeasible"
    lps.assert_proves_infeasible(problem, result.dual_ray)


def test_an_imbalance_from_rounding_is_no_contradiction():
    assert_optimal(problem := unbalanced(1e-13), solve(problem, tol=1e-9), 1e-9)


def test_an_unbounded_problem_gets_a_ray():
    problem = Problem([-1, 0, 1], [[1, -1, 1], [2, -2, 2]], [1, 2], [1, 2])
    result = solve(problem)
    assert result.status == "unbounded"
    lps.assert_improves_without_end(problem, result.primal_ray)


@pytest.mark.parametrize("presolve", [False, True])
def test_an_inequality_is_refused_by_name_though_presolve_would_remove_it(presolve):
    problem = Problem([1, 2], [[1, 1], [1, 0]], [1, -inf], [1, 5], row_names=["sum", "cap"])
    with pytest.raises(InputError, match=r"row 'cap' has the bounds -inf and 5\.0"):
        solve(problem, presolve=presolve)


def test_presolve_does_not_make_a_problem_unacceptable(caplog, monkeypatch):
    """With all its rules on, HiGHS turns a slack's equation into an inequality."""
    monkeypatch.setattr(reduction, "_RULES_OFF", 0)
    rng = np.random.default_rng(0)
    A = np.c_[rng.random((4, 7)), np.eye(4)]
    problem = Problem(np.r_[-A[:, :7].sum(0), np.zeros(4)], A, 1, 1)
    with caplog.at_level("INFO", "dpdlp"):
        assert_optimal(problem, solve(problem, presolve=True))
    assert "hpr-exact works on the original" in caplog.text


def test_pauses_within_inner_solves_change_nothing(monkeypatch):
    long = solve(iteration_limit=50)
    shorten_rounds(monkeypatch)
    short = solve(iteration_limit=50)
    assert np.array_equal(long.x, short.x)
    assert long.kkt_passes == short.kkt_passes


@pytest.mark.parametrize("problem", [PLAN, unbalanced(1e-2)], ids=["balanced", "drifting"])
def test_a_solve_stopped_within_an_inner_solve_resumes_on_the_same_path(
    problem, tmp_path, monkeypatch
):
    whole = solve(problem, iteration_limit=100)
    with monkeypatch.context() as patch:
        shorten_rounds(patch)
        stopped = solve(problem, checkpoint=tmp_path, callback=lambda at: at.iterations == 47)
    assert (stopped.status, stopped.iterations) == ("interrupted", 47)
    resumed = solve(problem, checkpoint=tmp_path, iteration_limit=100)
    assert resumed.history[0].iterations == 47
    for name in ("gap", "primal_weight", "restarts"):
        assert getattr(resumed.history[-1], name) == getattr(whole.history[-1], name)


@pytest.mark.parametrize("status", ["time_limit", "interrupted"])
def test_the_time_limit_and_ctrl_c_do_not_wait_for_an_inner_solve(status, monkeypatch):
    problem, turn, steps = chain(5000), Lsqr.turn, []

    def slowed(lsqr, system):
        steps.append(lsqr.steps)
        if status == "interrupted" and len(steps) == 3:
            os.kill(os.getpid(), signal.SIGINT)
        time.sleep(0.002)
        return turn(lsqr, system)

    monkeypatch.setattr(Lsqr, "turn", slowed)
    result = solve(problem, time_limit=1 if status == "time_limit" else None)
    assert (result.status, result.iterations) == (status, 0)
    assert len(steps) < 1000


def test_workers_take_the_same_steps_and_find_an_inequality_in_a_store(client, tmp_path):
    options = {"iteration_limit": 45, "workers": 3}
    shared, alone = solve(client=client, **options), solve(iteration_limit=45)
    assert np.r_[shared.x, shared.y] == approx(np.r_[alone.x, alone.y], abs=1e-6)
    upper = np.where(np.isin(np.arange(12), [6, 11]), inf, PLAN.row_upper)
    dpdlp.write(Problem(PLAN.c, PLAN.A, PLAN.row_lower, upper), tmp_path / "open.zarr")
    with pytest.raises(InputError, match="row 6 has"):
        solve(tmp_path / "open.zarr", client, **options)
