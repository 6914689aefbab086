import pickle

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory
from pyomo.contrib.solver.common.util import NoOptimalSolutionError

import dpdlp
import dpdlp.interfaces.pyomo


def model(kind):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(within=pyo.NonNegativeReals), pyo.Var(within=pyo.NonNegativeReals)
    m.z, m.fixed = pyo.Var(bounds=(0, 1)), pyo.Var(initialize=2)
    m.fixed.fix()
    m.demand = pyo.Param(initialize=4.5, mutable=True)
    sense = pyo.maximize if kind in ("maximising", "unbounded") else pyo.minimize
    m.cost = pyo.Objective(expr=m.fixed * m.x + 3 * m.y + m.z + 7, sense=sense)
    m.cover = pyo.Constraint(expr=m.x + m.y + m.z >= m.demand)
    m.inner = pyo.Block()
    m.inner.link = pyo.Constraint(expr=m.x - m.y + m.fixed == 3)
    m.room = pyo.Constraint(expr=(1, m.x + 2 * m.y, 2 if kind == "infeasible" else 10))
    if kind == "unbounded":
        m.room.deactivate()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def numbers(m):
    columns = [n for variable in (m.x, m.y, m.z) for n in (variable.value, m.rc[variable])]
    return [pyo.value(m.cost), *columns, *(m.dual[row] for row in (m.cover, m.inner.link, m.room))]


def assert_like_highs(kind, solver, **options):
    ours, theirs = model(kind), model(kind)
    is_solvable = kind in ("optimal", "maximising")
    found = solver.solve(ours, options={"tol": 1e-9, **options})
    expected = pyo.SolverFactory("highs").solve(
        theirs, load_solutions=is_solvable, options={"presolve": "off"}
    )
    assert found.solver.termination_condition == expected.solver.termination_condition
    assert str(found.solver.termination_condition) == ("optimal" if is_solvable else kind)
    assert found.solver.status == expected.solver.status
    if is_solvable:
        assert numbers(ours) == pytest.approx(numbers(theirs), abs=1e-6)
    else:
        assert ours.x.value is None


@pytest.mark.parametrize("kind", ["optimal", "infeasible", "unbounded", "maximising"])
def test_agrees_with_highs(kind):
    assert_like_highs(kind, pyo.SolverFactory("dpdlp"))


def test_runs_on_two_workers(client, caplog):
    caplog.set_level("INFO", "dpdlp")
    assert_like_highs("maximising", pyo.SolverFactory("dpdlp", client=client, workers=2))
    assert_like_highs("optimal", pyo.SolverFactory("dpdlp"), client=client, workers=2)
    assert caplog.text.count("over 2 workers") == 2


def test_a_solution_can_be_loaded_later():
    ours, theirs, seen = model("optimal"), model("optimal"), []
    solver = pyo.SolverFactory("dpdlp", tol=1e-9)
    solver.options["callback"] = seen.append
    results = solver.solve(ours, load_solutions=False)
    assert ours.x.value is None
    assert seen[-1].gap <= 1e-9
    ours.solutions.load_from(results)
    pyo.SolverFactory("highs").solve(theirs)
    assert numbers(ours) == pytest.approx(numbers(theirs), abs=1e-6)


def test_a_limit_is_reported():
    results = pyo.SolverFactory("dpdlp").solve(model("optimal"), options={"iteration_limit": 2})
    assert results.solver.termination_condition == pyo.TerminationCondition.maxIterations


def test_the_new_factory_knows_it_too():
    solver = NewSolverFactory("dpdlp")
    results = solver.solve(model("maximising"), solver_options={"tol": 1e-9})
    assert results.incumbent_objective == pytest.approx(25)
    with pytest.raises(NoOptimalSolutionError):
        solver.solve(model("infeasible"))


def test_integers_are_refused_unless_relaxed():
    m = model("optimal")
    m.x.domain = pyo.NonNegativeIntegers
    with pytest.raises(dpdlp.InputError, match="pass relax=True"):
        pyo.SolverFactory("dpdlp").solve(m)
    pyo.SolverFactory("dpdlp", relax=True, tol=1e-9).solve(m)
    assert m.x.value == pytest.approx(2.25)


