"""A problem that stays loaded: its updates, and what carries over between its solves."""

import copy
import gc
import os
import threading
import time

import dask.array as da
import numpy as np
import pandas as pd
import pytest

import dpdlp
from dpdlp import InputError
from tests.lps import (
    METHODS,
    assert_improves_without_end,
    assert_optimal,
    assert_proves_infeasible,
    random_lp,
    simplex_optimum,
)
from tests.problems import VECTORS, assert_same

inf = np.inf


def named_lp(seed=0, **settings):
    problem = random_lp(seed, **settings)
    rows, columns = problem.A.shape
    problem.row_names = [f"r{row}" for row in range(rows)]
    problem.column_names = [f"x{column}" for column in range(columns)]
    return problem


def updates(rng, first, now):
    """Small and wild changes, and returns to the first problem, made to `now` as they are given."""
    rows, columns = now.A.shape
    while True:
        for kind in rng.permutation(["costs", "entry", "rows", "free", "cross"]):
            row, column = int(rng.integers(rows)), int(rng.integers(columns))
            if kind == "costs":
                now.c = now.c * rng.uniform(0.9, 1.1, columns) * 10.0 ** rng.integers(-2, 3)
                yield {"c": da.from_array(now.c, chunks=5)}
                now.c[column] += 0.1
                yield {"c": {column: now.c[column]}}
                continue
            if kind == "entry":
                now.lower[column] = now.upper[column] = rng.normal()
                yield {name: {f"x{column}": now.lower[column]} for name in ("lower", "upper")}
            elif kind == "rows":
                now.row_lower, now.row_upper = rng.normal(size=rows) * 30, np.full(rows, inf)
                yield {"row_lower": now.row_lower, "row_upper": 1e30}
            elif kind == "free":
                now.lower, now.upper = np.full(columns, -inf), np.full(columns, inf)
                yield {"lower": -inf, "upper": da.full(columns, 1e20, chunks=7)}
            else:
                now.row_lower[row], now.row_upper[row] = 2, 1
                yield {"row_lower": {row: 2}, "row_upper": {f"r{row}": 1}}
            vars(now).update({name: getattr(first, name).copy() for name in VECTORS})
            yield {name: getattr(first, name) for name in VECTORS}


def follow(client, seed, steps, options=None, **placing):
    """The statuses of a seeded sequence, each of which agrees with HiGHS."""
    first, statuses = named_lp(seed, maximize=seed % 2), []
    now, untouched = copy.deepcopy(first), copy.deepcopy(first)
    sequence = updates(np.random.default_rng(seed), first, now)
    with dpdlp.load(client, first, **placing) as loaded:
        for _ in range(steps):
            result = loaded.solve(tol=1e-8, iteration_limit=50_000, **options or {})
            expected = simplex_optimum(now)
            if isinstance(expected, float):
                assert_optimal(now, result, 1e-8)
                assert result.objective == pytest.approx(expected, rel=1e-6, abs=1e-6)
            else:
                assert result.status == expected
            if result.dual_ray is not None:
                assert_proves_infeasible(now, result.dual_ray)
            if result.primal_ray is not None:
                assert_improves_without_end(now, result.primal_ray)
            statuses.append(result.status)
            loaded.update(**next(sequence))
    assert_same(first, untouched)
    return set(statuses)


def test_seeded_updates_agree_with_highs():
    statuses = set().union(*(follow(None, seed, 21) for seed in range(4)))
    assert statuses == {"optimal", "infeasible", "unbounded"}


@pytest.mark.parametrize("workers", [1, 2])
def test_seeded_updates_agree_with_highs_on_workers(client, workers):
    assert follow(client, workers, 11, workers=workers) >= {"optimal", "infeasible"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"method": method} for method in METHODS if method not in ("auto", "pdhg", "hpr-exact")]
    + [{"polish": True}, {"presolve": True}, {"disable": "scaling"}],
    ids=str,
)
def test_seeded_updates_agree_with_highs_under_other_options(options):
    assert "optimal" in follow(None, 5, 11, options)


