import numpy as np
import pytest

import dpdlp
from dpdlp.models import inventory
from tests.stored_problems import assert_same_problem, highs_optimum


def test_the_default_problem_has_the_known_optimum(tmp_path):
    problem = dpdlp.read(inventory(store=tmp_path / "a.zarr"))
    assert_same_problem(problem, inventory())
    assert highs_optimum(problem)[0] == pytest.approx(44_272.83, abs=0.005)


@pytest.mark.parametrize("factories", [1, 2])
def test_the_rules_cope_with_every_extreme_demand(factories):
    periods = 12
    worst_cost, x = highs_optimum(inventory(periods, factories))
    season = 1 + 0.5 * np.sin(2 * np.pi * np.arange(periods) / periods)
    corners = (np.arange(2**periods)[:, None] >> np.arange(periods)) & 1
    demands = 24_000 / periods * season * (0.8 + 0.4 * corners)
    known = np.column_stack([np.ones(len(demands)), demands])
    rules = np.split(x, np.cumsum(np.repeat(np.arange(1, periods + 1), factories)))[:-1]
    made = np.array([known[:, : len(rule)] @ rule for rule in rules]).T
    made = made.reshape(-1, periods, factories)
    stock = 500 + np.cumsum(made.sum(axis=2) - demands, axis=1)
    assert -1e-4 < made.min() <= made.max() < 40_824 / (periods * factories) + 1e-4
    assert 500 - 1e-4 < stock.min() <= stock.max() < 2000 + 1e-4
    assert (made @ (1 + np.arange(factories)) @ season).max() == pytest.approx(worst_cost)
