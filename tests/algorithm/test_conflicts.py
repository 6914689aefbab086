"""The summary says why there is no optimum, and which point a stopped solve returns."""

import re

import dask.array
import numpy as np
import pytest
import scipy.sparse as sp
from matplotlib.figure import Figure

import dpdlp
from dpdlp import Problem
from dpdlp.algorithm import conflicts
from dpdlp.verify import verify
from tests import disguises as d
from tests.lps import (
    assert_improves_without_end,
    assert_proves_infeasible,
    inf,
    random_lp,
    simplex_optimum,
)

BOUNDS = {"free": (-inf, inf), "positive": (0, inf), "boxed": (0, 10)}
GUILTY = {"demand", "plant_a", "plant_b"}


def solve(problem, client=None, **options):
    return dpdlp.solve(client, problem, **{"presolve": False, "iteration_limit": 50_000} | options)


def named(result, noun):
    return re.findall(rf"{noun} '(.*?)'", repr(result))


def three_among_a_thousand(seed, bounds="positive"):
    """The innocent rows share the guilty rows' variables, and many of them are tight."""
    rng, size = np.random.default_rng(seed), 300
    A = sp.random_array((1000, size), density=0.015, rng=rng, data_sampler=rng.standard_normal)
    upper = A @ rng.uniform(1, 2, size) + 3 * rng.random(1000)
    guilty = np.zeros((3, size))
    guilty[:, :2] = [[1, 1], [0.5, 0], [0, 4]]
    order = rng.permutation(1003)
    return Problem(
        -(A.T @ rng.random(1000)),
        sp.vstack([A, sp.csr_array(guilty)]).tocsr()[order],
        np.r_[np.full(1000, -inf), 3.5, -inf, -inf][order],
        np.r_[upper, inf, 0.75, 6][order],
        *BOUNDS[bounds],
        row_names=np.array([*(f"r{i}" for i in range(1000)), *sorted(GUILTY)])[order].tolist(),
        column_names=[f"x{j}" for j in range(size)],
    )


@pytest.mark.parametrize("presolve", [False, True])
@pytest.mark.parametrize("bounds", BOUNDS)
def test_three_conflicting_rows_among_a_thousand_are_named_and_no_others(bounds, presolve):
    problem = three_among_a_thousand(int(presolve), bounds)
    result = solve(problem, presolve=presolve)
    first, *others = named(result, "row")
    assert (first, sorted(others)) == ("demand", ["plant_a", "plant_b"])
    assert not named(result, "variable")
    assert "3 rows cannot hold together (a proof)" in repr(result)
    assert "row 'demand' >= 3.5" in repr(result) and "row 'plant_b' <= 6 " in repr(result)
    assert set(result.constraints.query("dual_ray != 0").index) == GUILTY
    assert_proves_infeasible(problem, result.dual_ray)


def test_a_sharded_result_is_explained_without_being_gathered(client, tmp_path, monkeypatch):
    dpdlp.write(three_among_a_thousand(2), tmp_path / "problem.zarr")
    monkeypatch.setattr(dask.array.Array, "compute", lambda *_, **__: pytest.fail("gathered"))
    result = solve(tmp_path / "problem.zarr", client, workers=3, output=tmp_path / "answer.zarr")
    assert isinstance(result.dual_ray, dask.array.Array)
    first, *others = named(result, "row")
    assert (first, sorted(others)) == ("demand", ["plant_a", "plant_b"])
    assert "(a proof)" in repr(result)


def test_bounds_are_named_with_all_their_digits_and_names_stay_text():
    lower, upper = [1_800_000_000, 0, 0], [inf, 1_800_000_599, 1]
    names = {"row_names": ["<b>\x1b"], "column_names": ["start", "end", "idle"]}
    result = solve(Problem([0, 0, 1], [[-1, 1, 0]], 600, 900, lower, upper, **names))
    assert "1 row and 2 bounds cannot hold together (a proof)" in repr(result)
    assert "row '<b>\\x1b' >= 600 of [600, 900]" in repr(result)
    assert "variable 'start' >= 1800000000" in repr(result)
    assert "variable 'end' <= 1800000599" in repr(result)
    assert "&lt;b&gt;" in result._repr_html_()


