import copy
import pickle
import re

import numpy as np
import pytest
import scipy.sparse as sp

import dpdlp
from dpdlp import InputError, Problem
from dpdlp.problem.in_memory import checked
from dpdlp.problem.source import MemorySource
from dpdlp.verify import verify

DENSE = np.array([[1.0, 0, 2], [0, 3, 0]])


def build(**changes):
    return Problem(**{"c": [1, 2, 3], "A": DENSE, "row_lower": 0, "row_upper": 1, **changes})


def edited(**changes):
    problem = build()
    vars(problem).update(changes)
    return problem


def damaged(layout, array, index, value):
    matrix = layout(DENSE)
    getattr(matrix, array)[index] = value
    return matrix


@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"])
def test_every_sparse_layout_becomes_csr(layout, kind):
    A = build(A=getattr(sp, f"{layout}_{kind}")(DENSE.astype(np.int8))).A
    assert isinstance(A, sp.csr_array) and A.dtype == np.float64 and A.has_canonical_format
    np.testing.assert_array_equal(A.toarray(), DENSE)


def test_a_tuple_is_read_as_rows():
    assert build(A=((1, 0, 2), (0, 3, 0))).A.toarray().tolist() == DENSE.tolist()


def test_scalars_broadcast_and_huge_bounds_are_infinite():
    upper = np.array([1e20, 9e19, 1e30])
    problem = build(c=2, lower=-1e20, upper=upper)
    assert problem.c.tolist() == [2, 2, 2]
    assert problem.lower.tolist() == [-np.inf] * 3
    assert problem.upper.tolist() == [np.inf, 9e19, np.inf]
    assert upper.tolist() == [1e20, 9e19, 1e30]


def test_duplicates_are_summed_in_floats_and_the_callers_matrix_is_kept():
    entries = sp.coo_array((np.array([100, 100], np.int8), ([0, 0], [1, 1])), (2, 3))
    unsorted = sp.csr_array(([1.0, 2.0, 4.0], [2, 0, 2], [0, 3, 3]), (2, 3))
    assert build(A=entries).A[0, 1] == 200
    assert build(A=unsorted).A.toarray()[0].tolist() == [2, 0, 5]
    assert entries.data.tolist() == [100, 100]
    assert unsorted.indices.tolist() == [2, 0, 2]


def test_a_canonical_matrix_is_shared_even_with_explicit_zeros():
    given = damaged(sp.csr_array, "data", 0, 0)
    A = build(A=given).A
    assert np.shares_memory(A.data, given.data) and np.shares_memory(A.indices, given.indices)


def test_crossed_bounds_and_empty_shapes_are_accepted():
    assert build(lower=2, upper=1).lower[0] == 2
    assert Problem([1, 2], np.empty((0, 2)), [], []).A.shape == (0, 2)
    assert Problem([], sp.csr_array((2, 0)), 0, 1).c.shape == (0,)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"c": [1, 2]}, "c has shape (2,), but A has 3 columns"),
        ({"row_upper": [[1], [2]]}, "row_upper has shape (2, 1), but A has 2 rows"),
        ({"c": [1, np.nan, 3]}, "c[1] is NaN"),
        ({"c": [1, 2, -np.inf]}, "c[2] is infinite"),
        ({"c": [1, "2", 3]}, "c[1] is of type str"),
        ({"c": [1, 2, 3j]}, "c is complex"),
        ({"c": [1, 2, 10**400]}, "c holds a number that does not fit"),
        ({"c": np.ma.array([1, 2, 3], mask=[0, 1, 0])}, "c[1] is masked"),
        ({"lower": np.nan}, "lower is NaN"),
        ({"upper": [1, None, 2]}, "upper[1] is None, not a real number; for no bound, use inf"),
        ({"A": None}, "A is None"),
        ({"A": "file.mps"}, "A is of type str"),
        ({"A": [1, 2, 3]}, "A has shape (3,), but needs two dimensions"),
        ({"A": sp.coo_array(np.ones(3))}, "A has shape (3,), but needs two dimensions"),
        ({"A": [[1, 2, 3], [4]]}, "A is not a rectangular array"),
        ({"A": [[1, 2, 3], [4, np.nan, 6]]}, "A[1, 1] is NaN"),
        ({"A": damaged(sp.csc_array, "data", 2, np.inf)}, "A[0, 2] is infinite"),
        ({"A": sp.csr_array(DENSE * 1j)}, "A is complex"),
        ({"A": damaged(sp.csr_array, "indices", 1, 3)}, "indices[1] is 3"),
        ({"A": damaged(sp.csc_array, "indices", 0, -1)}, "indices[0] is -1"),
        ({"A": damaged(sp.csr_array, "indptr", 1, 9)}, "indptr[2] falls"),
        ({"A": damaged(sp.csr_array, "indptr", 2, 9)}, "malformed"),
        ({"A": damaged(sp.coo_array, "row", 0, 7)}, "malformed"),
        ({"offset": np.inf}, "offset is one finite number"),
        ({"offset": [1, 2]}, "offset is one finite number"),
        ({"maximize": "False"}, "maximize is True or False"),
        ({"row_names": ["a"]}, "row_names has 1 names, but A has 2 rows"),
        ({"row_names": "ab"}, "row_names is a list of strings"),
        ({"column_names": ["a", 1, "c"]}, "column_names[1] is of type int"),
    ],
)
def test_bad_input_is_named_whether_given_or_assigned(changes, message, tmp_path):
    problem = edited(**changes)
    for use in (
        lambda: build(**changes),
        lambda: dpdlp.solve(None, problem),
        lambda: verify(None, problem, (np.zeros(3), np.zeros(2))),
        lambda: dpdlp.write(problem, tmp_path / "lp.mps"),
        lambda: dpdlp.write(problem, tmp_path / "lp.zarr"),
    ):
        with pytest.raises(InputError, match=re.escape(message)):
            use()
    assert not list(tmp_path.iterdir())
    assert message in repr(problem) and problem._repr_html_().startswith("&lt;Problem")


