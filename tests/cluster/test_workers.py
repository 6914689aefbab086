"""Solves on real worker processes."""

import glob
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client
from pytest import approx

import dpdlp
from dpdlp import InputError, Problem
from dpdlp.rank.rank import Rank
from dpdlp.support.jit import cached_njit
from dpdlp.support.log import report_stage
from dpdlp.verify import verify
from tests.lps import (
    METHODS,
    assert_improves_without_end,
    assert_optimal,
    assert_proves_infeasible,
    inf,
    random_lp,
)

PROBLEM = random_lp(3, maximize=True)


def solve(client, problem=PROBLEM, **options):
    return dpdlp.solve(client, problem, presolve=False, **options)


def leftovers(dask_worker):
    from dpdlp.cluster.worker import tenants

    threads = [t.name for t in threading.enumerate() if t.name.startswith("dpdlp")]
    files = [os.path.realpath(path) for path in glob.glob("/proc/self/fd/*")]
    ours = [name for name in [*dask_worker.metrics, *files] if "dpdlp-" in os.path.basename(name)]
    return [*tenants, *dask_worker.data, *threads, *ours]


def assert_nothing_is_left(client):
    for _ in range(200):
        if not (left := sum(client.run(leftovers).values(), [])):
            return
        time.sleep(0.05)
    raise AssertionError(f"the workers still hold {left}")


@pytest.mark.parametrize("method", METHODS[1:])
def test_every_method_takes_the_same_steps_on_two_workers(client, method):
    problem = random_lp(3, 6, 8, 0.5)
    result = solve(client, problem, workers=2, method=method, tol=1e-4)
    assert_optimal(problem, result, 1e-4)
    alone = solve(None, problem, method=method, tol=1e-4)
    assert result.history[1].gap == approx(alone.history[1].gap, rel=1e-6)


def test_a_run_repeats_exactly_and_leaves_nothing(client):
    first, second = (solve(client, workers=3, iteration_limit=100) for _ in range(2))
    assert np.array_equal(first.x, second.x)
    assert_nothing_is_left(client)


def test_workers_that_compile_say_so_once(client, caplog):
    def load_after_compiling(*arguments):
        cached_njit()(eval("lambda: 1"))()  # without a source, it is never found in the cache
        return Rank.plain_load(*arguments)

    def change():
        Rank.plain_load, Rank.load = Rank.load, load_after_compiling

    caplog.set_level("INFO", "dpdlp")
    client.run(change)
    try:
        assert solve(client, workers=2).status == "optimal"
    finally:
        client.run(lambda: setattr(Rank, "load", Rank.plain_load))
    assert caplog.text.count("compiling on the workers") == 1


def test_a_slow_load_shows_how_far_it_has_come(client, tmp_path, caplog):
    heard = tmp_path / "heard"

    def slow_load(*arguments):
        for _ in range(600):
            report_stage("loading", 1, 4)
            if not heard.exists():
                time.sleep(0.05)
        return Rank.quick_load(*arguments)

    def hear(record):
        if getattr(record, "stage", None) == ("loading", 1, 4):
            heard.touch()
        return True

    def slow_down():
        Rank.quick_load, Rank.load = Rank.load, slow_load

    caplog.set_level("DEBUG", "dpdlp")
    client.run(slow_down)
    try:
        with caplog.filtering(hear):
            assert solve(client, workers=2).status == "optimal"
    finally:
        client.run(lambda: setattr(Rank, "load", Rank.quick_load))
    assert heard.exists()
    assert_nothing_is_left(client)


def test_more_workers_than_rows_or_columns(client, caplog):
    with caplog.at_level("INFO", "dpdlp"):
        result = solve(client, Problem([3, 1], [[1, 1]], -inf, 4, maximize=True), workers=3)
    assert "over 3 workers" in caplog.text
    assert np.r_[result.x, result.y, result.reduced_costs] == approx([4, 0, 3, 0, -2], abs=1e-4)


def test_more_workers_than_the_cluster_has_is_refused(client, monkeypatch):
    monkeypatch.setattr("dpdlp.cluster.membership._RETURN_SECONDS", 0)
    with pytest.raises(InputError, match="more than the 3"):
        solve(client, workers=4)


