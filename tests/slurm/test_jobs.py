"""The scripts in `deploy/`, under the real SLURM that `run.sh` starts."""

import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import Security
from scipy.optimize import milp

import dpdlp
from tests.test_readme import blocks

pytestmark = [
    pytest.mark.slurm,
    pytest.mark.skipif("DPDLP_TEST_SLURM" not in os.environ, reason="run `make test-slurm`"),
]
DEPLOY = Path(__file__).parents[2] / "deploy"
# Both nodes are this machine, which has only the loopback interface here.
SOLVE = ["--interface=lo", "--workers=2", "--no-presolve", "--json", "--output=s.zarr"]
ENDLESS = "--tol=1e-300"


@pytest.fixture(autouse=True)
def problem(tmp_path, monkeypatch):
    """A problem in the jobs' working directory, and its objective according to HiGHS."""
    monkeypatch.chdir(tmp_path)
    plan = dpdlp.models.marketing(60)
    dpdlp.write(plan, "plan.zarr")
    rows = (plan.A, plan.row_lower, plan.row_upper)
    sense = -1 if plan.maximize else 1
    yield sense * milp(sense * plan.c, constraints=rows, bounds=(plan.lower, plan.upper)).fun
    slurm("scancel", "--partition=test")
    wait_until(lambda: not slurm("squeue", "--noheader"))
    assert not list(tmp_path.glob(".dpdlp-scheduler-*"))


def slurm(*words):
    return subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def submit(*words):
    resources = ["--cpus-per-task=1", "--output=job.log"]
    return slurm("sbatch", "--parsable", *resources, DEPLOY / "cpu.sbatch", *words, *SOLVE)


def log():
    return Path("job.log").read_text() if Path("job.log").exists() else ""


def results():
    return [json.loads(line) for line in log().splitlines() if line.startswith("{")]


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline, log()
        time.sleep(0.5)


def finished(job):
    """What `scontrol` knows of the job, once it has left the queue."""
    wait_until(lambda: not slurm("squeue", "--noheader", f"--jobs={job}"))
    return dict(re.findall(r"(\w+)=(\S+)", slurm("scontrol", "show", "job", job)))


def require_tls(monkeypatch):
    """The settings that `docs/clusters.md` gives."""
    credentials = Security.temporary()
    Path("cert.pem").write_text(credentials.tls_ca_file)
    Path("key.pem").write_text(credentials.tls_client_key)
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION", "True")
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TLS__CA_FILE", os.path.abspath("cert.pem"))
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        for part in ("cert", "key"):
            name = f"DASK_DISTRIBUTED__COMM__TLS__{role}__{part.upper()}"
            monkeypatch.setenv(name, os.path.abspath(f"{part}.pem"))


@pytest.mark.parametrize("protocol", ["tcp", "tls"])
def test_a_job_solves_on_two_nodes(problem, protocol, monkeypatch):
    if protocol == "tls":
        require_tls(monkeypatch)
    assert finished(submit("plan.zarr"))["ExitCode"] == "0:0", log()
    assert f"tasks 2, nodes 2, scheduler {protocol}://" in log()
    assert "distributed" not in log(), log()
    (result,) = results()
    assert result["objective"] == pytest.approx(problem, rel=1e-4)
    x = np.asarray(dpdlp.read_solution("s.zarr").x)
    plan = dpdlp.read("plan.zarr")
    assert plan.c @ x + plan.offset == pytest.approx(result["objective"])


@pytest.mark.parametrize(
    ("words", "status"), [(["plan.zarr", "--iteration-limit=0"], 4), (["absent.mps"], 2)]
)
def test_the_job_ends_with_the_status_of_the_solve(words, status):
    job = finished(submit(*words))
    assert (job["ExitCode"], job["Restarts"]) == (f"{status}:0", "0"), log()


@pytest.mark.parametrize(
    "stop",
    [["scancel", "--signal=USR1"], ["scontrol", "requeue"]],
    ids=["before the time limit", "pre-empted"],
)
def test_a_stopped_job_is_requeued_and_resumes(problem, stop):
    job = submit("plan.zarr", ENDLESS, "--time-limit=3600")
    wait_until(lambda: log().partition("dual objective")[2].count("\n") >= 3)
    slurm(*stop, job)
    wait_until(lambda: log().count("dual objective") == 2)
    slurm("scancel", job)
    assert finished(job)["Restarts"] == "1"
    before, after = (
        [int(n.replace(",", "")) for n in re.findall(r"^ +([\d,]+) ", run, re.MULTILINE)]
        for run in log().split("dual objective")[1:]
    )
    assert after[0] >= before[-1] > 0, log()
    assert "Traceback" not in log()

    # A new job takes up the same checkpoint, with a tolerance that can be met.
    assert finished(submit("plan.zarr", f"--checkpoint=checkpoint-{job}"))["ExitCode"] == "0:0"
    assert results()[-1]["iterations"] >= after[0]
    assert results()[-1]["objective"] == pytest.approx(problem, rel=1e-4)


def test_the_job_ends_when_its_first_task_is_killed():
    job = submit("plan.zarr", ENDLESS)
    wait_until(lambda: "dual objective" in log())
    (first,) = (
        process
        for process in psutil.process_iter(["environ", "cmdline"])
        if "--slurm" in process.info["cmdline"]
        and process.info["environ"].get("SLURM_JOB_ID") == job
        and process.info["environ"].get("SLURM_STEP_ID") == "0"
        and process.info["environ"]["SLURM_PROCID"] == "0"
    )
    first.kill()
    assert finished(job)["JobState"] == "FAILED"


def test_the_tutorials_script(problem):
    Path("plan.zarr").rename("large.zarr")
    script = blocks("docs/tutorial.md", "bash")[0].replace("--slurm", "--slurm --interface=lo")
    Path("solve.sbatch").write_text(script)
    job = slurm("sbatch", "--parsable", "--output=job.log", "solve.sbatch")
    assert finished(job)["ExitCode"] == "0:0", log()
    assert dpdlp.read_solution("answer.zarr").objective == pytest.approx(problem, rel=1e-4)


def test_the_jobqueue_example(problem):
    pytest.importorskip("dask_jobqueue")
    resources = ["--cores=1", "--memory=1GB", "--interface=lo"]
    slurm(sys.executable, DEPLOY / "jobqueue.py", "plan.zarr", "s.zarr", *resources)
    assert dpdlp.read_solution("s.zarr").objective == pytest.approx(problem, rel=1e-4)
