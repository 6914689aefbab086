import csv
import io
import math
import os
import zipfile
from dataclasses import fields, replace

import dask.array
import numpy as np
import pandas as pd
import pytest

import dpdlp
from dpdlp import Error, InputError, Problem, Progress, Result, Status
from dpdlp.control.options import Options
from dpdlp.io.solution.formats import (
    begin_solution,
    check_output,
    publish_solution,
    recorded_options,
    write_solution,
)
from dpdlp.io.solution.warm_start import open_point
from dpdlp.problem.source import MemorySource
from dpdlp.result import Basis
from tests.full_disk import files_limited_to, snapshot

FORMATS = ["npz", "csv", "zarr"]
NAMES = [
    "=SUM(A1)",
    "+1",
    "-2",
    "@x",
    "'quoted",
    "=",
    "'=",
    'a,"b";c',
    "\t=1",
    "größe",
    "two\nlines",
]
SOURCE = MemorySource(Problem(0, np.ones((2, len(NAMES))), 0, 1, column_names=NAMES))
RESULT = Result(
    Status.TIME_LIMIT,
    objective=0.1 + 0.2,
    dual_objective=-math.inf,
    x=np.random.default_rng(0).standard_normal(len(NAMES)),
    y=np.array([-0.0, 5e-324]),
    reduced_costs=np.arange(len(NAMES)) / 3,
    iterations=2**40,
    history=[Progress(k, k + 1, k / 3, 1.0, -math.inf, 0.0, 1e-9, 1.0, 2.0, k) for k in range(3)],
    basis=Basis(np.arange(len(NAMES), dtype=np.int8) % 4, np.array([1, 2], np.int8)),
    relaxed=True,
)


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("result", [RESULT, Result(Status.INTERRUPTED)], ids=["full", "empty"])
@pytest.mark.parametrize("scheme", ["", "memory:/"])
def test_a_result_comes_back_exactly(tmp_path, scheme, suffix, result):
    path = f"{scheme}{tmp_path}/solution.{suffix}"
    check_output(path)
    write_solution(result, path, SOURCE, options=Options(tol=1e-3, criterion="l2"))
    found = dpdlp.read_solution(path)
    expected = replace(result, history=[]) if suffix == "csv" else result
    for name in (field.name for field in fields(Result)):
        value, wanted = getattr(found, name), getattr(expected, name)
        if isinstance(wanted, Basis):
            assert value.columns.dtype == np.int8
            np.testing.assert_array_equal(value.columns, wanted.columns)
            np.testing.assert_array_equal(value.rows, wanted.rows)
        elif isinstance(wanted, np.ndarray):
            assert np.asarray(value).tobytes() == wanted.tobytes()
        else:
            assert repr(value) == repr(wanted)
    assert recorded_options(path) == {"tol": 1e-3, "criterion": "l2"}


def test_numpy_loads_the_archive_without_pickle(tmp_path):
    write_solution(RESULT, tmp_path / "s.npz", SOURCE)
    archive = dict(np.load(tmp_path / "s.npz", allow_pickle=False))
    assert archive["status"] == "time_limit"
    assert archive["history"]["restarts"].tolist() == [0, 1, 2]
    assert {"x", "y", "reduced_costs"} <= archive.keys() and "dual_ray" not in archive


def test_names_stay_text_and_still_match(tmp_path):
    write_solution(RESULT, tmp_path / "s.csv", SOURCE)
    with open(tmp_path / "s.csv", newline="", encoding="utf-8") as file:
        names = [line["name"] for line in csv.DictReader(file)]
    assert not [name for name in names if name.lstrip()[0] in "=+-@"]
    assert names[-2:] == ["R0", "R1"]
    table = pd.read_csv(tmp_path / "s.csv")
    np.testing.assert_allclose(table.query("kind == 'column'").x, RESULT.x, rtol=1e-13)
    point = open_point(tmp_path / "s.csv", SOURCE)
    np.testing.assert_array_equal(point.read("x", 0, len(NAMES)), RESULT.x)


def test_workers_write_slices_and_the_result_is_lazy(tmp_path):
    path, x = tmp_path / "s.zarr", np.arange(200_000.0)
    begin_solution(path, {"x": 1}).discard()
    assert not os.listdir(tmp_path)
    writer = begin_solution(path, {"x": len(x)})
    parts = writer.write("x", 0, [x[:70_000]]) + writer.write("x", 70_000, [x[70_000:]])
    assert not path.exists()
    result = publish_solution(writer, parts, Result(Status.OPTIMAL, 3.0, y=np.ones(2)))
    assert isinstance(result.x, dask.array.Array) and result.reduced_costs is None
    for index in (slice(None), slice(65_000, 66_000, 7), slice(None, None, -3), -1, [9, 2]):
        np.testing.assert_array_equal(result.x[index].compute(scheduler="sync"), x[index])
    assert result.y.sum().compute(scheduler="sync") == 2
    assert os.listdir(tmp_path) == ["s.zarr"]


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_full_disk_leaves_the_old_solution(tmp_path, suffix):
    path = tmp_path / f"s.{suffix}"
    write_solution(RESULT, path, SOURCE)
    before = snapshot(tmp_path)
    source = MemorySource(Problem(0, np.ones((1, 5000)), 0, 1))
    with files_limited_to(10_000), pytest.raises(Error, match=f"s.{suffix}: the disk is full"):
        write_solution(Result(Status.OPTIMAL, x=np.ones(5000)), path, source)
    assert snapshot(tmp_path) == before


