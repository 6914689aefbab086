import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from dpdlp import InputError
from dpdlp.files import lease
from dpdlp.files.folder import Folder
from dpdlp.files.lease import Lease, LeaseLost
from dpdlp.files.remote import using_storage

HOLD = """
import sys
from dpdlp.files.folder import Folder
from dpdlp.files.lease import Lease
Lease(Folder(sys.argv[1]), "state").take()
print(flush=True)
input()
"""


@pytest.fixture
def take():
    with ExitStack() as leases:

        def take(path):
            held = Lease(Folder(path), "state")
            leases.callback(held.release)
            held.take()
            return held

        yield take


def leave_record(folder, **changes):
    """As a process on another machine does."""
    record = lease._this_process() | {"machine": "far", "host": "far", "time": time.time()}
    (folder / "in-use-0123456789ab.json").write_text(json.dumps(record | changes))


def test_a_living_process_is_respected_and_a_killed_one_followed_at_once(
    tmp_path, take, monkeypatch
):
    monkeypatch.setattr(lease, "_MISSED_BEATS", 1e9)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD, tmp_path], **pipes) as process:
        try:
            process.stdout.readline()
            with pytest.raises(InputError, match=f"in use by another job, process {process.pid}"):
                take(tmp_path)
        finally:
            process.kill()
        os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)
        take(tmp_path).release()
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("place", ["disk", "s3"])
def test_of_jobs_that_start_together_one_wins(tmp_path, s3, take, place):
    with using_storage(s3.options):
        folder = Folder(tmp_path if place == "disk" else f"{s3.url}/state")
    with ThreadPoolExecutor(4) as threads:
        errors = [job.exception() for job in [threads.submit(take, folder) for _ in range(4)]]
    assert sorted(type(error).__name__ for error in errors) == [*["InputError"] * 3, "NoneType"]


def test_a_requeued_job_follows_itself_at_once_on_another_machine(tmp_path, take, monkeypatch):
    monkeypatch.setattr(lease, "_MISSED_BEATS", 1e9)
    monkeypatch.setenv("SLURM_JOB_ID", "77")
    leave_record(tmp_path, requeues="0")
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    take(tmp_path).release()
    assert not os.listdir(tmp_path)


def test_a_job_on_another_machine_is_watched(tmp_path, take, monkeypatch):
    monkeypatch.setattr(lease, "_LOCAL_BEAT", 0.02)
    monkeypatch.setattr(lease, "_is_alive", lambda holder, name: None)
    with monkeypatch.context() as patient:
        patient.setattr(lease, "_MISSED_BEATS", 1e9)
        first = take(tmp_path)
        with pytest.raises(InputError, match="in use"):
            take(tmp_path)
    with first._writing:  # which silences it
        second = take(tmp_path)
    second.confirm(Folder(tmp_path).listing())
    with pytest.raises(LeaseLost):
        first.confirm(Folder(tmp_path).listing())


def test_a_record_from_long_ago_is_not_waited_for(tmp_path, take, monkeypatch):
    monkeypatch.setattr(lease, "_MISSED_BEATS", 1e9)
    leave_record(tmp_path, time=time.time() - 3600)
    take(tmp_path).release()
    assert not os.listdir(tmp_path)
