"""The README's code, and that of the API page, run as they stand."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

from dpdlp.cli import main

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_readmes_python_runs(tmp_path):
    (tmp_path / "readme.py").write_text("\n".join(blocks("README.md", "python")))
    done = subprocess.run(
        [sys.executable, "readme.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("optimal")
    assert (tmp_path / "errors.png").read_bytes().startswith(b"\x89PNG")


def test_the_readmes_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = "\n".join(blocks("README.md", "sh")).splitlines()
    commands = [shlex.split(line, comments=True) for line in lines if line.startswith("dpdlp ")]
    assert [main(command[1:]) for command in commands] == [0, 0, 0]


def test_the_api_pages_example_runs(capsys):
    exec(blocks("docs/api.md", "python")[0], {})
    assert capsys.readouterr().out.startswith("optimal")