def test_a_link_to_the_null_device_discards_the_solution(tmp_path):
    (tmp_path / "s.npz").symlink_to(os.devnull)
    write_solution(replace(RESULT, x=np.ones(100_000)), tmp_path / "s.npz", SOURCE)
    assert (tmp_path / "s.npz").is_char_device()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("s.sol", "must end in .npz, .csv or .zarr"),
        ("missing/s.npz", "folder does not exist"),
        ("missing/s.zarr", "folder does not exist"),
        ("input.csv", "would overwrite"),
        ("mine.zarr", "did not write"),
        ("store.zarr", "it is a store"),
    ],
)
def test_a_bad_output_is_refused_before_the_solve(tmp_path, name, cause):
    (tmp_path / "mine.zarr").mkdir()
    (tmp_path / "mine.zarr/notes").touch()
    if name == "store.zarr":
        dpdlp.write(Problem(0, [[1]], 0, 1), tmp_path / name)
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match=cause):
        check_output(tmp_path / name, tmp_path / "input.csv")
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize(
    ("arrays", "status"),
    [
        ({"x": [1, 2], "y": [3]}, "optimal"),
        ({"dual_ray": [1.0]}, "infeasible"),
        ({"primal_ray": [1.0]}, "infeasible_or_unbounded"),
        ({"primal_ray": [1.0], "x": [0.0]}, "unbounded"),
    ],
)
def test_a_plain_archive_claims_what_its_vectors_do(tmp_path, arrays, status):
    np.savez_compressed(tmp_path / "s.npz", **arrays, unrelated=np.array([{}]))
    result = dpdlp.read_solution(tmp_path / "s.npz")
    assert result.status == status
    assert {name: getattr(result, name).tolist() for name in arrays} == arrays


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"arr_0": [1.0]}, "holds no x, y or ray"),
        ({"x": np.array([{}])}, "pickled"),
        ({"x": [[1.0]]}, "must be a vector"),
        ({"x": ["1"]}, "must be a vector"),
        ({"x": [1.0], "status": "splendid"}, "status cannot be 'splendid'"),
        ({"x": [1.0], "dpdlp_solution": 2}, "upgrade"),
        ({"x": [1.0], "history": np.zeros(2, [("gap", float)])}, "history"),
    ],
)
def test_a_bad_archive_names_the_cause(tmp_path, arrays, cause):
    np.savez(tmp_path / "s.npz", **arrays)
    with pytest.raises(InputError, match=f"s.npz.*{cause}"):
        dpdlp.read_solution(tmp_path / "s.npz")


def test_an_archive_that_lies_about_its_size_allocates_nothing(tmp_path):
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**15,)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(tmp_path / "s.npz", "w") as archive:
        archive.writestr("x.npy", header.getvalue() + bytes(8))
    with pytest.raises(InputError, match="does not have the shape"):
        dpdlp.read_solution(tmp_path / "s.npz")


@pytest.mark.parametrize("suffix", ["npz", "csv"])
def test_mutated_files_give_a_result_or_an_input_error(tmp_path, suffix):
    path, random = tmp_path / f"s.{suffix}", np.random.default_rng(1)
    write_solution(RESULT, path, SOURCE)
    good, refused = path.read_bytes(), 0
    for _ in range(200):
        content = bytearray(good[: random.integers(len(good))] if random.random() < 0.2 else good)
        for place in random.integers(0, len(content) or 1, 2 * bool(content)):
            content[place] = random.integers(256)
        path.write_bytes(content)
        try:
            assert isinstance(dpdlp.read_solution(path), Result)
        except InputError as error:
            assert str(path) in str(error)
            refused += 1
    assert refused > 50


def test_a_cut_off_table_is_noticed(tmp_path):
    write_solution(RESULT, tmp_path / "s.csv", SOURCE)
    lines = (tmp_path / "s.csv").read_bytes().splitlines(keepends=True)
    (tmp_path / "s.csv").write_bytes(b"".join(lines[:-1]))
    with pytest.raises(InputError, match="cut off"):
        dpdlp.read_solution(tmp_path / "s.csv")
