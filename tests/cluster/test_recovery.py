"""Real processes, killed."""

import json
import os
import signal
import subprocess
import sys
import threading
import time

import dask.array
import numpy as np
import pytest

import dpdlp
from dpdlp.cluster.membership import members
from tests.clusters import started_scheduler
from tests.lps import assert_optimal, random_lp


@pytest.fixture(scope="module")
def web(tmp_path_factory):
    store = dpdlp.models.pagerank(5000, store=tmp_path_factory.mktemp("web") / "web.zarr")
    return store, dpdlp.models.power_iteration(store)


@pytest.fixture(scope="module")
def commands(tmp_path_factory):
    with started_scheduler(tmp_path_factory.mktemp("cluster")) as started:
        yield started


@pytest.fixture
def mortal(commands, monkeypatch):
    """The cluster, brought back to two workers, and its client."""
    cluster, client = commands
    monkeypatch.setattr("dpdlp.cluster.membership._RETURN_SECONDS", 0)
    while len(cluster.workers) < 2:
        cluster.add_worker()
    client.wait_for_workers(2, timeout=120)
    return cluster, client


def kill_inside(function_name, call=1):
    """On a worker: SIGKILL this process in the middle of a task, on entering a function."""
    calls = []

    def watch(frame, event, _):
        if event == "call" and frame.f_code.co_name == function_name:
            calls.append(frame.f_lineno)
            if len(calls) == call:
                os.kill(os.getpid(), signal.SIGKILL)

    # Each rank runs on a new thread, which inherits it.
    threading.setprofile(watch)


@pytest.mark.parametrize(
    ("function_name", "call", "has_checkpoint"),
    [
        ("build_block", 1, True),
        ("restart_or_resume", 2, True),
        ("restart_or_resume", 2, False),
        ("save_state", 2, True),
    ],
    ids=["loading", "iterating", "iterating without a checkpoint", "checkpointing"],
)
def test_a_killed_worker_is_outlived(
    mortal, web, tmp_path, caplog, function_name, call, has_checkpoint
):
    _, client = mortal
    client.run(kill_inside, function_name, call, workers=[max(client.nthreads())])
    options = {"checkpoint": tmp_path / "state", "checkpoint_interval": 0} if has_checkpoint else {}
    with caplog.at_level("INFO", "dpdlp"):
        result = dpdlp.solve(client, web[0], workers=2, tol=1e-8, **options)
    assert "going on with the workers" in caplog.text
    assert ("resuming" in caplog.text) == (has_checkpoint and function_name != "build_block")
    assert result.status == "optimal"
    assert np.abs(result.x - web[1]).sum() < 1e-5
    assert (np.diff([record.iterations for record in result.history]) > 0).all()


def killing(*victims, then=lambda: None):
    """A callback that kills one of these processes each time a solve starts iterating."""
    alive, firsts = list(victims), []

    def callback(record):
        firsts.append(record.iterations)
        if record.iterations == firsts[0] and alive:
            victim = alive.pop()
            victim.kill()
            victim.wait()
            then()

    return callback


def test_a_replacement_is_waited_for_and_used(mortal, web, monkeypatch, caplog):
    cluster, client = mortal
    monkeypatch.setattr("dpdlp.cluster.membership._RETURN_SECONDS", 120)
    callback = killing(cluster.workers[0], then=cluster.add_worker)
    with caplog.at_level("INFO", "dpdlp"):
        result = dpdlp.solve(client, web[0], workers=2, tol=1e-8, callback=callback)
    assert caplog.text.count("over 2 workers") == 2
    assert np.abs(result.x - web[1]).sum() < 1e-5


def test_a_frozen_worker_is_left_behind(mortal, web, monkeypatch, caplog):
    cluster, client = mortal
    monkeypatch.setitem(dask.config.config, "dpdlp", {"patience": 6})
    victim = cluster.workers[0]
    try:
        result = dpdlp.solve(
            client,
            web[0],
            workers=2,
            tol=1e-8,
            callback=lambda _: victim.send_signal(signal.SIGSTOP),
        )
    finally:
        victim.kill()
        victim.wait()
    assert "has stopped answering" in caplog.text
    assert np.abs(result.x - web[1]).sum() < 1e-5


