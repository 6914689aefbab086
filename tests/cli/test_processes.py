"""What only a real process shows: signals, pipes, imports and workers."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from importlib.util import find_spec

import dask
import numpy as np
import psutil
import pytest

from dpdlp import models, read_solution, write

COMMAND = [sys.executable, "-m", "dpdlp"]
ENDLESS = ["solve", "endless.mps", "--tol", "1e-300", "--no-presolve", "--json"]


@contextmanager
def running(*words):
    """The command, as the leader of its own process group, as a shell starts it."""
    with subprocess.Popen(
        [*COMMAND, *words],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell's background jobs inherit an ignored Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def await_progress(process):
    seen = []
    for line in process.stderr:
        seen.append(line)
        if "dual objective" in line:
            return psutil.Process(process.pid).children(recursive=True)
    pytest.fail("".join(seen))


def assert_all_end(processes):
    def alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE

    deadline = time.monotonic() + 60
    while any(map(alive, processes)):
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture
def endless(dpdlp):
    write(models.marketing(60), "endless.mps")


@pytest.mark.parametrize(
    ("number", "where"),
    [
        (signal.SIGINT, []),
        (signal.SIGUSR1, []),
        (signal.SIGINT, ["--workers", "2"]),
        (signal.SIGTERM, ["--workers", "2"]),
    ],
)
def test_a_signal_to_the_group_keeps_the_best_point(dpdlp, endless, number, where):
    with running(*ENDLESS, *where, "--output", "s.npz", "--checkpoint", "saved") as process:
        children = await_progress(process)
        os.killpg(process.pid, number)
        out, err = process.communicate()
    assert (process.returncode, json.loads(out)["status"]) == (5, "interrupted"), err
    assert "Traceback" not in err and "distributed" not in err
    assert np.isfinite(read_solution("s.npz").x).all()
    assert len(children) >= (2 if where else 0)
    assert_all_end(children)
    reached = json.loads(out)["iterations"]
    resumed = dpdlp(*ENDLESS, "--checkpoint", "saved", "--iteration-limit", reached + 10)
    assert resumed.status == 4 and f"resuming from saved at iteration {reached:,}" in resumed.err


def test_a_signal_while_reading_is_an_interruption_too(dpdlp):
    os.mkfifo("slow.mps")
    with running("solve", "slow.mps", "--json") as process, open("slow.mps", "w"):
        process.terminate()
        out, err = process.communicate()
    assert (process.returncode, json.loads(out)["status"]) == (5, "interrupted"), err


def test_workers_end_with_a_killed_command(endless):
    with running(*ENDLESS, "--workers", "1") as process:
        children = await_progress(process)
        process.kill()
    assert children
    assert_all_end(children)


def test_a_tiny_solve_imports_nothing_it_does_not_need_and_survives_closed_pipes(dpdlp, cases):
    script = (
        "import sys; from dpdlp.cli import main; status = main(); "
        "open('modules', 'w').write(' '.join(sys.modules)); sys.exit(status)"
    )
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-c", script, "solve", cases / "plain.mps", "-o", "s.npz"]
    status = subprocess.run(command, stdout=writer, stderr=writer).returncode
    os.close(writer)
    assert (status, read_solution("s.npz").status) == (0, "optimal")
    with open("modules") as file:
        imported = set(file.read().split())
    assert not imported & {"dask", "distributed", "zarr", "fsspec", "matplotlib", "pandas"}


def test_a_running_cluster_is_used_and_left_running(dpdlp, cases, client):
    client.write_scheduler_file("scheduler.json")
    client.scheduler_file = None
    problem = cases / "plain.mps"
    solved = dpdlp(
        "solve", problem, "--scheduler-file", "scheduler.json", "--workers", 2, "-o", "s.zarr"
    )
    assert solved.status == 0, solved.err
    assert dpdlp("verify", problem, "s.zarr", "--scheduler", client.scheduler.address).status == 0
    assert len(client.nthreads()) == 3


def test_a_cluster_that_is_not_there_is_one_line(dpdlp, cases):
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": 0.2}):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        unreachable = dpdlp("solve", cases / "plain.mps", "--scheduler", address)
        unwritten = dpdlp("solve", cases / "plain.mps", "--scheduler-file", "none.json")
    assert (
        unreachable.status == 1 and f"cannot reach a Dask scheduler at {address}" in unreachable.err
    )
    assert unwritten.status == 2 and "none.json" in unwritten.err


@pytest.mark.skipif(find_spec("dask_cuda") is not None, reason="dask-cuda is installed")
def test_gpu_workers_without_dask_cuda_say_what_to_install(dpdlp, cases):
    status, _, err = dpdlp("solve", cases / "plain.mps", "--workers", 2, "--device", "gpu")
    assert status == 2 and "cuda12" in err and err.count("\n") == 1
