"""Labelled vectors go by their labels, wherever they are given."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import xarray

import dpdlp
from dpdlp import InputError, Problem
from tests.lps import inf

NAMES = ["steel", "glass", "brick"]
SHUFFLED = pd.Series({"glass": 2.0, "brick": 3.0, "steel": 1.0})
KINDS = {
    "pandas": lambda series: series,
    "dask": lambda series: dd.from_pandas(series, 2),
    "frame": lambda series: series.to_frame("price"),
    "dask frame": lambda series: dd.from_pandas(series.to_frame("price"), 2),
    "xarray": lambda series: series.to_xarray(),
    "lazy xarray": lambda series: series.to_xarray().chunk(1),
    "xarray without an index": lambda series: xarray.DataArray(
        series.to_numpy(), {"names": ("column", list(series.index))}, ["column"]
    ),
}


@pytest.fixture(autouse=True)
def computed_here():
    with dask.config.set(scheduler="synchronous"):
        yield


def lower_after(lower, names=NAMES):
    with dpdlp.load(None, Problem(1, [[1, 1, 1]], -inf, inf, column_names=names)) as loaded:
        loaded.update(lower=lower)
        return loaded.solve().x.round(4).tolist()


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_labels_count_in_updates_problems_and_warm_starts(kind):
    assert lower_after(kind(SHUFFLED)) == [1, 2, 3]
    assert lower_after(kind(SHUFFLED[1:])) == [1, 0, 3]
    problem = Problem(kind(SHUFFLED), [[1, 1, 1]], 0, inf, column_names=NAMES)
    assert problem.c.tolist() == [1, 2, 3]
    start = kind(SHUFFLED[1:]), None
    assert dpdlp.solve(None, problem, warm_start=start, iteration_limit=0).x.tolist() == [1, 0, 3]


def test_a_count_is_no_labels():
    parts = [dask.delayed(pd.Series)(values) for values in ([4.0, 5.0], [6.0])]
    assert lower_after(dd.from_delayed(parts)) == [4, 5, 6]
    assert lower_after(xarray.DataArray([4, 5, 6])) == [4, 5, 6]
    assert lower_after(dd.from_pandas(pd.Series([6, 4], [2, 0]), 1, sort=False)) == [4, 0, 6]


def test_a_problem_follows_the_labels_of_its_matrix_and_of_later_edits():
    A = pd.DataFrame(np.ones((2, 3)), ["a", "b"], NAMES)
    problem = Problem(SHUFFLED, A, pd.Series({"b": 8, "a": 7}), inf, upper=SHUFFLED[::-1])
    assert problem.c.tolist() == problem.upper.tolist() == [1, 2, 3]
    assert problem.row_lower.tolist() == [7, 8]
    problem = Problem(1, A, 0, inf, column_names=NAMES)
    problem.lower = SHUFFLED
    assert dpdlp.solve(None, problem).x == pytest.approx([1, 2, 3])


def test_labels_that_say_nothing_of_the_order_are_ignored():
    assert Problem(SHUFFLED, [[1, 1, 1]], 0, 1, upper=SHUFFLED).c.tolist() == [2, 3, 1]
    assert Problem(SHUFFLED, [[1, 1, 1]], 0, 1, column_names=[*"xyz"]).c.tolist() == [2, 3, 1]
    c, upper = pd.Series([1, 2], [4, 7]), pd.Series([3, 4], [7, 9])
    assert Problem(c, [[1, 1]], 0, 1, upper=upper).upper.tolist() == [3, 4]


def test_names_may_respell_some_labels_in_place():
    A = pd.DataFrame(np.ones((1, 3)), columns=["raw steel", "glass", "brick"])
    c = pd.Series([1, 2, 3], A.columns)
    problem = Problem(c, A, 0, 1, column_names=["raw_steel", "glass", "brick"])
    assert problem.c.tolist() == [1, 2, 3]


def test_labels_that_repeat_go_by_position_with_a_warning(caplog):
    by_origin, by_destination = pd.Series([1, 2, 3], [*"aab"]), pd.Series([4, 5, 6], [*"bca"])
    assert Problem(by_origin, [[1, 1, 1]], 0, 1, upper=by_destination).upper.tolist() == [4, 5, 6]
    assert "upper goes by position" in caplog.text


def test_a_dask_frame_serves_as_the_matrix():
    A = pd.DataFrame([[1.0, 2, 3], [4, 5, 6]], columns=NAMES)
    problem = Problem(SHUFFLED, dd.from_pandas(A, 2), pd.Series([7, 8]), inf)
    assert problem.A.toarray().tolist() == A.to_numpy().tolist()
    assert problem.c.tolist() == [1, 2, 3] and problem.row_lower.tolist() == [7, 8]
    A = dd.from_pandas(A.set_axis(["a", "b"]), 2)
    assert Problem(1, A, pd.Series({"b": 8, "a": 7}), inf).row_lower.tolist() == [7, 8]


@pytest.mark.parametrize("names", [NAMES, None])
@pytest.mark.parametrize("index", [[2031, 2030, 2032], pd.date_range("2030", periods=3), [*"zyx"]])
def test_an_unrelated_index_leaves_the_order_as_it_is(index, names):
    series = pd.Series([4.0, 5, 6], index)
    assert lower_after(series.to_xarray(), names) == [4, 5, 6]
    problem = Problem(series, [[1, 1, 1]], 0, inf, column_names=names)
    assert problem.c.tolist() == [4, 5, 6]
    result = dpdlp.solve(None, problem, warm_start=(series, None), iteration_limit=0)
    assert result.x == pytest.approx([4, 5, 6])
    assert dpdlp.linprog(series, bounds=(1, 2), x0=series).fun == pytest.approx(15)


def test_a_problem_refuses_labels_that_disagree():
    with pytest.raises(InputError, match="c and upper have the same labels in different orders"):
        Problem(SHUFFLED, [[1, 1, 1]], 0, 1, upper=SHUFFLED[::-1])
    with pytest.raises(InputError, match="c shares labels with column_names, but lacks 'steel'"):
        Problem(SHUFFLED.rename({"steel": "Steel"}), [[1, 1, 1]], 0, 1, column_names=NAMES)
    with pytest.raises(InputError, match="A has the column_names in another order"):
        Problem(1, SHUFFLED.to_frame().T, 0, 1, column_names=NAMES)


@pytest.mark.parametrize("given", [{2: 7}, pd.Series([7], [2]), {np.int64(2): 7}])
def test_an_integer_that_is_also_a_name_is_a_position_with_a_warning(given, caplog):
    assert lower_after(given, ["1", "2", "3"]) == [0, 0, 7]
    assert "lower[2] is read as a position, which is the column named '3'" in caplog.text


@pytest.mark.parametrize("names", [NAMES, None, ["0", "1", "2"], ["7", "8", "9"]])
def test_an_integer_with_one_meaning_gets_no_warning(names, caplog):
    assert lower_after({2: 7}, names) == [0, 0, 7]
    assert not caplog.records


def test_from_dask_warns_of_an_index_that_it_ignores(tmp_path, caplog):
    table = dd.from_pandas(pd.DataFrame({"column": [2, 0, 1], "cost": [3.0, 1, 2]}), 2)
    for c, is_doubtful in [
        (table.cost, False),
        (table.set_index("column").cost, False),
        (table.groupby("column").cost.sum(), True),
        (table.compute().set_index("column").cost, True),
        (dd.from_pandas(SHUFFLED, 1), True),
    ]:
        caplog.clear()
        A = [dask.delayed(sp.csr_array)(np.ones((1, 3)))]
        dpdlp.from_dask(c, A, 0, 1, store=tmp_path / "problem.zarr")
        assert ("c is read by position" in caplog.text) == is_doubtful