def test_what_is_not_linear_is_named():
    m = model("optimal")
    m.curve = pyo.Constraint(expr=m.x * m.y <= 3)
    with pytest.raises(dpdlp.InputError, match="curve is not linear"):
        pyo.SolverFactory("dpdlp").solve(m)
    m.curve.deactivate()
    m.w = pyo.Var([1, 2], bounds=(0, 1))
    m.one = pyo.SOSConstraint(var=m.w, sos=1)
    with pytest.raises(dpdlp.InputError, match="has a SOSConstraint"):
        pyo.SolverFactory("dpdlp").solve(m)


def kernel_model():
    m = pmo.block()
    m.x = pmo.variable_list(pmo.variable(lb=0) for _ in range(3))
    m.price, m.fixed = pmo.parameter(3), pmo.variable(value=1, fixed=True)
    m.gain = pmo.objective(m.price * m.x[0] + 2 * m.x[1] + 0.5 * m.x[2] + 7, sense=pmo.maximize)
    m.inner = pmo.block()
    m.inner.room = pmo.constraint((0, sum(m.x) + m.fixed, 5))
    m.caps = pmo.matrix_constraint(np.array([[1.0, 0, 0]]), ub=1, x=m.x)
    m.line = pmo.linear_constraint([m.x[1]], [1], ub=10)
    m.off = pmo.constraint(m.x[0] >= 9)
    m.off.deactivate()
    m.dual, m.rc = (pmo.suffix(direction=pmo.suffix.IMPORT) for _ in range(2))
    return m


@pytest.mark.parametrize("way", ["at once", "later", "new factory"])
def test_a_kernel_model_is_solved(way):
    m = kernel_model()
    if way == "new factory":
        NewSolverFactory("dpdlp").solve(m, solver_options={"tol": 1e-9})
    else:
        results = pmo.SolverFactory("dpdlp", tol=1e-9).solve(m, load_solutions=way == "at once")
        assert results.solver.termination_condition == pmo.TerminationCondition.optimal
    if way == "later":
        assert m.x[0].value is None
        m.load_solution(results.solution(0))
    found = [*(x.value for x in m.x), m.gain(), m.dual[m.inner.room], m.dual[m.caps[0]]]
    assert [*found, m.rc[m.x[2]]] == pytest.approx([1, 3, 0, 16, 2, 1, -1.5], abs=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda m: pmo.sos1(m.x), "has a SOSConstraint"),
        (lambda m: pmo.conic.quadratic(m.x[0], [m.x[1]]), "extra is not linear"),
        (lambda m: pmo.objective(m.x[0]), "2 active objectives"),
        (lambda m: setattr(m.x[0], "domain_type", pmo.IntegerSet), "pass relax=True"),
    ],
)
def test_a_kernel_model_that_is_no_lp_is_refused(make, message):
    m = kernel_model()
    m.extra = make(m)
    with pytest.raises(dpdlp.InputError, match=message):
        pmo.SolverFactory("dpdlp").solve(m)


def ending(m):
    results = pyo.SolverFactory("dpdlp", iteration_limit=50_000).solve(m)
    return str(results.solver.termination_condition)


@pytest.mark.parametrize("share", [1, 0.7])
@pytest.mark.parametrize("seed", range(3))
def test_variables_may_be_fixed_at_an_earlier_answer(seed, share):
    chance, m = np.random.default_rng(seed), pyo.ConcreteModel()
    A, point = chance.uniform(0, 1, (8, 14)), chance.uniform(0, 1000, 14)
    m.x = pyo.Var(range(14), bounds=(0, None))
    x = np.array(list(m.x.values()))
    m.rows = pyo.Constraint(range(8), rule=lambda _, i: A[i] @ x == A[i] @ point)
    m.cost = pyo.Objective(expr=chance.uniform(1, 2, 14) @ x)
    assert ending(m) == "optimal"
    first = m.cost()
    for variable in x[: int(14 * share)]:
        variable.fix()
    assert ending(m) == "optimal" and m.cost() == pytest.approx(first, rel=1e-4)
    assert sum(variable.fixed for variable in x) == int(14 * share)