@pytest.mark.parametrize(
    "changes",
    [
        *({"A": sp.coo_matrix(DENSE).asformat(layout)} for layout in ("csc", "coo", "lil", "dok")),
        {"A": DENSE.astype(np.float32)},
        {"A": DENSE.tolist()},
        {"A": sp.csr_array(([1.0, 2.0, 4.0], [2, 0, 2], [0, 3, 3]), (2, 3))},
        {"A": np.ones((1, 3)), "row_lower": 1, "row_upper": [2]},
        {"c": 2, "lower": [-1e20, 0, 1], "upper": np.array([1e30, 5, 1e20])},
        {"c": np.arange(6)[::2], "upper": np.broadcast_to(4.0, 3)},
        {"offset": np.int8(3), "maximize": np.True_},
        {"row_names": np.array(["a", "b"]), "column_names": ("x", "y", "z")},
    ],
)
def test_an_assigned_value_means_what_it_would_to_the_constructor(changes, tmp_path):
    problem, made = edited(**changes), build(**changes)
    before = pickle.dumps(problem)
    dpdlp.write(problem, tmp_path / "edited.mps")
    dpdlp.write(made, tmp_path / "made.mps")
    assert MemorySource(problem).fingerprint() == MemorySource(made).fingerprint()
    lines = [(tmp_path / name).read_text().splitlines()[1:] for name in ("edited.mps", "made.mps")]
    assert lines[0] == lines[1] and problem._repr_html_() == made._repr_html_()
    assert pickle.dumps(problem) == before


@pytest.mark.parametrize("presolve", [False, True])
def test_a_problem_edited_in_place_solves_again(presolve):
    problem = Problem([1, 2], [[1, 3], [1, 0]], [6, -np.inf], [np.inf, 3], upper=10)
    assert dpdlp.solve(None, problem, presolve=presolve).objective == pytest.approx(4, abs=1e-4)
    problem.A.indices[:2] = 1, 0  # while SciPy remembers the row as sorted
    problem.upper[:] = 1e20
    expected = copy.deepcopy(problem)
    result = dpdlp.solve(None, problem, presolve=presolve)
    assert result.objective == pytest.approx(2, abs=1e-4) and verify(None, problem, result).holds
    assert problem.A.indices.tolist() == expected.A.indices.tolist() and problem.upper[0] == 1e20
    problem.A = problem.A.tocsc()
    assert dpdlp.solve(None, problem, presolve=presolve).objective == pytest.approx(2, abs=1e-4)
    problem.c[1] = np.nan
    with pytest.raises(InputError, match=r"c\[1\] is NaN"):
        dpdlp.solve(None, problem, presolve=presolve)


def test_checking_again_copies_no_array_that_is_in_order():
    problem = build()
    again = checked(problem)
    for name in ("data", "indices", "indptr"):
        assert np.shares_memory(getattr(again.A, name), getattr(problem.A, name))
    for name in ("c", "lower", "upper", "row_lower", "row_upper"):
        assert getattr(again, name) is getattr(problem, name)


@pytest.mark.parametrize("layout", [sp.coo_array, sp.csr_array, sp.csc_matrix, sp.bsr_array])
def test_repeated_small_integers_add_up_alike_on_every_way_in(layout, tmp_path):
    data = np.array([100, 100], np.int8)
    if layout is sp.coo_array:
        A = layout((data, ([0, 0], [0, 0])))
    else:
        A = layout((data.reshape(2, 1, 1) if layout is sp.bsr_array else data, [0, 0], [0, 2]))
    store = dpdlp.from_dask(1, [A], 0, 1, store=tmp_path / "lp.zarr")
    assert Problem(1, A, 0, 1).A[0, 0] == dpdlp.read(store).A[0, 0] == 200
    assert Problem(sp.coo_array((data, ([0, 0],))), A, 0, 1).c[0] == 200
    for rows in ({"A_ub": A, "b_ub": [400]}, {"A_eq": A, "b_eq": [400]}):
        assert dpdlp.linprog([-1], bounds=(0, 50), **rows).x == pytest.approx([2], abs=1e-4)
    assert A.data.ravel().tolist() == [100, 100]


def test_descriptions_are_short_and_escaped():
    problem = pickle.loads(pickle.dumps(build(row_names=["<script>", "b"], maximize=True)))
    assert repr(problem) == "<Problem: maximize, 2 rows, 3 columns, 3 nonzeros>"
    assert "&lt;script&gt;" in problem._repr_html_() and "<script>" not in problem._repr_html_()
