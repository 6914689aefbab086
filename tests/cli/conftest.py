import json
from typing import NamedTuple

import pytest

from dpdlp.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def dpdlp(capsys, tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        return Outcome(main(list(map(str, words))), *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def cases(pytestconfig):
    return pytestconfig.rootpath / "tests/cases"
