"""The README's code, and that of the API page, run as they stand."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import dpdlp
from dpdlp.cli import main

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_readmes_python_solves_on_two_workers(tmp_path):
    dpdlp.write(dpdlp.models.transport(5, 5), tmp_path / "plan.mps")
    (tmp_path / "readme.py").write_text("\n".join(blocks("README.md", "python")))
    done = subprocess.run(
        [sys.executable, "readme.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("optimal") and "reduced_costs" in done.stdout
    assert "over 2 workers" in done.stderr


def test_the_readmes_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("links.csv").write_text(blocks("docs/tutorial.md", "csv")[0])
    lines = "\n".join(blocks("README.md", "sh")).splitlines()
    commands = [shlex.split(line, comments=True) for line in lines if line.startswith("dpdlp ")]
    assert [main(command[1:]) for command in commands] == [0] * 5
    assert Path("errors.png").read_bytes().startswith(b"\x89PNG")
    assert dpdlp.read_solution("ranks.csv").x.sum() == pytest.approx(1)


def test_the_api_pages_example_runs(capsys):
    exec(blocks("docs/api.md", "python")[0], {})
    assert capsys.readouterr().out.startswith("optimal")
