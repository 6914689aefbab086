import numpy as np
import pytest

import dpdlp
from dpdlp.models import pagerank, power_iteration
from tests.stored_problems import assert_same_problem, highs_optimum, uneven_problem


@pytest.mark.parametrize("nodes, width", [(4, 3), (2, 1), (50, 20), (300_000, 3)])
def test_the_rows_are_a_damped_walk_on_a_simple_undirected_graph(nodes, width):
    problem = pagerank(nodes, edges_per_node=width, damping=0.9)
    assert problem.A.nnz == 2 * width * (nodes - width) + 2 * nodes
    walk = problem.A[:nodes]
    assert (walk.diagonal() == -1).all()
    links = (walk > 0).astype(int)
    assert (links != links.T).nnz == 0
    np.testing.assert_allclose((walk * links).data, 0.9 / links.sum(axis=0)[links.indices])
    np.testing.assert_allclose(problem.row_upper[:nodes], -0.1 / nodes)
    assert (problem.A[nodes:].toarray() == problem.row_lower[-1]).all()
    assert problem.row_lower[-1] == problem.row_upper[-1] == np.sqrt(nodes)


def test_degrees_follow_the_law_of_preferential_attachment():
    degrees = np.diff(pagerank(50_000).A.indptr)[:-1] - 1
    for k in (3, 4, 6):
        assert np.mean(degrees == k) == pytest.approx(24 / (k * (k + 1) * (k + 2)), rel=0.05)


def test_a_seed_gives_one_problem_in_memory_and_in_a_store(tmp_path):
    path = pagerank(1e3, seed=4, store=tmp_path / "a.zarr")
    assert path == str(tmp_path / "a.zarr")
    assert_same_problem(dpdlp.read(path), pagerank(1000, seed=4))
    assert (pagerank(1000, seed=5).A != dpdlp.read(path).A).nnz


@pytest.mark.parametrize(
    "name, value",
    [("nodes", 3), ("nodes", 9.5), ("nodes", "9"), ("edges_per_node", 0), ("seed", -1)]
    + [("damping", value) for value in (0, 1, np.nan, "0.5")],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(dpdlp.InputError, match=f"{name} must be"):
        pagerank(**{"nodes": 10, name: value})


@pytest.mark.parametrize("width", [1, 3])  # a tree is bipartite, the slowest case
def test_power_iteration_finds_the_feasible_point(tmp_path, width):
    path = pagerank(200, edges_per_node=width, store=tmp_path / "a.zarr")
    assert np.abs(power_iteration(path) - highs_optimum(dpdlp.read(path))[1]).sum() < 1e-9


def test_power_iteration_joins_rows_that_its_blocks_split():
    problem = pagerank(6000, edges_per_node=100)
    np.testing.assert_allclose(problem.A @ power_iteration(problem), problem.row_upper, atol=1e-11)


def test_power_iteration_refuses_other_problems():
    growing = pagerank(20)
    growing.A.data[growing.A.data > 0] *= 2
    for problem in (uneven_problem(0), uneven_problem(0, 11, 10), growing):
        with pytest.raises(dpdlp.InputError, match="needs a problem from pagerank"):
            power_iteration(problem)
