import numpy as np
import pytest

import dpdlp
from dpdlp.models import pagerank_from_edges, power_iteration
from tests.stored_problems import assert_same_problem, highs_optimum


def dense_ranks(edges, damping):
    """The leading eigenvector of the full Google matrix, by node id."""
    ids = sorted({node for edge in edges for node in edge})
    links = np.zeros((len(ids), len(ids)))
    for source, target in edges:
        links[ids.index(target), ids.index(source)] = 1
    links[:, links.sum(axis=0) == 0] = 1
    values, vectors = np.linalg.eig(damping * links / links.sum(axis=0) + (1 - damping) / len(ids))
    leading = vectors[:, np.argmax(values.real)].real
    return dict(zip(ids, leading / leading.sum(), strict=True))


def save(path, edges):
    path.write_text("".join(f"{source}\t{target}\n" for source, target in edges))
    return path


@pytest.mark.parametrize(
    "spell", [str, lambda k: str(k**9), lambda k: f"n{k}" if k % 2 else str(k)]
)
@pytest.mark.parametrize("senders", [20, 30])
def test_ranks_are_those_of_the_google_matrix(tmp_path, spell, senders):
    random = np.random.default_rng(senders)
    pairs = zip(np.arange(120) % senders, random.integers(0, 30, 120), strict=True)
    edges = [(spell(int(a)), spell(int(b))) for a, b in [*pairs, (3, 3), (4, 5), (4, 5)]]
    problem = pagerank_from_edges(save(tmp_path / "edges.txt", edges), damping=0.85)
    expected = dense_ranks(edges, 0.85)
    assert problem.column_names[len(expected) :] == ["(dangling_share)"] * (senders < 30)
    assert problem.A.nnz <= len(set(edges)) + 4 * len(expected)
    for x in (highs_optimum(problem)[1], power_iteration(problem)):
        ranks = dict(zip(problem.column_names[: len(expected)], x, strict=False))
        assert ranks == pytest.approx(expected, abs=1e-9)


def test_numbers_rise_and_other_ids_keep_their_order(tmp_path):
    file = save(tmp_path / "edges.txt", [("z", 10), (10, 9), (9, "a"), ("a", "z")])
    path = pagerank_from_edges(file, store=tmp_path / "a.zarr")
    assert dpdlp.read(path).column_names == ["9", "10", "z", "a"]
    assert_same_problem(dpdlp.read(path), pagerank_from_edges(file))
    assert sorted(entry.name for entry in tmp_path.iterdir()) == ["a.zarr", "edges.txt"]
    with pytest.raises(dpdlp.InputError, match="would overwrite"):
        pagerank_from_edges(file, store=file)


def test_a_star_of_dangling_nodes_stays_sparse(tmp_path):
    leaves = 150_000
    problem = pagerank_from_edges(save(tmp_path / "star", ((0, k + 1) for k in range(leaves))))
    assert problem.A.nnz == 5 * leaves + 4
    hub = 1 / (leaves + 1 + 0.99)
    np.testing.assert_allclose(power_iteration(problem)[:2], [hub, (1 - hub) / leaves], rtol=1e-8)


def test_ids_that_differ_in_unicode_form_are_one_node_spelt_as_it_first_is(tmp_path):
    edges = [("Ko\u0308ln", "Bonn"), ("Bonn", "K\xf6ln"), ("K\xf6ln", "Bonn")]
    problem = pagerank_from_edges(save(tmp_path / "edges.txt", edges))
    assert problem.column_names == ["Ko\u0308ln", "Bonn"]
    assert power_iteration(problem) == pytest.approx([0.5, 0.5])


def test_a_hub_and_many_dangling_nodes_draw_no_warning(tmp_path, caplog):
    problem = pagerank_from_edges(save(tmp_path / "star", ((0, k + 1) for k in range(40_000))))
    dpdlp.solve(None, problem, iteration_limit=1, presolve=False)
    assert "coefficients" not in caplog.text
