from itertools import permutations

import numpy as np
import pytest

import dpdlp
from dpdlp.models import marketing
from tests.stored_problems import assert_same_problem, highs_optimum


def test_the_optimum_keeps_the_stated_limits():
    problem = marketing(62, actions=3, segments=4)
    profit, x = highs_optimum(problem)
    offers = x.reshape(62, 3)
    assert profit > 0
    assert offers.sum(axis=1).max() == pytest.approx(1)
    means = np.array([group.mean(axis=0) for group in np.split(offers, [15, 31, 46])])
    assert means.min() >= 0.5 / 6 - 1e-9
    assert means.max() == pytest.approx(1.5 / 6)
    assert all((one <= 1.1 * other + 1e-9).all() for one, other in permutations(means, 2))


def test_sizes_and_the_store(tmp_path):
    problem = marketing(600, seed=2)
    assert problem.A.shape == (30 + 6 + 150 + 30 + 600, 3000)
    assert problem.A.nnz == 115 * 600
    assert_same_problem(dpdlp.read(marketing(600, seed=2, store=tmp_path / "a.zarr")), problem)
    with pytest.raises(dpdlp.InputError, match="customers must be a whole number of at least 6"):
        marketing(5)
