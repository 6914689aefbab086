"""Every memory limit from the least that a refusal names, on a scale where small LPs stream."""

import re
from contextlib import contextmanager

import numpy as np
import pytest
import scipy.sparse as sp

import dpdlp
from dpdlp.device.interface import Limits
from tests.lps import assert_optimal, covering_lp, random_lp

KB = 1000
IDLE = 1000 * KB
SMALL_SCALE = {
    "dpdlp.shard.memory.MB": KB,  # so that a refusal counts in kilobytes
    "dpdlp.shard.memory._DRIFT": 0,
    "dpdlp.shard.memory._COMPILING": 90 * KB,
    "dpdlp.shard.memory._PER_THREAD": 10 * KB,
    "dpdlp.shard.memory.HostBudget._size_at_first_load": None,
    "dpdlp.device.cpu.device.ENTRIES_PER_THREAD": 1,
    "dpdlp.device.cpu.device.LIMITS": Limits(chunk_size=400, block_entries=2000, slab_columns=500),
}
PROBLEMS = {
    "pagerank": lambda: dpdlp.models.pagerank(1200),
    "working sets": lambda: covering_lp(0, 30, 1200),
    "every bound": lambda: random_lp(0, 40, 500, 0.2),
}


def shrink(patch, size=IDLE):
    """Make this process seem to hold `size` bytes, and cut its problems finely."""
    for name, value in SMALL_SCALE.items():
        patch.setattr(name, value)
    patch.setattr("dpdlp.shard.memory.process_memory", lambda: size)


@pytest.fixture(autouse=True)
def small_scale(monkeypatch):
    shrink(monkeypatch)


@contextmanager
def shrunk_workers(client, sizes):
    def begin(dask_worker):
        dask_worker.patch = pytest.MonkeyPatch()
        shrink(dask_worker.patch, sizes[dask_worker.name])

    client.run(begin)
    try:
        yield
    finally:
        client.run(lambda dask_worker: dask_worker.patch.undo())


def named_least(client, problem, limit=1, **options):
    with pytest.raises(dpdlp.InputError, match="too small") as refusal:
        dpdlp.solve(client, problem, memory_limit=limit, presolve=False, **options)
    return KB * int(re.search(r"at least (\d+)", str(refusal.value))[1])


@pytest.mark.parametrize("threads", [1, 2, 3])
@pytest.mark.parametrize("name", PROBLEMS)
def test_every_limit_from_the_least_solves(name, threads):
    problem, options = PROBLEMS[name](), {"threads": threads, "tol": 1e-4, "presolve": False}
    least = named_least(None, problem, threads=threads)
    assert named_least(None, problem, least - KB, threads=threads) == least
    for more in (0, *np.random.default_rng(threads).integers([1, 20, 60], [20, 60, 400])):
        result = dpdlp.solve(None, problem, memory_limit=int(least + more * KB), **options)
        assert_optimal(problem, result, 1e-4)


def test_the_least_serves_a_checkpoint_and_a_loaded_problem(tmp_path):
    problem = PROBLEMS["working sets"]()
    room = {"threads": 3, "memory_limit": named_least(None, problem) + 25 * KB}
    options = {"tol": 1e-4, "presolve": False, "checkpoint": tmp_path}
    dpdlp.solve(None, problem, iteration_limit=50, **options, **room)
    with dpdlp.load(None, problem, **room) as loaded:
        assert_optimal(problem, loaded.solve(**options), 1e-4)
        problem.c = problem.c[::-1].copy()
        loaded.update(c=problem.c)
        assert_optimal(problem, loaded.solve(tol=1e-4), 1e-4)


def test_what_compiling_took_does_not_count_against_the_next_load(monkeypatch):
    problem = random_lp(0)
    least = named_least(None, problem)
    monkeypatch.setattr("dpdlp.shard.memory.process_memory", lambda: IDLE + 80 * KB)
    assert_optimal(problem, dpdlp.solve(None, problem, memory_limit=least))
    monkeypatch.setattr("dpdlp.shard.memory.process_memory", lambda: IDLE + 100 * KB)
    assert named_least(None, problem, least) == least + 100 * KB


@pytest.mark.parametrize("sizes", [(0, 0, 50), (50, 0, 0)])
def test_the_least_suits_the_largest_worker_and_the_widest_halo(client, sizes):
    # No two entries share a column, so the halos are wider than a random matrix's.
    columns = np.random.default_rng(0).permutation(3000)
    A = sp.csr_array((np.ones(3000), columns, np.arange(0, 3001, 10)))
    problem = dpdlp.Problem(1 + columns % 7, A, 1, np.inf)
    with shrunk_workers(client, [IDLE + KB * size for size in sizes]):
        least = named_least(client, problem, workers=3)
        for more in (0, 30 * KB):
            options = {"workers": 3, "threads": 2, "presolve": False}
            result = dpdlp.solve(client, problem, memory_limit=least + more, **options)
            assert_optimal(problem, result)
