"""After `dpdlp compile`, nothing is left for a run to compile."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

RUNS = [
    "generate pagerank --nodes 100000 big.zarr",
    "solve big.zarr --threads 2 --iteration-limit 300",
    "solve big.zarr --workers 2 --iteration-limit 300",
    "solve big.zarr --memory-limit 330MB --iteration-limit 100",
    "generate transport --sources 150 --sinks 150 middle.mps.gz",
    "solve middle.mps.gz --polish --output middle.csv",
    "solve middle.mps.gz --workers 2 --method halpern --iteration-limit 100",
    "solve model.lp --no-presolve",
    "convert model.lp model.zarr",
    "generate pagerank --edge-list edges.txt graph.zarr",
    "solve graph.zarr",
]


def test_no_later_run_compiles_in_this_process_or_on_a_worker(tmp_path):
    def run(words):
        done = subprocess.run(
            [sys.executable, "-m", "dpdlp", *words.split()],
            cwd=tmp_path,
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
            capture_output=True,
            text=True,
        )
        assert done.returncode in (0, 4), done.stderr
        return done.stderr

    (tmp_path / "model.lp").write_text("max\n x + y\nst\n x + 2 y <= 4\nbounds\n x <= 3\nend\n")
    (tmp_path / "edges.txt").write_text("a b\nb c\nc a\nc b\n")
    assert "compiling for" in run("compile")
    kept = set(tmp_path.rglob("*.nbc"))
    for words in [*RUNS, "compile"]:
        assert "dpdlp compile" not in run(words), words
    assert set(tmp_path.rglob("*.nbc")) == kept