@pytest.mark.parametrize(
    ("update", "words"),
    [
        ({"upper": np.nan}, "upper is NaN"),
        ({"upper": np.ones(3)}, r"upper has shape \(3,\)"),
        ({"upper": "7"}, "not a real number"),
        ({"upper": {"x1": None}}, r"upper\['x1'\] is None"),
        ({"upper": {"r1": 1}}, "no column named 'r1'"),
        ({"upper": {18: 1}}, "a position below 18"),
        ({"upper": {-1: 1}}, "a position below 18"),
        ({"upper": {"x1": 1, 1: 2}}, "another value"),
        ({"c": {"x1": inf}}, r"c\['x1'\] is infinite"),
        ({"upper": da.ones(17)}, r"upper has shape \(17,\)"),
        ({"upper": da.from_array(np.r_[np.ones(17), np.nan], chunks=4)}, r"upper\[17\] is NaN"),
        ({"upper": da.ones(18, dtype=complex)}, "complex"),
        ({"upper": da.ones(18).map_blocks(lambda _: open("/no/file"), dtype=float)}, "computed"),  # noqa: SIM115
        ({"A": 1}, "not 'A'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refused_update_changes_nothing(on_two_workers, update, words):
    loaded, first = on_two_workers
    with pytest.raises(InputError, match=words):
        loaded.update(**{"c": 5, "row_lower": 3} | update)
    again = loaded.solve()
    assert (again.objective, again.iterations) == (first.objective, 0)


@pytest.fixture(scope="module")
def on_two_workers(client):
    with dpdlp.load(client, named_lp(), workers=2) as loaded:
        yield loaded, loaded.solve()


def test_a_series_goes_by_its_labels_and_later_edits_do_not_count():
    problem = dpdlp.Problem(1, [[1, 1, 1]], -inf, inf, column_names=["a", "b", "c"])
    with dpdlp.load(None, problem) as loaded:
        loaded.update(lower=(lower := np.array([1.0, 2, 3])))
        loaded.update(lower=pd.Series({"c": 7, "a": 5}))
        lower[:] = problem.c[:] = problem.A.data[:] = -1
        assert loaded.solve(crossover=True).x.tolist() == [5, 2, 7]


def test_a_dask_array_is_computed_only_by_workers(client):
    def ones(block, here=os.getpid()):  # noqa: B008
        assert os.getpid() != here
        return block

    lower = client.persist(da.arange(4, chunks=3).map_blocks(ones, meta=np.empty(0, int)))
    with dpdlp.load(client, dpdlp.Problem(1, np.eye(4), -inf, inf), workers=2) as loaded:
        before = len(client.cluster.scheduler.tasks)
        loaded.update(lower=lower.map_blocks(ones, meta=np.empty(0, int)))
        assert loaded.solve().x.tolist() == [0, 1, 2, 3]
        wait_until(lambda: len(client.cluster.scheduler.tasks) <= before)


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize("method", ["auto", "hpr", "pdlp"])
def test_solves_are_those_of_solve(method):
    problem, options = random_lp(3, 40, 60), {"method": method, "presolve": False, "tol": 1e-9}
    whole, start = dpdlp.solve(None, problem, **options), (np.ones(60), None)
    with dpdlp.load(None, problem) as loaded:
        stop = whole.history[2].iterations
        loaded.solve(iteration_limit=stop, **options)
        rest = loaded.solve(**options)
        assert rest.iterations == whole.iterations - stop and np.array_equal(rest.x, whole.x)
        assert rest.kkt_passes < whole.kkt_passes
        assert np.array_equal(loaded.solve(warm_start=(None, None), **options).x, whole.x)
        warm = dpdlp.solve(None, problem, warm_start=start, **options)
        assert np.array_equal(loaded.solve(warm_start=start, **options).x, warm.x)


def test_the_point_and_the_steps_carry_over_and_nothing_is_scaled_again(monkeypatch):
    problem = random_lp(1, 150, 200, 0.05)
    with dpdlp.load(None, problem) as loaded:
        first = loaded.solve()
        monkeypatch.delattr("dpdlp.algorithm.core.scaling.equilibrate")
        weight = loaded.solve().history[0].primal_weight
        loaded.update(c=problem.c * 1.0001)
        second = loaded.solve()
        assert 0 < second.iterations < first.iterations / 2
        assert second.history[1].primal_weight == pytest.approx(weight, rel=1e-3)
        loaded.update(row_lower=1e3, row_upper=1e3, lower=0, upper=1)
        assert loaded.solve().status == "infeasible"
        loaded.update(**{name: getattr(problem, name) for name in VECTORS[1:]})
        assert loaded.solve().iterations == 0


@pytest.mark.parametrize("spare", [inf, pytest.param(2000, marks=pytest.mark.slow)])
def test_repeated_solves_take_no_more_memory_or_scratch_space(monkeypatch, spare):
    from dpdlp.device.cpu.device import CpuDevice
    from dpdlp.rank import rank

    load_shard, taken = rank.load_shard, []
    monkeypatch.setattr(rank, "load_shard", lambda *a, **k: load_shard(*a, **k, spare=spare))
    for name in ("put", "zeros", "spill"):
        real = getattr(CpuDevice, name)
        monkeypatch.setattr(CpuDevice, name, lambda *a, real=real: taken.append(1) or real(*a))
    first, counts = named_lp(2), []
    with dpdlp.load(None, first) as loaded:
        for _ in range(3):
            now = copy.deepcopy(first)
            loaded.update(**{name: getattr(first, name) for name in VECTORS})
            sequence = updates(np.random.default_rng(0), first, now)
            for step in range(10):
                loaded.update(**next(sequence))
                result = loaded.solve(method="hpr" if step == 4 else "auto", polish=True)
                assert result.status != "optimal" or not assert_optimal(now, result)
            counts.append(len(taken))
    assert counts[1] == counts[2]


@pytest.mark.parametrize("is_stored", [False, True], ids=["problem", "store"])
def test_a_checkpoint_belongs_to_the_updated_problem(client, tmp_path, caplog, is_stored):
    problem = changed = named_lp(4, rows=40, columns=60)
    if is_stored:
        dpdlp.write(changed, problem := tmp_path / "p.zarr")
    c, state = changed.c * 2, tmp_path / "state"
    given = da.from_array(c, chunks=7) if is_stored else c
    with dpdlp.load(client, problem, workers=2) as loaded:
        loaded.update(c=given)
        loaded.solve(checkpoint=state, iteration_limit=40)
        loaded.update(c={"x0": 0.5})
        with pytest.raises(InputError, match="another problem"):
            loaded.solve(checkpoint=state)
    with pytest.raises(InputError, match="another problem"):
        dpdlp.solve(None, problem, checkpoint=state)
    with dpdlp.load(None, problem) as loaded, caplog.at_level("INFO", "dpdlp"):
        loaded.update(c=c)
        result = loaded.solve(checkpoint=state, output=tmp_path / "x.zarr")
    changed.c = c
    assert "at iteration 40" in caplog.text
    assert_optimal(changed, result)
    assert result.variables.index.compute().tolist() == changed.column_names
    if not is_stored:
        assert dpdlp.solve(None, changed, checkpoint=state).iterations == result.iterations


def test_errors_and_interrupts_leave_it_usable(tmp_path, monkeypatch, caplog):
    problem = named_lp()
    caplog.set_level("INFO", "dpdlp")
    with dpdlp.load(None, problem) as loaded:
        problem.upper[:] = np.minimum(problem.upper, 9)
        loaded.update(upper=problem.upper)
        for options, words in [
            ({"workers": 1}, "option of load"),
            ({"output": tmp_path}, "must end in"),
            ({"callback": lambda _: loaded.update(c=0)}, "busy"),
        ]:
            with pytest.raises(InputError, match=words):
                loaded.solve(**options)
        assert caplog.text.count("nonzeros") == 1
        with monkeypatch.context() as patch:
            patch.setattr("dpdlp.rank.rank.Rank.advance", interrupt)
            assert loaded.solve().status == "interrupted"
        assert_optimal(problem, loaded.solve())
    with pytest.raises(InputError, match="closed"):
        loaded.solve()
    with pytest.raises(InputError, match="not of load"):
        dpdlp.load(None, problem, tol=1e-3)


def interrupt(*_):
    raise KeyboardInterrupt


def test_an_idle_problem_lets_others_solve_and_is_freed_when_dropped(client, monkeypatch):
    def ranks():
        names = client.run(lambda: [thread.name for thread in threading.enumerate()])
        return sum(own.count("dpdlp-rank") for own in names.values())

    monkeypatch.setattr("dpdlp.cluster.dask_team._SHARED_MEMORY", 0)
    problem, before = named_lp(), ranks()
    closed, dropped = (dpdlp.load(client, problem, workers=3) for _ in range(2))
    assert_optimal(problem, dpdlp.solve(client, problem, workers=3, time_limit=60))
    assert_optimal(problem, closed.solve(time_limit=60))
    closed.close()
    wait_until(lambda: ranks() == before + 3)
    del dropped
    gc.collect()
    wait_until(lambda: ranks() == before)


def test_a_conflict_has_the_updated_bounds():
    problem = dpdlp.Problem(1, [[1, 1]], 1, inf, upper=1, row_names=["demand"])
    with dpdlp.load(None, problem) as loaded:
        loaded.update(row_lower={"demand": 37})
        summary = repr(loaded.solve())
    assert "demand" in summary and "37" in summary


@pytest.mark.parametrize("limit", [100, 3000])
def test_a_solve_that_was_stopped_on_its_way_to_a_ray_does_not_spoil_the_next(monkeypatch, limit):
    problem = random_lp(1, 60, 80, 0.1)
    with dpdlp.load(None, problem) as loaded:
        cold = loaded.solve()
        loaded.update(row_lower=1e3, row_upper=1e3, lower=0, upper=1)
        with monkeypatch.context() as patch:
            patch.setattr("dpdlp.algorithm.side_jobs.ray_search.RaySearch.is_due", lambda *_: False)
            assert loaded.solve(iteration_limit=limit).status == "iteration_limit"
        loaded.update(**{name: getattr(problem, name) for name in VECTORS})
        assert_optimal(problem, loaded.solve(iteration_limit=3 * cold.iterations))


@pytest.mark.slow
def test_storage_options_last_for_every_solve(s3):
    problem, store, output = named_lp(), f"{s3.url}/p.zarr", f"{s3.url}/x.npz"
    dpdlp.write(problem, store, storage_options=s3.options)
    with dpdlp.load(None, store, storage_options=s3.options) as loaded:
        problem.upper[2] = 30
        loaded.update(upper={"x2": 30})
        loaded.solve(output=output, checkpoint=f"{s3.url}/state")
    assert_optimal(problem, dpdlp.read_solution(output, storage_options=s3.options))
