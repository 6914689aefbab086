import gzip
import pickle

import dask.array
import numpy as np
import pytest

import dpdlp
from dpdlp import InputError, Problem, Result, Status
from dpdlp.io.solution.formats import write_solution
from dpdlp.io.solution.warm_start import open_point
from dpdlp.problem.source import MemorySource

SOURCE = MemorySource(
    Problem(0, np.ones((1, 3)), 0, 1, row_names=["a"], column_names=["a", "é b", "-c"])
)
X = [1.5, 0.0, -2000.0]
RESULT = Result(Status.OPTIMAL, x=np.array(X), y=np.array([0.25]), reduced_costs=np.zeros(3))
TABLE = "name,x\n-c,-2e3\na,1.5\né b,0\n"


def contents(value):
    point = pickle.loads(pickle.dumps(open_point(value, SOURCE)))
    return {name: point.read(name, 0, size).tolist() for name, size in point.sizes.items()}


@pytest.mark.parametrize("suffix", ["npz", "csv", "zarr"])
def test_a_result_and_its_files_give_the_same_point(tmp_path, suffix):
    path = tmp_path / f"s.{suffix}"
    write_solution(RESULT, path, SOURCE)
    for value in (RESULT, path, dpdlp.read_solution(path), (X, [0.25])):
        assert contents(value) == {"x": X, "y": [0.25]}


def test_either_vector_may_be_missing():
    assert contents((None, [1])) == {"y": [1.0]}
    assert contents([X, None]) == {"x": X}
    assert contents(Result(Status.INFEASIBLE, dual_ray=np.ones(1))) == {"dual_ray": [1.0]}


def test_a_lazy_result_is_read_only_in_slices(tmp_path):
    source = MemorySource(Problem(0, np.ones((0, 100_000)), 0, 1))
    write_solution(Result(Status.OPTIMAL, x=np.arange(1e5)), tmp_path / "s.zarr", source)
    result = dpdlp.read_solution(tmp_path / "s.zarr")
    (tmp_path / "s.zarr/x/c.0").unlink()
    pickled = pickle.dumps(open_point(result, source))
    assert len(pickled) < 5000 and b"dask.array" not in pickled
    assert pickle.loads(pickled).read("x", 99_998, 100_000).tolist() == [99_998, 99_999]


def test_a_changed_lazy_vector_is_not_mistaken_for_its_file(tmp_path):
    write_solution(RESULT, tmp_path / "s.zarr", SOURCE)
    result = dpdlp.read_solution(tmp_path / "s.zarr")
    result.x[0] = 7
    result.y = 2 * result.y
    assert contents(result) == {"x": [7, *X[1:]], "y": [0.5]}


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (([1, 2], None), "has 2 entries, but the problem has 3 columns"),
        ((None, [1, 2]), "has 2 entries, but the problem has 1 rows"),
        (([1, np.nan, 3], None), r"x\[1\].*is nan"),
        ((None, dask.array.full(1, np.inf)), r"y\[0\].*is inf"),
        ((["1", "2", "3"], None), "real numbers"),
        (([1j, 0, 0], None), "real numbers"),
        (([X], None), "must be a vector"),
        (np.array(X), r"\(x, y\).*not ndarray"),
        ("absent.npz", "cannot read absent.npz"),
        ("absent.zarr", "cannot read .*absent.zarr"),
    ],
)
def test_a_bad_point_names_the_cause(value, cause):
    with pytest.raises(InputError, match=cause):
        contents(value)


@pytest.mark.parametrize(
    "content",
    [
        TABLE.encode("utf-8-sig"),
        TABLE.replace("\n", "\r\n").encode("utf-16"),
        TABLE.replace("\n", "\r").encode("cp1252"),
        TABLE.replace("é", "e\N{COMBINING ACUTE ACCENT}").encode(),
        gzip.compress(TABLE.encode(), mtime=0),
        f"Last week's plan, revised\n\n{TABLE},\n\n".encode(),
        ("sep=;\n" + TABLE.replace(",", ";").replace(".", ",")).encode(),
        TABLE.replace(",", "\t").replace("name", " Name ").encode(),
        'note,Value,Variable\nok,"1,5",a\n,0,"é b"\n,\N{MINUS SIGN}2000,\'-c\n'.encode(),
        (TABLE + TABLE).encode(),
    ],
)
def test_tables_as_people_save_them(tmp_path, content):
    (tmp_path / "s.csv").write_bytes(content)
    assert contents(tmp_path / "s.csv") == {"x": X}


def test_columns_left_out_start_at_zero_with_a_warning(tmp_path, caplog):
    (tmp_path / "s.csv").write_text("name,x\na,4\n")
    assert contents(tmp_path / "s.csv") == {"x": [4, 0, 0]}
    assert "2 of the 3 columns" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,1\n", "no header line"),
        ("name,x\n", "no values"),
        ("name,x,value\na,1,2\n", "two headings"),
        ("name,x\nb,1\n", "line 2: the problem has no column named 'b'"),
        ("name,x\na,1\na,2\n", "line 3: 'a' already has another value"),
        ("name,x\na,1,5\n", "line 2.*decimal comma"),
        ("name;x\na;1,500\n", "line 2 has '1,500'.*thousands"),
        ("name;x\na;1,5\n-c;2.000\n", "line 3 has '2.000'.*thousands"),
        ("name,x\na,#REF!\n", "line 2: '#REF!' is not a plain number"),
        ("name,x\na,inf\n", "line 2: x of 'a' is inf"),
        ("kind,name,x\nrow,a,1\n", "line 2: x belongs to a column"),
    ],
)
def test_an_unclear_table_is_refused_with_its_line(tmp_path, text, cause):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        contents(tmp_path / "s.csv")
