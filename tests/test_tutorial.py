"""The tutorial runs as it stands. `tests/slurm` submits its batch script."""

import os
import subprocess
import sys

import pytest

import dpdlp
from tests.test_readme import blocks

PAGE = "docs/tutorial.md"


def run(folder, *words):
    variables = os.environ | {"PATH": f"{os.path.dirname(sys.executable)}:{os.environ['PATH']}"}
    return subprocess.run(words, cwd=folder, env=variables, capture_output=True, text=True)


@pytest.mark.slow
def test_the_tutorial_runs(tmp_path):
    (tmp_path / "plan.lp").write_text(blocks(PAGE, "lp")[0])
    (tmp_path / "links.csv").write_text(blocks(PAGE, "csv")[0])
    lines = "".join(blocks(PAGE, "sh")).splitlines()
    runs = [run(tmp_path, "sh", "-c", line) for line in lines]
    assert [done.returncode for done in runs] == [4 * ("-limit" in line) for line in lines]
    assert "resuming" in runs[-1].stderr and "optimal" in runs[-1].stdout
    plan = dpdlp.read_solution(tmp_path / "answer.csv")
    assert [*plan.x, plan.y[0]] == pytest.approx([24, 14, 2.8], rel=1e-4)  # as the text says
    (tmp_path / "script.py").write_text(blocks(PAGE, "python")[0])
    assert run(tmp_path, sys.executable, "script.py").stdout.startswith("optimal")
