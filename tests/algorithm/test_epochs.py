"""The default method's single precision, working set, leaps and guard."""

import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx

import dpdlp
from dpdlp import Problem
from dpdlp.algorithm.core.residuals import Errors
from dpdlp.algorithm.default import displacement
from dpdlp.algorithm.default.guard import Guard
from dpdlp.algorithm.side_jobs.polishing import Polisher
from dpdlp.device.cpu import loops
from tests.lps import assert_optimal, covering_lp, random_lp, simplex_optimum

PARTS = "single_precision", "working_set", "krylov"


def solve(problem, client=None, **options):
    return dpdlp.solve(client, problem, **{"presolve": False, "iteration_limit": 30_000} | options)


@pytest.fixture(scope="module")
def cover():
    return covering_lp(0)


@pytest.fixture(scope="module")
def rings():
    """Closed rings that trade little, which are what makes real graphs slow, and their ranks."""
    rng, nodes = np.random.default_rng(0), 600
    sources = np.r_[np.arange(nodes), rng.integers(300, size=900)]
    targets = np.r_[
        np.arange(nodes) // 6 * 6 + (np.arange(nodes) + 1) % 6, rng.zipf(1.3, 900) % nodes
    ]
    links = sp.coo_array((np.ones(len(sources)), (sources, targets)), (nodes, nodes))
    walk = 1.0 * (links.toarray() > 0)
    walk /= walk.sum(axis=1, keepdims=True)
    ranks = np.linalg.solve(np.eye(nodes) - 0.99 * walk.T, np.full(nodes, 0.01 / nodes))
    return dpdlp.models.pagerank_from_edges(links), ranks


@pytest.fixture
def epochs(monkeypatch):
    """The precision and the number of entries of each epoch."""
    seen, build = [], displacement.Displacement.__init__

    def noting(epoch, *arguments):
        build(epoch, *arguments)
        blocks = epoch._part.shard.matrix.blocks
        seen.append((arguments[-1], sum(block.band_starts[-1] for block in blocks)))

    monkeypatch.setattr(displacement.Displacement, "__init__", noting)
    return seen


@pytest.mark.parametrize("disable", [(), *((part,) for part in PARTS[:2]), PARTS], ids=str)
def test_each_part_can_be_switched_off_and_the_answer_keeps_its_digits(cover, epochs, disable):
    result = solve(cover, tol=1e-11, disable=disable)
    assert_optimal(cover, result, 1e-11)
    assert result.objective == approx(simplex_optimum(cover), rel=1e-9)
    assert {real for real, _ in epochs} == {np.float64 if PARTS[0] in disable else np.float32}
    share = epochs[-1][1] / cover.A.nnz
    assert share == 1 if "working_set" in disable else share < 0.2


def test_a_variable_on_its_bound_is_on_it_exactly(cover):
    lower = np.random.default_rng(0).uniform(1e-4, 1e-3, len(cover.c))
    result = solve(Problem(cover.c, cover.A, cover.row_lower, np.inf, lower))
    is_held = result.reduced_costs > 1e-3
    assert is_held.sum() > 1000 and np.array_equal(result.x[is_held], lower[is_held])


def test_what_wakes_returns_to_the_working_set(cover, monkeypatch):
    monkeypatch.setattr("dpdlp.algorithm.default.working_set._MARGIN", 0.2)
    assert solve(cover).objective == approx(simplex_optimum(cover), rel=1e-5)


@pytest.mark.parametrize("spread", [1e-25, 1e25])
def test_coefficients_beyond_single_precision_go_to_double(epochs, spread):
    problem = random_lp(4)
    units = np.where(np.arange(18) % 2, spread, 1.0)
    lower, upper = np.full(18, -np.inf), np.full(18, np.inf)
    rows = sp.vstack([problem.A, sp.eye_array(18)]) @ sp.diags_array(units)
    bounds = np.r_[problem.row_lower, problem.lower], np.r_[problem.row_upper, problem.upper]
    result = solve(Problem(problem.c * units, rows, *bounds, lower, upper, offset=1.5))
    assert result.objective == approx(simplex_optimum(problem), rel=1e-4)
    assert epochs[-1][0] is np.float64


def test_an_epoch_that_overflows_begins_again_in_double(epochs, monkeypatch):
    monkeypatch.setattr(displacement, "power_of_two", lambda size: 2.0**-200)
    problem = random_lp(4)
    assert solve(problem).objective == approx(simplex_optimum(problem), rel=1e-4)
    assert [real for real, _ in epochs[:3]] == [np.float32, np.float64, np.float64]


