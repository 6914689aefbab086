import linopy
import numpy as np
import pandas as pd
import pytest

import dpdlp
from dpdlp.interfaces.linopy import solve


def model(kind, **flavour):
    m, days = linopy.Model(), pd.Index(range(3), name="day")
    is_open = pd.Series([True, False, True], days)
    x = m.add_variables(0, coords=[days], name="x", mask=is_open, **flavour)
    y = m.add_variables(0, coords=[days], name="y")
    m.add_constraints(x + y >= pd.Series([4.5, 2, 6], days), name="cover")
    m.add_constraints(x - y == 1, name="link", mask=is_open)
    if kind != "unbounded":
        m.add_constraints(x + 2 * y <= (2 if kind == "infeasible" else 10), name="room")
    sense = "max" if kind in ("maximising", "unbounded") else "min"
    m.add_objective((2 * x + 3 * y).sum(), sense=sense)
    return m


def assert_like_highs(kind, **options):
    ours, theirs = model(kind), model(kind)
    outcome = solve(ours, tol=1e-9, **options)
    assert outcome == theirs.solve("highs", io_api="direct", output_flag=False, presolve="off")
    assert outcome == (ours.status, ours.termination_condition)
    assert outcome[1] == ("optimal" if kind == "maximising" else kind)
    if outcome[0] == "ok":
        assert ours.objective.value == pytest.approx(theirs.objective.value)
        for mine, other in ((ours.solution, theirs.solution), (ours.dual, theirs.dual)):
            assert list(mine) == list(other)
            for name in other:
                np.testing.assert_allclose(mine[name], other[name], atol=1e-6)


@pytest.mark.parametrize("kind", ["optimal", "infeasible", "unbounded", "maximising"])
def test_agrees_with_highs(kind):
    assert_like_highs(kind)


def test_runs_on_two_workers(client, caplog):
    caplog.set_level("INFO", "dpdlp")
    assert_like_highs("maximising", client=client, workers=2)
    assert "over 2 workers" in caplog.text


def test_a_limit_is_reported():
    assert solve(model("optimal"), iteration_limit=2) == ("ok", "iteration_limit")


def test_a_model_needs_no_constraints():
    m = linopy.Model()
    m.add_objective(-2 * m.add_variables(binary=True, name="x"))
    assert solve(m, relax=True) == ("ok", "optimal")
    assert m.objective.value == pytest.approx(-2)


def test_integers_are_refused_unless_relaxed():
    m = model("optimal", integer=True)
    with pytest.raises(dpdlp.InputError, match="2 integer variables; pass relax=True"):
        solve(m)
    solve(m, relax=True, tol=1e-9)
    assert m.solution["x"][0].item() == pytest.approx(2.75)


def test_a_quadratic_objective_is_refused():
    m = linopy.Model()
    x = m.add_variables(name="x")
    m.add_objective(x * x)
    with pytest.raises(dpdlp.InputError, match="quadratic objective"):
        solve(m)


def test_a_conflict_has_the_models_names(caplog, tmp_path):
    m = model("optimal")
    m.add_constraints(m.variables["y"].sel(day=2) <= 1, name="limit")
    assert solve(m, io_api="direct", log_fn=tmp_path / "log") == ("warning", "infeasible")
    assert "row 'limit' <= 1" in (tmp_path / "log").read_text()
    assert set(m.solver_model.conflict.index) == {"limit", "cover[2]", "link[2]"}
    assert "row 'cover[2]' >= 6" in caplog.text and m.solver_name == "dpdlp"
    lines = m.format_infeasibilities().splitlines()
    assert [line.split(":")[0] for line in lines] == m.solver_model.conflict.index.tolist()
    assert m.copy().nvars == m.nvars

    m.solve("highs", io_api="direct", output_flag=False)
    assert len(m.compute_infeasibilities()) == 3
    m.remove_constraints("limit")
    m.variables["x"].update(upper=3)
    solve(m)
    assert m.solver_model.conflict.loc["x[2]", ["kind", "upper"]].tolist() == ["bound", 3]
    solve(m := model("optimal"))
    with pytest.raises(ValueError, match="no conflict, as it is optimal"):
        m.compute_infeasibilities()


def test_the_verdict_outlives_a_change_in_linopys_internals(monkeypatch):
    m = model("optimal")
    m.add_constraints(m.variables["y"].sel(day=2) <= 1, name="limit")
    monkeypatch.delattr(linopy.common, "format_coord")
    assert solve(m) == ("warning", "infeasible")
    conflict = m.solver_model.conflict
    assert conflict.index.tolist() == conflict.position.tolist()
