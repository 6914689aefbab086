"""Problems and comparisons for the tests of the store, its converters and the models."""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

from dpdlp import Problem

VECTORS = ("c", "lower", "upper", "row_lower", "row_upper")


def uneven_problem(seed, rows=30, columns=40):
    """Empty, sparse and full rows, every kind of bound, and names."""
    random = np.random.default_rng(seed)
    density = random.choice([0, 0.1, 0.3, 1], (rows, 1))
    A = sp.csr_array(
        random.normal(size=(rows, columns)) * (random.random((rows, columns)) < density)
    )
    problem = Problem(
        random.normal(size=columns),
        A,
        random.choice([-np.inf, -2, 1], rows),
        random.choice([1, 5], rows),
        random.choice([-np.inf, -1, 0], columns),
        random.choice([0, 3, np.inf], columns),
        offset=random.normal(),
        maximize=bool(seed % 2),
        row_names=[f"r{i}" for i in range(rows)],
        column_names=[f"größe{j}" for j in range(columns)],
    )
    return problem


def assert_same_problem(found, expected, names=True):
    assert found.A.shape == expected.A.shape
    for part in ("indptr", "indices", "data"):
        np.testing.assert_array_equal(getattr(found.A, part), getattr(expected.A, part))
    for name in VECTORS:
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))
    for name in ("offset", "maximize", "relaxed", *("row_names", "column_names") * names):
        assert getattr(found, name) == getattr(expected, name)


def highs_optimum(problem):
    """The optimal value and point."""
    result = milp(
        -problem.c if problem.maximize else problem.c,
        constraints=LinearConstraint(problem.A, problem.row_lower, problem.row_upper),
        bounds=Bounds(problem.lower, problem.upper),
    )
    assert result.success, result.message
    return problem.c @ result.x + problem.offset, result.x
