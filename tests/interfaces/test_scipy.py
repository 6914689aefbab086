import numpy as np
import pytest
import scipy.optimize
from scipy.optimize.tests import test_linprog as scipys

import dpdlp

MODELS = {
    "optimal": {
        "c": [-1, 4, 2],
        "A_ub": [[-3, 1, 0], [1, 2, 1]],
        "b_ub": [6, 4],
        "A_eq": [[1, 0, -1]],
        "b_eq": [1],
        "bounds": [(None, None), (-3, None), (2, 3)],
    },
    "maximising": {"c": [-3, -1], "A_ub": [[1, 1]], "b_ub": [4], "bounds": [(0, 3), (0, None)]},
    "cycling": {  # test_cyclic_bland's LP, without its cap on iterations
        "c": [-10, 57, 9, 24],
        "A_ub": [[0.5, -5.5, -2.5, 9], [0.5, -1.5, -0.5, 1], [1, 0, 0, 0]],
        "b_ub": [0, 0, 1],
    },
    "infeasible": {"c": [1, 1], "A_ub": [[1, 1], [-1, -1]], "b_ub": [1, -2]},
    "unbounded": {"c": [-1, 0], "A_ub": [[1, -1]], "b_ub": [1]},
}


NO_ITERATIONS = "it wants a verdict after 0 iterations, and a ray takes at least 1 to test"


class ScipysOwn(scipys.LinprogCommonTests):
    method = "highs"  # The suite expects of this name what a solver with HiGHS's fields can give.
    left_out = {
        "test_callback": "SciPy's callback receives x, which dpdlp leaves on the workers",
        "test_integrality_without_highs": "it wants integers relaxed unasked, which dpdlp refuses",
        "test_cyclic_bland": "it allows 100 iterations, which is a budget for simplex pivots",
    }

    @pytest.fixture(autouse=True)
    def answered_by_dpdlp(self, request, monkeypatch):
        def linprog(*arguments, options=None, **named):
            options = {"tol": 1e-11, "maxiter": 200_000} | (options or {})
            return dpdlp.linprog(*arguments, options=options, **named)

        if reason := self.left_out.get(request.node.originalname):
            pytest.skip(reason)
        monkeypatch.setattr(scipys, "linprog", linprog)


class TestScipysOwnWithPresolve(ScipysOwn):
    options = {"presolve": True}
    left_out = ScipysOwn.left_out | {
        "test_empty_constraint_2": NO_ITERATIONS,
        "test_infeasible_inequality_bounds": NO_ITERATIONS,
        "test_singleton_row_eq_1": NO_ITERATIONS,
        "test_singleton_row_ub_1": NO_ITERATIONS,
    }


class TestScipysOwnWithoutPresolve(ScipysOwn):
    options = {"presolve": False}
    left_out = ScipysOwn.left_out | {
        "test_bug_8973_2": "every x up to -2 is optimal, and it wants the vertex",
    }


def assert_like_highs(model, **options):
    ours, theirs = dpdlp.linprog(**model, tol=1e-9, **options), scipy.optimize.linprog(**model)
    assert (ours.status, ours.success) == (theirs.status, theirs.success)
    for field in ("x", "fun", "slack", "con"):
        assert ours[field] == pytest.approx(theirs[field], abs=1e-6)
    for side in ("ineqlin", "eqlin", "lower", "upper"):
        for field in ("residual", "marginals"):
            assert ours[side][field] == pytest.approx(theirs[side][field], abs=1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_agrees_with_highs(name):
    assert_like_highs(MODELS[name])


def test_runs_on_two_workers(client, caplog):
    caplog.set_level("INFO", "dpdlp")
    assert_like_highs(MODELS["optimal"], client=client, options={"workers": 2})
    assert "over 2 workers" in caplog.text


def test_a_lazy_output_still_gives_arrays(tmp_path):
    assert_like_highs(MODELS["optimal"], output=tmp_path / "solution.zarr")


def test_integers_are_refused_unless_relaxed():
    model = {"c": [-1], "A_ub": [[2]], "b_ub": [3], "integrality": 1}
    with pytest.raises(dpdlp.InputError, match="1 integer variable; pass relax=True"):
        dpdlp.linprog(**model)
    assert dpdlp.linprog(**model, relax=True, tol=1e-9).x == pytest.approx([1.5])


def test_x0_is_a_warm_start():
    assert dpdlp.linprog([0, 0], A_eq=[[1, 2]], b_eq=[5], x0=[1, 2]).nit == 0


def test_a_misspelt_option_is_named():
    with pytest.warns(scipy.optimize.OptimizeWarning, match="did you mean 'time_limit'"):
        dpdlp.linprog([1], options={"timelimit": 5})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A_ub": [[1, 2, 3]], "b_ub": [1]}, r"A_ub has shape \(1, 3\)"),
        ({"A_eq": [[1, 2]]}, "b_eq has 0 entries"),
        ({"A_eq": [[1, np.nan]], "b_eq": [1]}, "A_eq holds"),
        ({"A_ub": [[1, 2]], "b_ub": [None]}, r"b_ub\[0\] is NaN or None"),
        ({"bounds": [(0, 1)] * 3}, "bounds has shape"),
        ({"integrality": [0, 2]}, "semi-continuous"),
        ({"callback": print}, "stays on the workers"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(dpdlp.InputError, match=message):
        dpdlp.linprog([1, 1], **arguments)
