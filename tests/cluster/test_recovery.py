"""Real processes, killed."""

import json
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from distributed import Client, LocalCluster

import dpdlp


@pytest.fixture(scope="module")
def web(tmp_path_factory):
    store = dpdlp.models.pagerank(5000, store=tmp_path_factory.mktemp("web") / "web.zarr")
    return store, dpdlp.models.power_iteration(store)


@pytest.fixture(scope="module")
def mortal():
    """Workers whose nannies replace them."""
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        LocalCluster(host="127.0.0.1", silence_logs=50, **settings) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def kill_inside(function_name, call=1):
    """On a worker: SIGKILL this process in the middle of a task, on entering a function."""
    calls = []

    def watch(frame, event, _):
        if event == "call" and frame.f_code.co_name == function_name:
            calls.append(frame.f_lineno)
            if len(calls) == call:
                os.kill(os.getpid(), signal.SIGKILL)

    # Each call of a rank leaves Dask's pool, so later calls run on new threads, which inherit it.
    threading.setprofile(watch)


@pytest.mark.parametrize(
    ("function_name", "call", "has_checkpoint"),
    [("build_block", 1, True), ("survey", 4, True), ("survey", 4, False), ("write", 16, True)],
    ids=["loading", "iterating", "iterating without a checkpoint", "checkpointing"],
)
def test_a_killed_worker_is_outlived(
    mortal, web, tmp_path, caplog, function_name, call, has_checkpoint
):
    mortal.wait_for_workers(2)
    mortal.run(kill_inside, function_name, call, workers=[max(mortal.nthreads())])
    options = {"checkpoint": tmp_path / "state", "checkpoint_interval": 0} if has_checkpoint else {}
    with caplog.at_level("INFO", "dpdlp"):
        result = dpdlp.solve(mortal, web[0], workers=2, tol=1e-8, **options)
    assert "going on with the workers" in caplog.text
    assert ("resuming" in caplog.text) == (has_checkpoint and function_name != "build_block")
    assert result.status == "optimal"
    assert np.abs(result.x - web[1]).sum() < 1e-5
    assert (np.diff([record.iterations for record in result.history]) > 0).all()


def test_recoveries_are_bounded(mortal, web, monkeypatch):
    monkeypatch.setattr("dpdlp.cluster.driver.MOST_RECOVERIES", 1)
    mortal.wait_for_workers(2)
    victims = list(mortal.run(os.getpid).values())
    with pytest.raises(dpdlp.ClusterError, match="recoveries"):
        dpdlp.solve(mortal, web[0], workers=2, tol=1e-30, callback=Killer(victims))


class Killer:
    """A callback that kills one of these processes each time a solve starts iterating."""

    def __init__(self, victims):
        self.victims, self.first = victims, None

    def __call__(self, record):
        self.first = self.first or record.iterations
        if record.iterations == self.first and self.victims:
            os.kill(self.victims.pop(), signal.SIGKILL)


def test_dask_commands_lose_one_worker_and_then_the_last(web, tmp_path, monkeypatch):
    monkeypatch.setattr("dpdlp.cluster.roster._RETURN_SECONDS", 0.5)
    monkeypatch.setattr("dpdlp.cluster.roster._FIRST_WORKER_SECONDS", 1)
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", str(tmp_path / "s.json")]
    own = ["--dashboard-address", "127.0.0.1:0"]
    commands = [["scheduler", "--port", "0"], *[["worker", "--no-nanny", "--nthreads", "1"]] * 2]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *command, *shared, *own], stderr=subprocess.DEVNULL
        )
        for command in commands
    ]
    try:
        with Client(scheduler_file=tmp_path / "s.json", set_as_default=False, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            result = dpdlp.solve(
                client, web[0], workers=2, tol=1e-8, callback=Killer([processes[1].pid])
            )
            assert np.abs(result.x - web[1]).sum() < 1e-5
            with pytest.raises(dpdlp.ClusterError, match="no workers left"):
                dpdlp.solve(client, web[0], tol=1e-8, callback=Killer([processes[2].pid]))
    finally:
        for process in processes:
            process.kill()
            process.wait()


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
