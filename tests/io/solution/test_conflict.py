"""A solution keeps its conflict, and xarray opens a `.zarr` one."""

import numpy as np
import pandas as pd
import pytest
import xarray

import dpdlp
from dpdlp import Problem
from tests.lps import inf

NAMES = {"row_names": ["=need", "idle"], "column_names": ["größe", "a,b"]}
MODELS = {
    "named": Problem(1, [[1, 1], [1, -1]], [3, -9], inf, 0, 1, **NAMES),
    "nameless": Problem(1, np.ones((1, 300)), 400, inf, 0, 1),
    "half named": Problem(1, [[1, 1]], 3, inf, 0, 1, column_names=["a", "b"]),
    "crossed": Problem(1, np.eye(2), 0, 1, [0, 3], 2, **NAMES),
    "empty row": Problem(1, [[0, 0], [1, 1]], 1, inf, **NAMES),
    "unbounded": Problem(-1, [[1, -1], [0, 1]], 0, inf, **NAMES),
    "no rows": Problem(1, np.empty((0, 2)), 0, 0, column_names=["a", "b"]),
}


def explanation(result):
    return [line for line in repr(result).splitlines() if line.startswith(("conflict", "ray", " "))]


def assert_same_conflict(result, path):
    back = dpdlp.read_solution(path)
    assert explanation(back) == explanation(result)
    assert bool(explanation(back)) == (result.status != "optimal")
    if result.status == "infeasible":
        pd.testing.assert_frame_equal(back.conflict, result.conflict, check_exact=True)
        assert back.conflict.attrs == result.conflict.attrs
    else:
        assert back.conflict is None


@pytest.mark.parametrize("suffix", ["npz", "csv", "zarr"])
@pytest.mark.parametrize("name", MODELS)
def test_a_conflict_comes_back(tmp_path, name, suffix):
    path = tmp_path / f"answer.{suffix}"
    assert_same_conflict(dpdlp.solve(None, MODELS[name], output=path, presolve=False), path)


@pytest.mark.parametrize("suffix", ["npz", "csv", "zarr"])
def test_a_presolved_solution_with_a_conflict_is_verified(tmp_path, suffix):
    from dpdlp.verify import verify

    path = tmp_path / f"answer.{suffix}"
    assert_same_conflict(dpdlp.solve(None, MODELS["named"], output=path, presolve=True), path)
    assert verify(None, MODELS["named"], path).holds


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", MODELS)
def test_xarray_opens_a_solution(tmp_path, name):
    result = dpdlp.solve(None, MODELS[name], output=tmp_path / "answer.zarr")
    opened = xarray.open_zarr(tmp_path / "answer.zarr").load()
    assert opened.attrs["status"] == result.status
    for vector, axis in {"x": "column", "primal_ray": "column", "dual_ray": "row"}.items():
        if (values := getattr(result, vector)) is not None:
            assert opened[vector].dims == (axis,)
            np.testing.assert_array_equal(opened[vector], values)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_xarray_labels_what_workers_wrote(client, tmp_path):
    dpdlp.write(MODELS["named"], store := tmp_path / "problem.zarr")
    result = dpdlp.solve(client, store, workers=2, presolve=False, output=tmp_path / "a.zarr")
    assert_same_conflict(result, tmp_path / "a.zarr")
    opened = xarray.open_dataset(tmp_path / "a.zarr")
    assert opened.x.column_names.values.tolist() == NAMES["column_names"]
    assert opened.dual_ray.set_xindex("row_names").sel(row_names="=need") > 0
    assert opened.conflict_weight.conflict_names.values.tolist() == result.conflict.index.tolist()
