import pickle
import shutil

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pytest

import dpdlp
from dpdlp.io.solution import names
from dpdlp.result.frames import largest, named_frame


def named_problem(limit=4):
    labels = {"row_names": ["cap"], "column_names": ["=steel", "Köln"]}
    return dpdlp.Problem([3, 1], [[1, 1]], -np.inf, limit, maximize=True, **labels)


def check(result, is_lazy):
    frames = result.variables, result.constraints
    assert [isinstance(frame, dd.DataFrame) for frame in frames] == [is_lazy] * 2
    variables, constraints = (frame.compute() if is_lazy else frame for frame in frames)
    expected = {"x": {"=steel": 4, "Köln": 0}, "reduced_costs": {"=steel": 0, "Köln": -2}}
    assert variables.round(5).to_dict() == expected
    assert constraints.round(5).to_dict() == {"y": {"cap": 3}}


@pytest.mark.parametrize("presolve", [False, True])
@pytest.mark.parametrize("suffix", ["npz", "csv", "zarr"])
def test_names_outlive_the_problem_in_results_and_files(tmp_path, suffix, presolve):
    store, output = tmp_path / "problem.zarr", tmp_path / f"answer.{suffix}"
    dpdlp.write(named_problem(), store)
    result = dpdlp.solve(None, store, tol=1e-9, output=output, presolve=presolve)
    shutil.rmtree(store)
    for kept in (result, pickle.loads(pickle.dumps(result)), dpdlp.read_solution(output)):
        check(kept, suffix == "zarr")


@pytest.mark.parametrize("suffix", ["npz", "zarr"])
def test_a_large_store_keeps_the_names_itself(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(names, "_MOST_COPIED", 1)
    store, output = tmp_path / "problem.zarr", tmp_path / f"answer.{suffix}"
    dpdlp.write(named_problem(), store)
    check(dpdlp.solve(None, store, tol=1e-9, output=output), suffix == "zarr")
    check(dpdlp.read_solution(output), suffix == "zarr")
    dpdlp.write(named_problem(5), store)
    with pytest.raises(dpdlp.InputError, match="names are in the store .* another problem"):
        check(dpdlp.read_solution(output), suffix == "zarr")


def test_without_names_the_index_is_the_position_and_a_ray_is_a_column():
    result = dpdlp.solve(None, dpdlp.Problem([1], [[1], [1]], [2, 0], [3, 1]), presolve=False)
    assert result.constraints.index.tolist() == [0, 1]
    assert result.constraints.dual_ray.tolist() == result.dual_ray.tolist()
    assert dpdlp.Result(dpdlp.Status.INTERRUPTED).variables.empty


def test_a_lazy_frame_has_a_partition_for_each_block():
    x = da.arange(10.0, chunks=4)
    assert named_frame({"x": x}, None).x.loc[5:8].compute().tolist() == [5, 6, 7, 8]
    assert named_frame({"x": x}, list("abcdefghij")).x.nlargest(1).compute().to_dict() == {"j": 9}
    never = x.map_blocks(pytest.fail, meta=np.empty(0))
    assert named_frame({"x": never}, list("abcdefghij")).npartitions == 3


@pytest.mark.parametrize("count", [1, 3, 50])
def test_the_largest_entries_are_found_block_by_block(count):
    values = np.random.default_rng(0).integers(-5, 5, 30).astype(float)
    values[4] = np.nan
    order = np.argsort(-values, kind="stable")[:-1][:count]
    for vector in (values, da.from_array(values, chunks=7)):
        assert largest(vector, count) == list(zip(order, values[order], strict=True))