@pytest.mark.parametrize("workers", [None, 2, 3])
def test_pagerank_from_a_store_to_a_sharded_result(client, workers, tmp_path):
    store = dpdlp.models.pagerank(3000, store=tmp_path / "web.zarr")
    result = solve(client, store, workers=workers, tol=1e-8, output=tmp_path / "ranks.zarr")
    assert result.status == "optimal"
    assert hasattr(result.x, "dask")
    ranks = result.x.compute(scheduler="synchronous")
    assert np.abs(ranks - dpdlp.models.power_iteration(store)).sum() < 1e-5
    assert verify(client, store, tmp_path / "ranks.zarr", workers=2, tol=1e-8).holds
    assert solve(client, store, workers=2, warm_start=result).iterations == 0


def test_a_large_halo_gives_the_same_steps_as_no_halo(client):
    problem = dpdlp.models.pagerank(40_000)
    alone, shared = solve(None, problem), solve(client, problem, workers=3)
    assert shared.iterations == alone.iterations
    assert shared.x == approx(alone.x, rel=1e-6)
    assert_nothing_is_left(client)


def test_certificates_and_warm_starts_cross_workers(client):
    infeasible = Problem([1, 1], [[1, 1], [1, 1]], [3, -inf], [inf, 2])
    assert_proves_infeasible(infeasible, solve(client, infeasible, workers=2).dual_ray)
    empty_row = Problem([1, 1], [[1, 1], [1, 0], [0, 0]], 1, inf)
    assert_proves_infeasible(empty_row, solve(client, empty_row, workers=3).dual_ray)
    unbounded = Problem([-1, -1], [[1, -1], [1, 0]], 2, [3, inf])
    assert_improves_without_end(unbounded, solve(client, unbounded, workers=2).primal_ray)
    assert solve(client, workers=3, warm_start=solve(None)).iterations == 0


def test_a_checkpoint_resumes_on_another_number_of_workers(client, tmp_path):
    whole = solve(None, iteration_limit=200)
    for workers, limit in [(3, 70), (2, 130), (1, 200)]:
        result = solve(
            client, workers=workers, iteration_limit=limit, checkpoint=tmp_path / "state"
        )
    assert result.history[0].iterations == 130
    assert result.history[-1].gap == approx(whole.history[-1].gap, rel=1e-5)


@pytest.mark.parametrize("takes_turns", [False, True])
def test_two_solves_at_once_both_finish(client, takes_turns, monkeypatch):
    if takes_turns:
        monkeypatch.setattr("dpdlp.cluster.dask_team._SHARED_MEMORY", 0)
    problems = [random_lp(seed, 6, 8, 0.5) for seed in (3, 4)]
    with ThreadPoolExecutor() as pool:
        results = pool.map(lambda p, n: solve(client, p, workers=n, tol=1e-4), problems, (3, 2))
        for problem, result in zip(problems, results, strict=True):
            assert_optimal(problem, result, 1e-4)
    assert_nothing_is_left(client)


def test_one_workers_bad_block_is_reported_and_frees_the_rest(client, tmp_path):
    store = dpdlp.models.pagerank(200_000, store=tmp_path / "web.zarr")
    chunk = max((tmp_path / "web.zarr").glob("row_upper/c/*"))
    chunk.write_bytes(chunk.read_bytes()[:-3])
    with pytest.raises(InputError, match="row_upper"):
        solve(client, store, workers=3)
    assert_nothing_is_left(client)


def test_ranks_end_when_their_client_goes_away(client):
    other = Client(client.scheduler.address, set_as_default=False)
    with pytest.raises(dpdlp.ClusterError, match="scheduler"):
        solve(other, workers=2, tol=1e-30, callback=lambda _: other.close())
    assert_nothing_is_left(client)


def test_workers_that_are_threads_of_this_process():
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with Client(processes=False, set_as_default=False, **settings) as threads:
        problem = dpdlp.models.pagerank(20_000)
        assert_optimal(problem, solve(threads, problem, workers=2, tol=1e-4), 1e-4)
