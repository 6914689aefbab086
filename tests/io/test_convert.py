from itertools import pairwise

import psutil
import pytest

import dpdlp
from dpdlp.io.convert import convert
from tests.full_disk import files_limited_to, snapshot
from tests.stored_problems import assert_same_problem, uneven_problem


@pytest.mark.parametrize("rows, columns", [(30, 40), (0, 3)])
def test_every_direction_keeps_the_problem(tmp_path, rows, columns):
    problem = uneven_problem(1, rows, columns)
    paths = [tmp_path / name for name in ("a.zarr", "b.mps", "c.mps.gz", "d.zarr", "e.zarr")]
    dpdlp.write(problem, paths[0])
    for source, target in pairwise(paths):
        convert(source, target)
        assert_same_problem(dpdlp.read(target), problem)
    assert sorted(tmp_path.iterdir()) == paths


def test_a_limit_that_forces_many_runs_gives_the_same_problem(tmp_path):
    dpdlp.models.pagerank(40_000, store=tmp_path / "a.zarr")
    for source, target in (("a.zarr", "b.mps"), ("b.mps", "c.zarr")):
        limit = psutil.Process().memory_info().rss + 160_000_000
        convert(tmp_path / source, tmp_path / target, memory_limit=limit)
    expected = dpdlp.models.pagerank(40_000)
    assert_same_problem(dpdlp.read(tmp_path / "c.zarr"), expected, names=False)


def test_public_problems_convert_to_what_is_read(tmp_path, lp_data):
    files = [min((lp_data / kind).iterdir()) for kind in ("netlib", "miplib3", "infeasible")]
    for file in files:
        convert(file, tmp_path / "a.zarr")
        assert_same_problem(dpdlp.read(tmp_path / "a.zarr"), dpdlp.read(file))


def test_refusals_and_failures_change_nothing(tmp_path):
    mps, store, cut = tmp_path / "a.mps", tmp_path / "a.zarr", tmp_path / "cut.mps"
    dpdlp.write(uneven_problem(1, 100, 100), mps)
    dpdlp.write(uneven_problem(2), store)
    cut.write_bytes(mps.read_bytes()[:5000])
    before = snapshot(tmp_path)
    for source, target in ((mps, mps), (store, store), (store, store / "inner.mps")):
        with pytest.raises(dpdlp.InputError, match="would overwrite"):
            convert(source, target)
    with pytest.raises(dpdlp.InputError, match=r"needs at least \d+ MB"):
        convert(mps, store, memory_limit="20MB")
    with pytest.raises(dpdlp.InputError, match=r"cut.mps, line \d+"):
        convert(cut, store)
    with pytest.raises(dpdlp.Error, match="the disk is full"), files_limited_to(2000):
        convert(mps, store)
    assert snapshot(tmp_path) == before
