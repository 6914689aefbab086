"""The benchmarks and the fuzzer must keep up with the source."""

import ast
import os
import pkgutil
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import dpdlp
from benchmarks import solvers
from benchmarks.__main__ import SUITES
from benchmarks.harness import BUILD, as_lp, is_accepted

ROOT = Path(__file__).parent.parent
SCRIPTS = [*sorted(ROOT.glob("benchmarks/**/*.py")), ROOT / "tests" / "fuzz.py"]

needs_peers = pytest.mark.skipif(
    not all(map(find_spec, ["clarabel", "ortools", "ot"])) or not (BUILD / "hipo").exists(),
    reason="needs the peers that `make bench` installs",
)
needs_data = pytest.mark.skipif(not os.environ.get("DPDLP_LP_DATA"), reason="needs DPDLP_LP_DATA")


def imports(script):
    for node in ast.walk(ast.parse(script.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def run_benchmarks(*arguments, **environment):
    command = [sys.executable, "-m", "benchmarks", *map(str, arguments)]
    return subprocess.run(
        command, cwd=ROOT, env=os.environ | environment, capture_output=True, encoding="utf-8"
    )


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.name)
def test_what_a_script_imports_from_dpdlp_exists(script):
    for name in imports(script):
        if name.partition(".")[0] == "dpdlp":
            assert pkgutil.resolve_name(name) is not None


def test_the_referee_shares_no_code_with_dpdlp():
    packages = {name.partition(".")[0] for name in imports(ROOT / "benchmarks" / "referee.py")}
    assert packages - sys.stdlib_module_names == {"highspy", "numpy", "scipy"}


def test_the_manual_names_only_suites_that_exist():
    text = (ROOT / "docs" / "benchmarks.md").read_text(encoding="utf-8")
    named = set(re.findall(r"suites?\s+`([\w-]+)`", text))
    assert named and named <= set(SUITES)


@pytest.mark.slow
def test_a_failing_suite_fails_the_run_but_stops_no_other(tmp_path):
    run = run_benchmarks("--quick", "--output", tmp_path, "netlib", "reading", DPDLP_LP_DATA="")
    assert run.returncode == 1
    assert "set DPDLP_LP_DATA" in (tmp_path / "netlib.md").read_text(encoding="utf-8")
    assert "MB of MPS" in (tmp_path / "reading.md").read_text(encoding="utf-8")


@pytest.mark.slow
@needs_peers
@pytest.mark.parametrize("solver", ["dpdlp", *solvers.PEERS])
def test_the_referee_accepts_each_solver_on_a_maximum_with_every_kind_of_row(solver):
    A = [[1, 1, 1], [1, -1, 0], [0, 1, 2], [1, 0, 1]]
    rows = [4, -1, -np.inf, 1], [4, 1, 5, np.inf]
    lp = as_lp(dpdlp.Problem([6, 2, 5], A, *rows, 0, [9, 9, np.inf], offset=7, maximize=True))
    answer = solvers.run(solver, lp, solvers.Limits(1e-8, presolve=False))
    assert is_accepted(lp, answer, 1e-6)
    assert answer.x == pytest.approx([4 / 3, 1 / 3, 7 / 3], abs=1e-5)


@pytest.mark.slow
@needs_peers
def test_a_peer_is_ended_at_its_limit():
    lp = as_lp(dpdlp.models.pagerank(1000))
    assert not solvers.run("OR-Tools PDLP", lp, solvers.Limits(0, seconds=0.2)).is_finished


@pytest.mark.slow
@needs_data
@pytest.mark.parametrize(
    "suite",
    [
        pytest.param(name, marks=[needs_peers] * ("peers" in name + module))
        for name, module in SUITES.items()
    ],
)
def test_a_suite_runs_at_toy_size_and_saves_a_table(suite, tmp_path):
    run = run_benchmarks("--quick", "--output", tmp_path, "--release", ROOT, suite)
    assert run.returncode == 0, run.stdout + run.stderr
    report = (tmp_path / f"{suite}.md").read_text(encoding="utf-8")
    assert report in run.stdout
    header, _, first, *_ = (line for line in report.splitlines() if line.startswith("|"))
    assert first.count("|") == header.count("|") and re.search(r"\d", first)