def test_a_long_conflict_is_cut_to_its_leading_members():
    result = solve(Problem(np.zeros(30), [np.arange(1, 31)], 1000, inf, 0, 1, maximize=True))
    assert re.findall(r"variable (\d+) <= 1", repr(result)) == [str(29 - j) for j in range(9)]
    assert "row 0 >= 1000" in repr(result) and "and 21 more bounds" in repr(result)


def test_a_list_that_fails_the_test_alone_is_not_called_a_proof(monkeypatch):
    monkeypatch.setattr(conflicts, "_CUTOFFS", [0.999])
    problem = d.contradicted(random_lp(0), np.random.default_rng(0))
    result = solve(problem)
    assert "but not all" in repr(result) and "proof" not in repr(result)
    assert verify(None, problem, result).holds


@pytest.mark.parametrize("seed", range(6))
def test_what_is_called_a_proof_is_infeasible_alone(seed):
    problem = d.contradicted(random_lp(seed, rows=6, columns=4), np.random.default_rng(seed))
    conflict = solve(problem)._notes.conflict
    assert conflict.is_proof and len(conflict.members) == conflict.rows + conflict.columns
    kept = {"row": np.outer([-inf, inf], np.ones(7)), "column": np.outer([-inf, inf], np.ones(4))}
    for member in conflict.members:
        side = int(member.weight < 0)
        kept[member.axis][side, member.position] = (member.lower, member.upper)[side]
    alone = Problem(np.zeros(4), problem.A, *kept["row"], *kept["column"])
    assert simplex_optimum(alone) == "infeasible"


@pytest.mark.parametrize("presolve", [False, True])
def test_an_unbounded_model_names_the_variables_of_its_ray(presolve):
    problem = d.with_column(random_lp(1), np.zeros(12), 1, -inf, 5)
    problem = d.changed(
        problem, lower=np.r_[problem.lower[:18].clip(-9), -inf], upper=problem.upper.clip(max=9)
    )
    problem = d.with_rows(
        d.with_column(problem, np.zeros(12), 0, 0, inf), [[0] * 18 + [2, 1]], 0, inf
    )
    result = solve(problem, presolve=presolve)
    assert "2 variables can improve the objective without end (a proof)" in repr(result)
    assert re.findall(r"variable (\d+) in (.*) by", repr(result)) == [
        ("19", "[0, inf] rises"),
        ("18", "[-inf, 5] falls"),
    ]
    assert_improves_without_end(problem, result.primal_ray)


@pytest.mark.parametrize("presolve", [False, True])
def test_crossed_bounds_and_empty_rows_are_named(presolve):
    crossed = Problem([1, 1], [[1, 1]], 0, 9, [0, 3], [1, 2.5], column_names=["a", "stock"])
    assert "variable 'stock' has crossed bounds [3, 2.5]" in repr(solve(crossed, presolve=presolve))
    for low in (1, 5e-5):  # the second is near enough to the tolerance to need a ray
        empty = Problem([1], [[1], [0]], [1, low], inf, row_names=["a", "void"])
        assert named(solve(empty, presolve=presolve), "row") == ["void"]


@pytest.mark.parametrize("presolve", [False, True])
def test_a_stopped_solve_says_and_plots_which_point_it_returns(presolve):
    problem = d.contradicted(random_lp(3), np.random.default_rng(3), by=0.05)
    result = solve(problem, iteration_limit=260, tol=1e-12, presolve=presolve)
    best = int(re.search(r"the best seen, from iteration (\d+)", repr(result))[1])
    assert 0 < best < result.iterations
    if not presolve:
        (record,) = (record for record in result.history if record.iterations == best)
        assert record.objective == pytest.approx(result.objective, rel=1e-12)
    axes = result.plot(ax=Figure().add_subplot())
    marks = {mark.get_label(): mark for mark in axes.collections}
    assert marks["returned point"].get_offsets()[0, 0] == best
    assert marks["tolerance"].get_segments()[0][0, 1] == 1e-12 > axes.get_ylim()[0]
    assert "best" not in repr(solve(random_lp(3)))


def test_the_best_points_iteration_outlives_a_checkpoint(tmp_path):
    first, again = (solve(random_lp(3), iteration_limit=40, checkpoint=tmp_path) for _ in range(2))
    assert first._notes.best_iteration == again._notes.best_iteration > 0
