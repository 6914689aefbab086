"""Out of core, in processes of their own so that their peaks can be read."""

import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest

import dpdlp

# VmHWM starts afresh in a new program, where `ru_maxrss` inherits the parent's.
SOLVE = """
import json, re, sys, dpdlp
try:
    result = dpdlp.solve(None, sys.argv[1], verbose=True, **json.loads(sys.argv[2]))
finally:
    print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def solve_apart(path, scratch, prefix=(), **options):
    command = [*prefix, sys.executable, "-c", SOLVE, str(path), json.dumps(options)]
    environment = os.environ | {"TMPDIR": str(scratch)}
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    return int(done.stdout) * 1024, done.stderr


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return dpdlp.models.pagerank(150_000, store=tmp_path_factory.mktemp("web") / "web.zarr")


@pytest.fixture(scope="module")
def least(store, tmp_path_factory):
    _, log = solve_apart(store, tmp_path_factory.mktemp("scratch"), memory_limit="50MB")
    return int(re.search(r"needs at least (\d+) MB", log)[1])


def test_the_stated_least_memory_streams_to_the_same_answer(store, least, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    options = {"iteration_limit": 60, "threads": 1}
    output = str(tmp_path / "x.npz")
    peak, log = solve_apart(store, scratch, memory_limit=f"{least}MB", output=output, **options)
    assert "streaming" in log
    assert peak <= least * 1e6
    assert np.array_equal(np.load(output)["x"], dpdlp.solve(None, store, **options).x)
    assert not list(scratch.iterdir())


def test_a_full_scratch_disk_is_named(store, least, tmp_path):
    _, log = solve_apart(store, tmp_path, ["prlimit", "--fsize=2000000"], memory_limit=f"{least}MB")
    assert f"cannot use the scratch file in {tmp_path}" in log


def test_a_large_mps_file_goes_through_a_store_and_shares_its_checkpoint(store, least, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    path, options = tmp_path / "web.mps", {"checkpoint": str(tmp_path / "state")}
    dpdlp.write(store, path)
    dpdlp.solve(None, path, iteration_limit=20, presolve=False, **options)
    limit = least + 110
    peak, log = solve_apart(path, scratch, memory_limit=f"{limit}MB", iteration_limit=25, **options)
    assert "scratch store" in log
    assert "at iteration 20" in log
    assert peak <= limit * 1e6
    assert not list(scratch.iterdir())


def test_a_large_mps_file_is_noticed_behind_a_tilde(tmp_path, monkeypatch):
    from dpdlp.driver.opening import _is_large_mps

    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "a.mps").write_bytes(bytes(5 << 20))
    assert _is_large_mps("~/a.mps", 300 * 10**6)


@pytest.mark.slow
@pytest.mark.parametrize("threads", [2, 3])
@pytest.mark.parametrize("more", [0, 30, 70, 130])
def test_threads_keep_within_limits_near_the_least(store, least, tmp_path, threads, more):
    options = {"iteration_limit": 60, "threads": threads, "output": str(tmp_path / "x.npz")}
    peak, log = solve_apart(store, tmp_path, memory_limit=f"{least + more}MB", **options)
    assert "Traceback" not in log
    assert peak <= (least + more) * 1e6
    expected = dpdlp.solve(None, store, iteration_limit=60, threads=1).x
    assert np.load(tmp_path / "x.npz")["x"] == pytest.approx(expected, rel=1e-3)
