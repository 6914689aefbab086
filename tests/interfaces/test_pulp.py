import pulp
import pytest

import dpdlp
from dpdlp.interfaces.pulp import DPDLP


def model(kind, category=pulp.LpContinuous):
    is_maximised = kind in ("maximising", "unbounded")
    lp = pulp.LpProblem(kind, pulp.LpMaximize if is_maximised else pulp.LpMinimize)
    x, y = lp.add_variable("x", 0, cat=category), lp.add_variable("y", 0)
    z = lp.add_variable("z", 0, 1)
    lp += 2 * x + 3 * y + z + 7
    lp += x + y + z >= 4.5
    lp += x - y == 1
    if kind != "unbounded":
        lp += x + 2 * y <= (2 if kind == "infeasible" else 10)
    return lp


def numbers(lp):
    columns = [n for variable in lp.variables() for n in (variable.varValue, variable.dj)]
    rows = [n for row in lp.constraints() for n in (row.pi, row.slack)]
    return [pulp.value(lp.objective), *columns, *rows]


def assert_like_highs(kind, **options):
    ours, theirs = model(kind), model(kind)
    status = ours.solve(DPDLP(tol=1e-9, **options))
    assert status == theirs.solve(pulp.HiGHS(msg=False, presolve="off"))
    assert pulp.LpStatus[status].lower() == ("optimal" if kind == "maximising" else kind)
    assert ours.sol_status == theirs.sol_status
    if status == pulp.LpStatusOptimal:
        assert numbers(ours) == pytest.approx(numbers(theirs), abs=1e-6)


@pytest.mark.parametrize("kind", ["optimal", "infeasible", "unbounded", "maximising"])
def test_agrees_with_highs(kind):
    assert_like_highs(kind)


def test_runs_on_two_workers(client, caplog):
    caplog.set_level("INFO", "dpdlp")
    assert_like_highs("maximising", client=client, workers=2)
    assert "over 2 workers" in caplog.text


def test_a_limit_is_not_called_optimal():
    lp = model("optimal")
    assert lp.solve(DPDLP(iteration_limit=2).copy()) == pulp.LpStatusNotSolved
    assert lp.solverModel.iterations == 2
    assert pulp.value(lp.objective) == pytest.approx(lp.solverModel.objective)


def test_warm_start_takes_the_models_values_and_duals():
    lp = model("maximising")
    lp.solve(pulp.HiGHS(msg=False))
    assert lp.solve(DPDLP(warmStart=True)) == pulp.LpStatusOptimal
    assert lp.solverModel.iterations == 0


def test_an_infeasible_solve_clears_the_last_solution():
    lp = model("optimal")
    lp.solve(DPDLP())
    lp += pulp.lpSum(lp.variables()) <= 1
    assert lp.solve(DPDLP()) == pulp.LpStatusInfeasible
    assert pulp.value(lp.objective) is None


def test_a_model_needs_no_objective():
    lp = pulp.LpProblem()
    x = lp.add_variable("x")
    lp += 2 * x == 3
    assert lp.solve(DPDLP(tol=1e-9)) == pulp.LpStatusOptimal
    assert x.varValue == pytest.approx(1.5)


def test_integers_are_refused_unless_relaxed():
    lp = model("optimal", pulp.LpInteger)
    with pytest.raises(dpdlp.InputError, match="pass mip=False"):
        lp.solve(DPDLP())
    lp.solve(DPDLP(mip=False, tol=1e-9))
    assert lp.variablesDict()["x"].varValue == pytest.approx(2.25)


def test_a_conflict_has_the_models_names(caplog, tmp_path):
    lp = model("optimal")
    lp += lp.variablesDict()["x"] <= 0.5, "limit"
    lp.solve(DPDLP(gapRel=0.01, keepFiles=False, logPath=tmp_path / "log"))
    assert "row 'limit'" in (tmp_path / "log").read_text()
    assert "limit" in lp.solverModel.conflict.index and "row 'limit' <= 0.5" in caplog.text
