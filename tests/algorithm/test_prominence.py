"""The one limit that broke a model leads its conflict, among hundreds of balance rows."""

import dask.array
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import dpdlp
from dpdlp import Problem
from dpdlp.result import notes
from tests.lps import inf, simplex_optimum

N = 200


def pagerank(is_equation, is_personal=False):
    rng = np.random.default_rng(0)
    sources, targets = np.arange(4 * N) % N, (N * rng.random(4 * N) ** 2).astype(int)
    targets[:N] = (sources[:N] + 1) % N
    A = sp.eye_array(N) - sp.csr_array((np.full(4 * N, 0.85 / 4), (targets, sources)), (N, N))
    b = 0.15 * (np.arange(N) == 9 if is_personal else np.full(N, 1 / N))
    top = b if is_equation else np.full(N, inf)
    return Problem(0, sp.vstack([A, np.ones((1, N))]), np.r_[b, 1], np.r_[top, 1])


def inventory(is_equation):
    """Production and then stock in each period."""
    A = sp.hstack([sp.eye_array(N), sp.eye_array(N, k=-1) - sp.eye_array(N)])
    demand = np.random.default_rng(0).uniform(9.8, 10, N)
    return Problem(0, A, demand, demand if is_equation else inf, 0, np.repeat([10, inf], N))


def dispatch(is_equation):
    """Wind and then coal in each hour. Wind's capacities are rows."""
    rng, eye = np.random.default_rng(0), sp.eye_array(N)
    demand, A = rng.uniform(50, 90, N), sp.block_array([[eye, eye], [eye, None]])
    top = np.r_[demand if is_equation else np.full(N, inf), rng.uniform(0, 49, N)]
    return Problem(np.repeat([0, 1], N), A, np.r_[demand, np.full(N, -inf)], top)


def network(is_equation):
    """A tree of consumers, which the first arc feeds."""
    rng, heads = np.random.default_rng(0), np.arange(1, N)
    tails = (heads * rng.random(N - 1)).astype(int)
    A = sp.eye_array(N) - sp.csr_array((np.ones(N - 1), (tails, heads)), (N, N))
    demand = rng.uniform(1, 2, N)
    return Problem(1, A, demand, demand if is_equation else inf)


# A feasible model, and the entries and bounds of a limit that breaks it.
BROKEN = {
    "group's rank": (pagerank, dict.fromkeys(range(N // 2, N), 1), 0.9, inf),
    "one rank": (pagerank, {150: 1}, 0.02, inf),
    "fixed rank": (pagerank, {150: 1}, 0.02, 0.02),
    "ratio of ranks": (pagerank, {150: 1, 0: -1}, 0, inf),
    "ratio of personal ranks": (lambda e: pagerank(e, True), {150: 1, 0: -1}, 0, inf),
    "last stock": (inventory, {2 * N - 1: 1}, 25, inf),
    "emissions": (dispatch, dict.fromkeys(range(N, 2 * N), 0.9), -inf, 7500),
    "feeder": (network, {0: 1}, -inf, 290),
}


def broken(name, is_equation, scale=1.0, place=N // 2):
    build, entries, low, high = BROKEN[name]
    model = build(is_equation)
    A, row = model.A, np.zeros((1, len(model.c)))
    row[0, list(entries)] = scale * np.array(list(entries.values()))
    low, high = sorted([scale * low, scale * high])
    return Problem(
        model.c,
        sp.vstack([A[:place], row, A[place:]]),
        np.insert(model.row_lower, place, low),
        np.insert(model.row_upper, place, high),
        model.lower,
        model.upper,
    )


def solve(problem, client=None, **options):
    result = dpdlp.solve(client, problem, **{"presolve": False, "threads": 1} | options)
    assert result.status == "infeasible"
    return result


def place_of(conflict, kind, position):
    return list(zip(conflict.kind, conflict.position, strict=True)).index((kind, position))


@pytest.mark.parametrize(
    ("is_equation", "scale", "place", "presolve"),
    [(True, 1e4, N, False), (False, -1e-3, 0, False), (False, 1e6, 77, True)],
)
@pytest.mark.parametrize("name", BROKEN)
def test_a_row_leads_whatever_its_scale_and_place(name, is_equation, scale, place, presolve):
    result = solve(broken(name, is_equation, scale, place), presolve=presolve)
    # That limit has the very form of 25 balance rows: two entries, and a bound of 0.
    is_disguised = name == "ratio of personal ranks" and not is_equation
    assert place_of(result.conflict, "row", place) < (10 if is_disguised else 3)
    assert f"row {place} " in repr(result)


@pytest.mark.parametrize("is_equation", [False, True])
@pytest.mark.parametrize("name", ["one rank", "fixed rank", "last stock", "feeder"])
def test_a_bound_leads_too(name, is_equation):
    build, (column,), low, high = BROKEN[name]
    problem = build(is_equation)
    problem.lower[column], problem.upper[column] = max(low, 0), high
    assert place_of(solve(problem).conflict, "bound", column) < 3


def test_the_table_is_the_whole_proof():
    problem = broken("emissions", True)
    result = solve(problem)
    table = result.conflict
    assert len(table) == table.attrs["rows"] + table.attrs["bounds"] > N and table.attrs["is_proof"]
    rows = table[table.kind == "row"].sort_values("position")
    assert rows.weight.tolist() == result.dual_ray[result.dual_ray != 0].tolist()
    alone = Problem(0, problem.A, -inf, inf, -inf, inf)
    for member in table.itertuples():
        bounds = getattr(alone, "row_" * (member.kind == "row") + member.side)
        bounds[member.position] = getattr(member, member.side)
    assert simplex_optimum(alone) == "infeasible"


def test_a_huge_proof_is_cut_to_its_head(monkeypatch):
    whole = solve(broken("feeder", True))
    monkeypatch.setattr(notes, "_MOST_LISTED", 100)
    monkeypatch.setattr(notes, "_HEAD", 20)
    cut = solve(broken("feeder", True))
    pd.testing.assert_frame_equal(cut.conflict, whole.conflict[:20])
    assert cut.conflict.attrs["rows"] == N + 1


def test_workers_find_the_limit_and_gather_nothing(client, tmp_path, monkeypatch):
    problem = broken("group's rank", False, 1000, 150)
    problem.row_names = [f"r{k}" for k in range(N + 2)]
    dpdlp.write(problem, tmp_path / "problem.zarr")
    monkeypatch.setattr(dask.array.Array, "compute", lambda *_, **__: pytest.fail("gathered"))
    table = solve(tmp_path / "problem.zarr", client, workers=3, output=tmp_path / "a.zarr").conflict
    assert table.index[0] == "r150"
    assert len(table) == table.attrs["rows"] + table.attrs["bounds"] > N / 2


def test_only_an_infeasible_model_has_a_conflict():
    assert dpdlp.solve(None, Problem(1, [[1]], 1, 2)).conflict is None
    assert dpdlp.solve(None, Problem(-1, [[1]], 1, inf)).conflict is None
    crossed = solve(Problem(1, [[1, 1]], 0, 9, [0, 3], [1, 2], column_names=["a", "b"])).conflict
    assert crossed.loc["b"].tolist() == ["bound", 1, "both", 3, 2, 0] and len(crossed) == 1
    empty = solve(Problem(1, [[1], [0]], 1, inf)).conflict
    assert empty.loc[1].tolist() == ["row", 1, "lower", 1, inf, 1] and len(empty) == 1