def test_infeasible_and_unbounded_are_proved_from_a_working_set(cover):
    rows, total = sp.vstack([cover.A, cover.c]), 0.9 * simplex_optimum(cover)
    bounds = np.r_[cover.row_lower, -np.inf], np.r_[cover.row_upper, total]
    assert solve(Problem(cover.c, rows, *bounds)).status == "infeasible"
    costs = np.r_[-1e-3, cover.c[1:]]
    assert solve(Problem(costs, cover.A, cover.row_lower, np.inf)).status == "unbounded"


@pytest.mark.parametrize("disable", [(), ("single_precision",)], ids=str)
def test_leaps_save_most_passes_and_the_ranks_are_right(rings, disable):
    problem, ranks = rings
    leaping, plain = solve(problem, disable=disable), solve(problem, disable="krylov")
    assert (leaping.status, plain.status) == ("optimal", "optimal")
    assert leaping.kkt_passes < plain.kkt_passes / 2
    assert np.abs(leaping.x - ranks).sum() < 1e-5


@pytest.mark.parametrize("seed", range(6))
def test_leaps_leave_other_feasibility_problems_right_and_little_slower(seed):
    given = random_lp(seed, rows=60, columns=40, density=0.15)
    problem = Problem(0, given.A, given.row_lower, given.row_upper, given.lower, given.upper)
    leaping, plain = solve(problem, tol=1e-9), solve(problem, tol=1e-9, disable="krylov")
    assert_optimal(problem, leaping, 1e-9)
    assert leaping.iterations <= 1.5 * plain.iterations + 100


@pytest.mark.parametrize("kind", ["working set", "leap"])
def test_a_checkpoint_goes_on_along_the_same_path_on_any_number_of_workers(
    kind, cover, rings, client, tmp_path
):
    problem, stop = (cover, 333) if kind == "working set" else (rings[0], 67)
    whole = solve(problem)
    for place, workers in ((None, None), (client, 3)):
        folder = tmp_path / str(workers)
        solve(problem, iteration_limit=stop, checkpoint=folder)
        resumed = solve(problem, place, workers=workers, checkpoint=folder)
        assert (resumed.status, resumed.history[0].iterations) == ("optimal", stop)
        due = next(r for r in whole.history if r.iterations > stop)
        assert resumed.history[1].primal_residual == approx(due.primal_residual, rel=1e-2)
        assert place is not None or np.array_equal(resumed.x, whole.x)


def test_polishing_borrows_the_epochs_memory_and_gives_it_back(cover, monkeypatch):
    options = {"tol": 1e-9, "gap_tol": 0.1}
    plain = solve(cover, **options)
    polish = Polisher.polish

    def in_vain(*arguments):
        yield from polish(*arguments)

    monkeypatch.setattr(Polisher, "polish", in_vain)
    polished = solve(cover, polish=True, **options)
    assert polished.iterations > plain.iterations and np.array_equal(polished.x, plain.x)


def test_the_guard_holds_a_weight_that_would_worsen_a_risen_residual_but_not_for_ever():
    def errors(primal, dual):
        return Errors(0, 0, primal, dual, 0, 0, 0, 0)

    guard = Guard()
    assert guard.allowed(300, errors(1e-5, 1e-5), 1, 9) == 9
    assert guard.allowed(400, errors(1e-5, 1e-2), 1, 0.1) == 0.1
    assert guard.allowed(400, errors(1e-2, 1e-5), 1, 0.1) == 1
    assert [guard.allowed(500, errors(1e-5, 1e-2), 1, 9) for _ in range(20)] == [1] * 11 + [9] * 9
    guard.allowed(600, errors(1e-6, 1e-6), 1, 9)
    assert guard.allowed(700, errors(1e-5, 1e-2), 1, 9) == 1


@pytest.mark.parametrize("is_split", [False, True])
def test_slicing_a_block_changes_no_bit(cover, is_split, monkeypatch):
    problem = covering_lp(1, rows=7) if is_split else cover
    monkeypatch.setattr("dpdlp.shard.partition._LEAST_SPLIT_ALONE", 0)
    options = {"disable": "working_set"} if is_split else {}
    plain, calls, repeat = solve(problem, **options), [], loops._sliced_loop
    monkeypatch.setattr(loops, "_SLICED_ENTRIES", range(10**6))
    monkeypatch.setattr(loops, "_sliced_loop", lambda *a: calls.append(a) or repeat(*a))
    assert np.array_equal(solve(problem, **options).x, plain.x) and calls