def test_a_presolved_solve_outlives_a_worker(mortal):
    cluster, client = mortal
    problem, callback = random_lp(7, 40, 60, 0.1), killing(cluster.workers[0])
    result = dpdlp.solve(client, problem, workers=2, presolve=True, callback=callback)
    assert len(cluster.workers) == 1
    assert_optimal(problem, result)


@pytest.mark.parametrize(("recoveries", "words"), [(1, "recoveries"), (5, "no workers left")])
def test_recovery_gives_up(mortal, web, monkeypatch, recoveries, words):
    cluster, client = mortal
    monkeypatch.setattr("dpdlp.driver.rounds.MOST_RECOVERIES", recoveries)
    monkeypatch.setitem(dask.config.config, "dpdlp", {"patience": 20})
    with pytest.raises(dpdlp.ClusterError, match=words):
        dpdlp.solve(client, web[0], workers=2, tol=1e-8, callback=killing(*cluster.workers))


@pytest.mark.slow
def test_progress_refills_the_budget_of_losses(mortal, web, monkeypatch, tmp_path, caplog):
    cluster, client = mortal
    monkeypatch.setattr("dpdlp.driver.rounds.MOST_RECOVERIES", 1)
    cluster.add_worker()
    client.wait_for_workers(3, timeout=120)

    def kill_one(record):
        if len(cluster.workers) > 1:
            (victim := cluster.workers[0]).kill()
            victim.wait()

    options = {"checkpoint": tmp_path / "state", "checkpoint_interval": 0, "callback": kill_one}
    result = dpdlp.solve(client, web[0], workers=3, tol=1e-8, **options)
    assert caplog.text.count("going on with the workers") == 2
    assert np.abs(result.x - web[1]).sum() < 1e-5


@pytest.mark.parametrize("way", ["retire_workers", pytest.param("SIGTERM", marks=pytest.mark.slow)])
def test_a_retiring_worker_stays_for_a_checkpoint(mortal, tmp_path, caplog, way):
    cluster, client = mortal
    if way == "SIGTERM":  # which only a nanny turns into an orderly close
        cluster.start("worker", "--nthreads", "1")
        client.wait_for_workers(3, timeout=120)
    victim, heard, size = cluster.workers[-1], [], len(cluster.workers)
    addresses = [address for address, pid in client.run(os.getpid).items() if pid == victim.pid]

    def retire(record):
        heard.append(record.iterations)
        if len(heard) == 1:
            client.retire_workers(addresses) if way == "retire_workers" else victim.terminate()
        return f"over {size - 1} worker" in caplog.text

    options = {"tol": 1e-30, "presolve": False, "callback": retire, "time_limit": 120}
    with caplog.at_level("INFO", "dpdlp"):
        dpdlp.solve(client, random_lp(7), workers=size, checkpoint=tmp_path / "state", **options)
    victim.wait(60)
    assert "a worker is retiring" in caplog.text
    assert f"at iteration {heard[-2]:,}" in caplog.text  # so none was lost


@pytest.mark.slow
def test_a_stalled_scheduler_is_waited_for_but_not_for_ever(mortal, web, caplog):
    cluster, client = mortal
    scheduler, timers = cluster.processes[0], []

    def stall(seconds):
        def callback(record):
            if not timers:
                scheduler.send_signal(signal.SIGSTOP)
                timers.append(threading.Timer(seconds, scheduler.send_signal, [signal.SIGCONT]))
                timers[0].start()

        try:
            return dpdlp.solve(client, web[0], workers=2, tol=1e-8, callback=callback)
        finally:
            timers.pop().join()

    assert np.abs(stall(35).x - web[1]).sum() < 1e-5  # longer than Dask tries to connect
    assert "going on" not in caplog.text
    with dask.config.set({"dpdlp.patience": 5}), pytest.raises(dpdlp.ClusterError, match="5 s"):
        stall(10)


