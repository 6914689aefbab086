import shutil
from pathlib import Path

import pytest

import dpdlp
from dpdlp.io.formats import is_store, open_source
from dpdlp.problem.source import MemorySource
from tests.problems import assert_same

CASES = Path(__file__).parents[1] / "cases"


def test_a_store_keeps_a_problem_exactly_and_opens_lazily(tmp_path):
    case = CASES / "integer-marker.mps"
    dpdlp.write(case, tmp_path / "a.zarr")
    renamed = (tmp_path / "a.zarr").rename(tmp_path / "renamed")
    assert is_store(renamed) and is_store("s3://bucket/b.zarr/") and not is_store(case)
    assert not isinstance(open_source(renamed), MemorySource)
    assert_same(dpdlp.read(renamed), dpdlp.read(case))
    assert dpdlp.read(renamed).relaxed
    dpdlp.write(renamed, tmp_path / "back.mps")
    assert_same(dpdlp.read(tmp_path / "back.mps"), dpdlp.read(case))


def test_a_url_can_be_written_and_read():
    problem = dpdlp.read(CASES / "plain.mps")
    dpdlp.write(problem, "memory://formats/plain.mps.gz")
    assert_same(dpdlp.read("memory://formats/plain.mps.gz"), problem)


def test_unusable_arguments_are_refused(tmp_path):
    path = shutil.copy(CASES / "plain.mps", tmp_path)
    for call, message in [
        (lambda: dpdlp.write(path, path), "would overwrite"),
        (lambda: dpdlp.write(path, tmp_path / "a.lp"), "read only"),
        (lambda: dpdlp.write(path, tmp_path / "absent" / "a.mps"), "folder does not exist"),
        (lambda: dpdlp.write([1, 2], tmp_path / "a.mps"), "not list"),
        (lambda: dpdlp.read(3), "not int"),
    ]:
        with pytest.raises(dpdlp.InputError, match=message):
            call()
    assert [file.name for file in tmp_path.iterdir()] == ["plain.mps"]
