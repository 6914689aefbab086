import pickle
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
import zarr

import dpdlp
from dpdlp.io.store import open_store, write_store, writer
from tests.full_disk import files_limited_to, snapshot
from tests.stored_problems import assert_same_problem, highs_optimum, uneven_problem


@pytest.mark.parametrize("rows, columns", [(30, 40), (0, 3), (3, 0), (0, 0), (1, 1)])
def test_round_trip_is_exact(tmp_path, rows, columns):
    problem = uneven_problem(rows + 1, rows, columns)
    problem.relaxed = True
    dpdlp.write(problem, tmp_path / "a [1]*.zarr")
    assert_same_problem(dpdlp.read(tmp_path / "a [1]*.zarr"), problem)


def test_any_text_is_a_name_and_stored_zeros_stay(tmp_path):
    names = ["", " two words ", "line\nbreak\0", "=SUM(A1)", "日本"]
    A = sp.csr_array(([0.0, 1.0], [0, 4], [0, 2]), shape=(1, 5))
    problem = dpdlp.Problem(0, A, 0, 0, column_names=names)
    dpdlp.write(problem, tmp_path / "a.zarr")
    assert_same_problem(dpdlp.read(tmp_path / "a.zarr"), problem)
    problem.column_names = ["a", "b", "\udc80", "d", "e"]
    with pytest.raises(dpdlp.InputError, match="not valid Unicode"):
        dpdlp.write(problem, tmp_path / "a.zarr")


def test_many_rows_and_a_dense_one_span_blocks_and_chunks(tmp_path):
    size = writer.BLOCK_ROWS + 5
    A = sp.vstack([sp.eye_array(size), np.arange(1.0, size + 1)[None]], format="csr")
    problem = dpdlp.Problem(np.arange(size), A, 0, 1)
    dpdlp.write(problem, tmp_path / "a.zarr")
    assert_same_problem(dpdlp.read(tmp_path / "a.zarr"), problem)
    assert open_store(tmp_path / "a.zarr").long_rows(1024).tolist() == [size]
    assert len(pickle.dumps(open_store(tmp_path / "a.zarr"))) < 4000
    group = zarr.open_group(tmp_path / "a.zarr", mode="r")
    assert sorted(group["blocks"]) == ["0", "1"]
    np.testing.assert_array_equal(group["blocks/1/data"][5:], np.arange(1.0, size + 1))


def test_a_store_behind_a_url_is_written_replaced_and_read(tmp_path):
    url = f"memory://{tmp_path.name}/a.zarr"
    for seed in (1, 2):
        dpdlp.write(uneven_problem(seed), url)
        assert_same_problem(dpdlp.read(url), uneven_problem(seed))
    with pytest.raises(dpdlp.InputError, match="other.zarr"):
        open_store(f"memory://{tmp_path.name}/other.zarr")


def test_the_documented_recipe_makes_a_store(tmp_path, monkeypatch):
    page = (Path(__file__).parents[3] / "docs/reference/storage.md").read_text(encoding="utf-8")
    recipe = re.findall(r"```python\n(.*?)```", page, re.DOTALL)[-1]
    assert "import dpdlp" not in recipe
    monkeypatch.chdir(tmp_path)
    exec(recipe, {})
    problem = dpdlp.read("mine.zarr")
    assert problem.column_names == ["x", "y"]
    assert highs_optimum(problem)[0] == pytest.approx(8)


def test_only_our_own_folders_are_replaced(tmp_path):
    dpdlp.write(uneven_problem(1), tmp_path / "ours.zarr")
    zarr.create_group(tmp_path / "theirs.zarr", attributes={"title": "measurements"})
    before = snapshot(tmp_path)
    source = open_store(tmp_path / "ours.zarr")
    for target in ("ours.zarr", "ours.zarr/inner.zarr", "theirs.zarr", "missing/a.zarr"):
        with pytest.raises(dpdlp.InputError, match=target):
            write_store(source, tmp_path / target)
    assert snapshot(tmp_path) == before


def test_a_full_disk_leaves_the_previous_store_whole(tmp_path):
    dpdlp.write(uneven_problem(1), tmp_path / "a.zarr")
    before = snapshot(tmp_path)
    larger = uneven_problem(2, 200, 200)
    with pytest.raises(dpdlp.Error, match="a.zarr: the disk is full"), files_limited_to(20_000):
        dpdlp.write(larger, tmp_path / "a.zarr")
    assert snapshot(tmp_path) == before