def hang_in_a_round():
    """On a worker: the next round blocks, deaf to an abort, until `Rank.freed` is set."""
    from dpdlp.rank.rank import Rank

    def hang(*arguments):
        Rank.advance = advance
        Rank.freed.wait(120)
        return advance(*arguments)

    advance, Rank.advance, Rank.freed = Rank.advance, hang, threading.Event()


@pytest.mark.slow
def test_a_rank_that_hangs_is_left_out_until_it_comes_back(mortal, web, caplog):
    _, client = mortal
    victim = [max(client.nthreads())]
    caplog.set_level("INFO", "dpdlp")
    client.run(hang_in_a_round, workers=victim)
    try:
        with dask.config.set({"dpdlp.patience": 6}):
            result = dpdlp.solve(client, web[0], workers=2, tol=1e-8)
        assert "has heard nothing" in caplog.text and "over 1 worker" in caplog.text
        assert np.abs(result.x - web[1]).sum() < 1e-5
        while not members(client)[victim[0]]["metrics"]["dpdlp_stuck"]:  # its next heartbeat
            time.sleep(0.1)
        dpdlp.solve(client, web[0], workers=2, iteration_limit=1)
        assert f"leaving out the worker at {victim[0]}" in caplog.text
    finally:
        client.run(lambda: sys.modules["dpdlp.rank.rank"].Rank.freed.set(), workers=victim)
    while members(client)[victim[0]]["metrics"]["dpdlp_stuck"]:
        time.sleep(0.1)
    caplog.clear()
    dpdlp.solve(client, web[0], workers=2, iteration_limit=1)
    assert "over 2 workers" in caplog.text


def test_a_killed_job_is_rerun_on_another_number_of_workers(web, tmp_path):
    command = [sys.executable, "-m", "dpdlp", "solve", str(web[0]), "--json"]
    command += ["--checkpoint", str(tmp_path / "state"), "--checkpoint-interval", "0"]
    job = subprocess.Popen([*command, "--workers", "2", "--tol", "1e-30"], start_new_session=True)
    try:
        seen = set()
        while len(seen) < 3 and job.poll() is None:
            seen |= set(tmp_path.glob("state/state-*"))
            time.sleep(0.005)
    finally:
        os.killpg(job.pid, signal.SIGKILL)
    assert job.wait() == -signal.SIGKILL
    command += ["--tol", "1e-8", "--output", str(tmp_path / "x.npz")]
    rerun = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "resuming" in rerun.stderr
    assert json.loads(rerun.stdout)["status"] == "optimal"
    assert np.abs(np.load(tmp_path / "x.npz")["x"] - web[1]).sum() < 1e-5


@pytest.mark.parametrize("is_idle", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_loaded_problem_is_loaded_again_with_its_updates(mortal, is_idle):
    cluster, client = mortal
    problem = random_lp(0)
    if not is_idle:
        client.run(kill_inside, "next_solver", workers=[max(client.nthreads())])
    with dpdlp.load(client, problem, workers=2) as loaded:
        problem.c, problem.upper[0] = 2 * problem.c, 50
        loaded.update(c=dask.array.from_array(problem.c, chunks=4), upper={0: 50})
        assert_optimal(problem, loaded.solve())
        if is_idle:
            (victim := cluster.workers[0]).kill()
            victim.wait()
        problem.lower[1] = -50
        loaded.update(lower=dask.array.from_array(problem.lower))
        assert_optimal(problem, loaded.solve())
        assert len(cluster.workers) == 1
        assert loaded.solve().iterations == 0


@pytest.mark.slow
def test_a_client_that_dies_between_solves_leaves_no_shard(mortal):
    cluster, client = mortal
    program = f"""
import os, distributed, dpdlp
client = distributed.Client(scheduler_file={str(cluster.file)!r})
loaded = dpdlp.load(client, dpdlp.models.pagerank(100), workers=2)
print(loaded.solve().status, flush=True)
os.kill(os.getpid(), 9)
"""
    assert (
        subprocess.run([sys.executable, "-c", program], capture_output=True).stdout == b"optimal\n"
    )
    deadline = time.monotonic() + 60
    while any(client.run(lambda: len(sys.modules["dpdlp.cluster.worker"].tenants)).values()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
