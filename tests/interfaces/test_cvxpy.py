import cvxpy as cp
import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers as cvxpys

import dpdlp
from dpdlp.interfaces.cvxpy import DPDLP

STANDARD = [name for name in vars(cvxpys.StandardTestLPs) if name.startswith("test_")]


@pytest.mark.parametrize("name", STANDARD)
def test_cvxpys_own(name):
    test = getattr(cvxpys.StandardTestLPs, name)
    if "_mi_" in name:
        pytest.skip("it needs integer solutions")
    if name == "test_lp_7":  # That test runs only with SDPA's multiple precision, so run its LP.
        helper = cvxpys.lp_7()
        helper.solve(DPDLP(), tol=1e-8)
        helper.verify_objective(4)
    else:
        test(DPDLP(), tol=1e-8)


@pytest.mark.parametrize("name", ["test_lp_ineq_constraints", "test_lp_eq_constraints"])
def test_cvxpys_own_certificates(name):
    getattr(cvxpys.StandardTestInfeasibleProblems, name)(DPDLP())


def model(kind):
    x = cp.Variable(3, bounds=[0, np.array([np.inf, np.inf, 1.0])])
    rows = [x[0] + x[1] + x[2] >= 4, x[0] - x[1] == 1]
    if kind == "infeasible":
        rows.append(x[0] + x[1] <= 2)
    if kind == "maximising":
        rows.append(x[0] + 2 * x[1] <= 10)
    cost = np.array([2, 3, 1]) @ x + 7
    sense = cp.Maximize if kind in ("maximising", "unbounded") else cp.Minimize
    return cp.Problem(sense(cost), rows)


def assert_like_highs(kind, **options):
    ours, theirs = model(kind), model(kind)
    ours.solve(solver=DPDLP(), tol=1e-9, **options)
    theirs.solve(solver=cp.HIGHS, presolve="off")
    assert ours.status == theirs.status == ("optimal" if kind == "maximising" else kind)
    assert ours.value == pytest.approx(theirs.value, abs=1e-6)
    if ours.status == "optimal":
        assert ours.solution.opt_val == pytest.approx(theirs.value, abs=1e-6)
        assert ours.variables()[0].value == pytest.approx(theirs.variables()[0].value, abs=1e-6)
        for mine, other in zip(ours.constraints, theirs.constraints, strict=True):
            assert mine.dual_value == pytest.approx(other.dual_value, abs=1e-6)


@pytest.mark.parametrize("kind", ["optimal", "infeasible", "unbounded", "maximising"])
def test_agrees_with_highs(kind):
    assert_like_highs(kind)


def test_runs_on_two_workers(client, caplog):
    caplog.set_level("INFO", "dpdlp")
    assert_like_highs("maximising", client=client, workers=2)
    assert "over 2 workers" in caplog.text


def test_a_second_solve_starts_warm_unless_told_not_to():
    problem, counts = model("optimal"), []
    for is_warm in (True, True, False):
        problem.solve(solver=DPDLP(method="pdlp"), warm_start=is_warm)
        counts.append(problem.solver_stats.num_iters)
    assert counts[0] == counts[2] > counts[1] == 0


def test_a_new_solver_brings_its_own_options():
    problem = model("optimal")
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=DPDLP(iteration_limit=2))
    assert (problem.status, problem.solver_stats.num_iters) == ("user_limit", 2)
    problem.solve(solver=DPDLP(iteration_limit=100_000))
    assert problem.solver_stats.extra_stats.status == "optimal"


def test_integers_are_refused_unless_relaxed():
    pick, count = cp.Variable(boolean=True), cp.Variable(integer=True)
    problem = cp.Problem(cp.Maximize(pick + count), [2 * count <= 3])
    with pytest.raises(dpdlp.InputError, match="2 integer variables; pass relax=True"):
        problem.solve(solver=DPDLP())
    assert problem.solve(solver=DPDLP(), relax=True, tol=1e-9) == pytest.approx(2.5)
    assert count.value == pytest.approx(1.5)


def test_a_problem_that_is_not_linear_is_refused():
    with pytest.raises(cp.SolverError, match="cannot solve"):
        cp.Problem(cp.Minimize(cp.sum_squares(cp.Variable(2)))).solve(solver=DPDLP())


def test_a_conflict_has_the_models_names(caplog):
    x, spare = cp.Variable((2, 3), name="ship", bounds=[0, 4]), cp.Variable(nonneg=True, name="s")
    need = (cp.sum(x, axis=0) >= [1, 1, 7]).set_label("need")
    problem = cp.Problem(cp.Minimize(spare), [x[0, 0] <= 9, need, x[0] + spare == [3, 3, 2]])
    for _ in range(2):  # the second is compiled already
        problem.solve(solver=DPDLP())
        table = problem.solver_stats.extra_stats.conflict
        assert set(table.index) == {"need[2]", "constraints[2][2]", "ship[1, 2]", "s"}
    for text in ("'need[2]' >= 7", "'constraints[2][2]' = 2", "'ship[1, 2]' <= 4"):
        assert text in caplog.text


def test_rows_that_cvxpy_adds_are_told_from_the_users():
    x = cp.Variable(2, name="x")
    problem = cp.Problem(cp.Minimize(0), [(cp.norm1(x) <= 1).set_label("budget"), x[0] >= 2])
    problem.solve(solver=DPDLP())
    names = problem.solver_stats.extra_stats.conflict.index
    assert {name for name in names if "(auxiliary" not in name} == {"budget", "constraints[1]"}


def test_a_conflict_goes_by_position_where_the_users_problem_is_out_of_reach():
    x = cp.Variable(name="x")
    data, _, _ = cp.Problem(cp.Minimize(x), [x >= 2, x <= 1]).get_problem_data(DPDLP())
    result = DPDLP().solve_via_data(data, False, False, {})
    assert result.status == "infeasible" and set(result.conflict.index) == {0, 1}