def test_a_fixed_variable_may_be_a_coefficient_and_keeps_its_value():
    m = pyo.ConcreteModel()
    m.rate, m.x = pyo.Var(bounds=(0, 0.1)), pyo.Var(bounds=(0, None))
    m.rate.fix(0.25, skip_validation=True)
    m.product = pyo.Constraint(expr=m.rate * m.x + m.rate >= 1)
    m.total = pyo.Constraint(expr=m.x + m.rate >= 1)
    m.cost = pyo.Objective(expr=m.x + 4 * m.rate)
    assert ending(m) == "optimal" and m.cost() == pytest.approx(4, rel=1e-4)
    assert (m.rate.fixed, m.rate.value) == (True, 0.25)


@pytest.mark.parametrize("has_slack", [False, True])
@pytest.mark.parametrize(
    ("a", "b", "total", "expected"),
    [
        (0.1, 0.2, 0.3, "optimal"),
        (1000.25, 2000.7505, 3001, "optimal"),
        (0.1, 0.21, 0.3, "infeasible"),
        (1000.25, 2000.85, 3001, "infeasible"),
        (1_800_000_600.5, -1_800_000_000.5, 599, "infeasible"),
        (1_000_000, 1, 1_000_000.999, "infeasible"),
    ],
)
def test_fixed_variables_are_allowed_the_tolerance_and_no_more(a, b, total, expected, has_slack):
    m = pyo.ConcreteModel()
    m.a, m.b, m.c = pyo.Var(), pyo.Var(), pyo.Var(bounds=(1, None))
    m.slack = pyo.Var(bounds=(0, None))
    m.mix = pyo.Constraint(expr=m.a + m.b + int(has_slack) * m.slack == total)
    m.cost = pyo.Objective(expr=m.c)
    m.a.fix(a)
    m.b.fix(b)
    assert ending(m) == expected


@pytest.mark.parametrize("factory", [pyo.SolverFactory, NewSolverFactory])
def test_a_warm_start_begins_at_the_models_values_and_duals(factory):
    m, solver = model("maximising"), factory("dpdlp", presolve=False)
    cold = solver.solve(m).extra_info.result.iterations
    assert solver.solve(m, warmstart=True).extra_info.result.iterations == 0 < cold
    assert solver.solve(m).extra_info.result.iterations == cold
    m.del_component("dual")
    m.x.value, m.y.value, m.z.value = 3, 2, None
    stopped = factory("dpdlp", presolve=False, iteration_limit=0)
    stopped.solve(m, warmstart=True, raise_exception_on_nonoptimal_result=False)
    assert (m.x.value, m.y.value, m.z.value) == (3, 2, 0)


def test_the_keywords_of_pyomos_older_solvers_work(tmp_path):
    solver, m = pyo.SolverFactory("dpdlp", solver_io="python"), model("optimal")
    assert solver.warm_start_capable()
    keywords = {"logfile": tmp_path / "log", "suffixes": ["dual"], "solver_io": "lp"}
    results = solver.solve(m, options_string="iteration_limit=2 presolve=False", **keywords)
    assert str(results.solver.termination_condition) == "maxIterations"
    assert "iteration_limit" in (tmp_path / "log").read_text()
    assert pyo.check_optimal_termination(solver.solve(m, report_timing=True))
    with pytest.raises(dpdlp.InputError, match="but not 'slack'"):
        solver.solve(m, suffixes=["slack"])


def test_a_conflict_has_the_models_names(tmp_path, caplog):
    m = model("optimal")
    m.limit = pyo.Constraint(["north"], rule=lambda m, _: m.x <= 0.5)
    results = pyo.SolverFactory("dpdlp").solve(m)
    results = pickle.loads(pickle.dumps(results))
    assert "limit[north]" in results.extra_info.result.conflict.index
    results.write(filename=str(tmp_path / "results.json"), format="json")
    texts = caplog.text, results.solver.message, (tmp_path / "results.json").read_text()
    assert all("row 'limit[north]' <= 0.5" in text for text in (*texts, str(results)))
    with pytest.raises(NoOptimalSolutionError, match=r"inner\.link"):
        NewSolverFactory("dpdlp").solve(m)
