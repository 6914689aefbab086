import pyomo.environ as pyo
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
