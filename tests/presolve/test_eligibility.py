import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

import dpdlp
from dpdlp.presolve.eligibility import lack_of_room
from dpdlp.problem.source import MemorySource
from tests.presolve.problems import reducible, with_rounding


def log_of(caplog, problem, **options):
    caplog.set_level("INFO", "dpdlp")
    dpdlp.solve(None, problem, iteration_limit=0, **options)
    return caplog.text


def test_auto_presolves_what_has_something_to_remove(caplog):
    assert "presolve left" in log_of(caplog, reducible(scale=5))


def test_auto_sees_through_coefficients_left_by_rounding(caplog):
    assert "presolve left" in log_of(caplog, with_rounding(reducible(scale=5)))


def test_false_says_nothing_of_presolve(caplog):
    assert "presolve" not in log_of(caplog, reducible(scale=5), presolve=False).replace(".py", "")


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (reducible, "fewer than 1,000 nonzeros"),
        (lambda: dpdlp.models.pagerank(500), "no objective"),
        (lambda: dpdlp.models.marketing(60), "little to remove"),
        (lambda: dpdlp.Problem(1, np.ones((1500, 1400)), 1, 2), "more than 2,000,000 nonzeros"),
    ],
)
def test_auto_says_why_it_skips(caplog, make, reason):
    assert reason in log_of(caplog, make()).partition("skipping presolve: ")[2]


def test_auto_leaves_a_store_and_a_warm_start_alone(caplog, tmp_path):
    problem = reducible(scale=5)
    dpdlp.write(problem, tmp_path / "lp.zarr")
    assert "skipping presolve: the problem is in a store" in log_of(caplog, tmp_path / "lp.zarr")
    assert "spoil the warm start" in log_of(caplog, problem, warm_start=(np.zeros(300), None))


def test_room_is_judged_by_the_memory_limit():
    source = MemorySource(dpdlp.Problem(1, sp.eye_array(500_000), 1, 2))
    assert "memory_limit is 600 MB" in lack_of_room(source, 600_000_000)
    assert lack_of_room(MemorySource(reducible()), None) is None


def test_a_tiny_solve_does_not_import_highs():
    code = (
        "import dpdlp, sys; dpdlp.solve(None, dpdlp.Problem(1, [[1]], 1, 2)); print(*sys.modules)"
    )
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert b"dpdlp.api" in modules and b"highspy" not in modules
