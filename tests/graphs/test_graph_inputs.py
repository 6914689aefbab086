"""Every kind of graph, in one process and on a cluster, against networkx."""

import os

import dask.dataframe as dd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from distributed import Client, LocalCluster

import dpdlp
from dpdlp import InputError
from dpdlp.models import pagerank_from_edges, power_iteration
from tests.cluster.test_workers import assert_nothing_is_left
from tests.stored_problems import assert_same_problem

NODES = 60
SPELLINGS = {
    "numbers": lambda k: 3 * k,
    "long numbers": lambda k: 10**16 * k + 1,
    "signed": lambda k: (k - 20) * 2**57,
    "text": lambda k: f"page {k}" if k % 3 else str(k),
}
KINDS = ["csv", "csv parts", "parquet", "parquet parts", "pandas", "dask", "networkx", "matrix"]


def links(spell):
    """With repeats, loops, nodes with no way out, and one whose only edges have weight 0."""
    random = np.random.default_rng(0)
    source, target = random.integers(0, 45, 600), random.integers(0, NODES, 600)
    clicks = np.where(source == 7, 0, random.random(600))
    ends = [[spell(k) for k in end.tolist()] for end in (target, source)]
    return pd.DataFrame({"target": ends[0], "source": ends[1], "clicks": clicks})


def as_networkx(frame, kind):
    return nx.from_pandas_edgelist(frame, edge_attr="clicks", create_using=kind)


def as_input(kind, frame, folder):
    parts = dd.from_pandas(frame, npartitions=5)
    if kind == "csv":
        frame.to_csv(folder / "links.csv.gz")
        return folder / "links.csv.gz"
    if kind == "csv parts":
        parts.to_csv(folder / "part-*.csv", index=False, compute_kwargs={"scheduler": "sync"})
        return folder / "part-*.csv"
    if kind == "parquet":
        frame.to_parquet(folder / "links", row_group_size=100)
        return folder / "links"
    if kind == "parquet parts":
        parts.to_parquet(folder / "links", compute_kwargs={"scheduler": "sync"})
        return folder / "links"
    if kind == "matrix":
        return sp.coo_array((frame.clicks, (frame.source, frame.target)), (NODES + 2, NODES + 2))
    graph = as_networkx(frame, nx.MultiDiGraph)
    graph.add_node("alone")
    return {"pandas": frame, "dask": parts, "networkx": graph}[kind]


def case(kind, spelling, weighted, personalized, folder):
    """The arguments of a build, and networkx's ranks by name."""
    spell = int if kind == "matrix" else SPELLINGS[spelling]
    frame = links(spell)
    given, graph = as_input(kind, frame, folder), as_networkx(frame, nx.MultiDiGraph)
    if kind == "matrix":
        graph = nx.from_scipy_sparse_array(
            given.tocsr() + 0 * given, create_using=nx.DiGraph, edge_attribute="clicks"
        )
    graph = given if kind == "networkx" else graph
    jumps = {spell(3): 2, spell(50): 0.5, spell(10): 0} if personalized else None
    ranks = nx.pagerank(
        graph if weighted else nx.DiGraph(graph),
        0.85,
        jumps,
        max_iter=1000,
        tol=1e-14,
        weight="clicks" if weighted else None,
    )
    weight = (kind == "matrix" or "clicks") if weighted else None
    arguments = {"path": given, "damping": 0.85, "weight": weight, "personalization": jumps}
    return arguments, pd.Series(ranks).rename(str)


def distance(ranks, expected):
    ranks = ranks.drop("(dangling_share)", errors="ignore")
    assert sorted(ranks.index) == sorted(expected.index)
    return (ranks - expected).abs().sum()


@pytest.mark.parametrize("personalized", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_solved_ranks_are_those_of_networkx(tmp_path, kind, weighted, personalized):
    for spelling in ("numbers", "text"):
        (folder := tmp_path / spelling).mkdir()
        arguments, expected = case(kind, spelling, weighted, personalized, folder)
        problem = pagerank_from_edges(**arguments)
        names = list(problem.column_names)
        assert distance(pd.Series(power_iteration(problem), names), expected) < 1e-9
    result = dpdlp.solve(None, problem, tol=1e-9, presolve=False)
    assert distance(result.variables.x, expected) < 1e-6


QUICK = {
    ("csv parts", "text", True, True),
    ("parquet", "long numbers", False, False),
    ("dask", "signed", True, False),
    ("matrix", "numbers", False, True),
}


def cluster_cases():
    spellings = list(SPELLINGS)
    every = {
        (kind, spellings[(k + 2 * weighted + personalized) % 4], weighted, personalized)
        for k, kind in enumerate(KINDS)
        for weighted in (False, True)
        for personalized in (False, True)
    }
    return [
        *sorted(QUICK),
        *(pytest.param(*c, marks=pytest.mark.slow) for c in sorted(every - QUICK)),
    ]


@pytest.mark.parametrize("kind, spelling, weighted, personalized", cluster_cases())
def test_a_cluster_builds_the_same_problem(
    client, tmp_path, kind, spelling, weighted, personalized
):
    arguments, expected = case(kind, spelling, weighted, personalized, tmp_path)
    store = pagerank_from_edges(**arguments, store=tmp_path / "a.zarr", client=client)
    problem = dpdlp.read(store)
    assert_same_problem(problem, pagerank_from_edges(**arguments))
    assert distance(pd.Series(power_iteration(store), list(problem.column_names)), expected) < 1e-9
    assert "scratch" not in os.listdir(store)


def test_a_cluster_joins_unicode_forms_and_passes_on_warnings(client, tmp_path, caplog):
    (tmp_path / "1.csv").write_text("Ko\u0308ln,Bonn,1\n", encoding="utf-8")
    (tmp_path / "2.csv").write_text("Bonn,K\xf6ln,1\n", encoding="utf-8")
    store = pagerank_from_edges(tmp_path / "*.csv", store=tmp_path / "a.zarr", client=client)
    assert dpdlp.read(store).column_names == ["Ko\u0308ln", "Bonn"]
    assert "other fields are ignored" in caplog.text


def test_errors_on_a_cluster_say_where_and_leave_nothing(client, tmp_path):
    frame = pd.DataFrame({"source": [1, 2, 3, 4], "target": [2, 3, 4, 1], "w": [1, 1, 1, -2]})
    parts, where = dd.from_pandas(frame, npartitions=2), {"store": tmp_path / "a.zarr"}
    with pytest.raises(
        InputError, match="partition 1 of the DataFrame, row 1 .* is negative"
    ) as held:
        pagerank_from_edges(parts, weight="w", client=client, **where)
    assert held.traceback  # which is alive, as in a notebook
    assert_nothing_is_left(client)
    with pytest.raises(InputError, match="no node 'home'"):
        pagerank_from_edges(frame, personalization={1: 1, "home": 1}, client=client, **where)
    assert not os.listdir(tmp_path)
    with pytest.raises(InputError, match="give store="):
        pagerank_from_edges(frame, client=client)


def test_an_undirected_graph_links_both_ways():
    graph = nx.les_miserables_graph()
    graph.add_edge("Javert", "Javert", weight=3)
    problem = pagerank_from_edges(graph, damping=0.85, weight=True)
    expected = pd.Series(nx.pagerank(graph, tol=1e-14, max_iter=1000))
    assert (
        distance(pd.Series(power_iteration(problem), list(problem.column_names)), expected) < 1e-9
    )


def test_the_types_of_columns_do_not_change_the_problem():
    frame = links(int)
    expected = pagerank_from_edges(frame, weight=True)
    for kind in (float, str, object, "category", "UInt8", "int16[pyarrow]"):
        changed = frame.astype({"source": kind})
        assert_same_problem(pagerank_from_edges(changed, weight=True), expected)
    for same in (frame.set_index(["target", "source"]), pd.DataFrame(frame.values[:, [1, 0, 2]])):
        assert_same_problem(pagerank_from_edges(same, weight=True), expected)


def test_personalization_is_a_mapping_a_series_or_a_file(tmp_path):
    frame, jumps = links(int), pd.Series({3: 0.25, 50: 0.75})
    expected = pagerank_from_edges(frame, personalization={"3": 1, 50.0: 3})
    jumps.to_csv(tmp_path / "pandas.csv")
    (tmp_path / "sheet.csv").write_text("Seite;Gewicht\r\n3;0,5\r\n50;1,5\r\n", encoding="utf-16")
    for given in (jumps, tmp_path / "pandas.csv", tmp_path / "sheet.csv"):
        assert_same_problem(pagerank_from_edges(frame, personalization=given), expected)
    (tmp_path / "bad.csv").write_text("node,weight\n3,1\n999,1\n")
    with pytest.raises(InputError, match=r"bad\.csv, line 3: the graph has no node '999'"):
        pagerank_from_edges(frame, personalization=tmp_path / "bad.csv")


def test_one_favoured_node_of_many_keeps_the_coefficients_close():
    star = pd.DataFrame({"source": 0, "target": np.arange(1, 50_000)})
    problem = pagerank_from_edges(star, damping=0.5, personalization={0: 1})
    assert abs(problem.A.data).max() <= 1000
    ranks = power_iteration(problem)
    assert ranks[0] == pytest.approx(2 / 3) and ranks[-1] < ranks[0] / 1000


def table(**columns):
    return pd.DataFrame({"source": [1, 2], "target": [2, 1]} | columns)


@pytest.mark.parametrize(
    "given, arguments, cause",
    [
        (table(source=[1, None]), {}, "row 1 .*: the source is missing"),
        (table(target=["a", ""]), {}, "row 1 .*: the target is missing"),
        (table(target=[1.5, 2]), {}, "row 0 .*: the target must be a whole number or text"),
        (table(target=[1, 1e17]), {}, "row 1 .* may be rounded"),
        (table(w=[1, None]), {"weight": "w"}, "row 1 .*: the weight is missing"),
        (table(w=["1", "many"]), {"weight": "w"}, "row 1 .* a finite number, not 'many'"),
        (table(source=[1, 1], w=1e308), {"weight": "w"}, "add up to infinity"),
        (table(), {"weight": "w"}, "no column 'w', only source, target"),
        (table(), {"weight": True}, "no third column"),
        (table()[:0], {}, "holds no edges"),
        (table(), {"personalization": {3: 1}}, "no node '3'"),
        (table(), {"personalization": {1: -1}}, "of '1': the weight is negative"),
        (table(), {"personalization": {1: 0}}, "above 0"),
        (table(), {"personalization": [1, 2]}, "must be a mapping"),
        (nx.DiGraph([("a", "b")]), {"weight": "w"}, "from 'a' to 'b': the weight is missing"),
        (nx.DiGraph([(1, "1")]), {}, "two nodes"),
        (sp.csr_array([[0, -1], [1, 0]]), {"weight": True}, r"entry \(0, 1\) .* negative"),
        (sp.csr_array([[0, 1]]), {}, "must be square"),
        (np.eye(2), {}, "not ndarray"),
    ],
)
def test_bad_input_is_refused_with_the_place(given, arguments, cause):
    with pytest.raises(InputError, match=cause):
        pagerank_from_edges(given, **arguments)


def test_a_cut_off_parquet_file_is_named(tmp_path):
    (tmp_path / "a.parquet").write_bytes(table().to_parquet()[:-9])
    with pytest.raises(InputError, match=r"a\.parquet: it is damaged"):
        pagerank_from_edges(tmp_path)


@pytest.mark.slow
def test_parts_on_an_object_store_become_a_store_there(client, s3, tmp_path):
    arguments, expected = case("csv parts", "text", True, True, tmp_path)
    for k, part in enumerate(sorted(tmp_path.glob("*.csv"))):
        content = pd.read_csv(part, dtype=str).to_parquet() if k % 2 else part.read_bytes()
        s3.files.pipe(f"{s3.bucket}/links/part-{k}", content)
    secrets, output = {"storage_options": s3.options}, f"{s3.url}/ranks.zarr"
    for path, builder in ((f"{s3.url}/links", None), (f"{s3.url}/links/part-*", client)):
        given = arguments | {"path": path, "store": f"{s3.url}/a.zarr", "client": builder}
        store = pagerank_from_edges(**given, **secrets)
        assert_same_problem(dpdlp.read(store, **secrets), pagerank_from_edges(**arguments))
        dpdlp.solve(builder, store, tol=1e-9, output=output, **secrets)
        assert (
            distance(dpdlp.read_solution(output, **secrets).variables.x.compute(), expected) < 1e-6
        )
    assert not [key for key in s3.objects() if "scratch" in key]


def die_once_in(step, marker):
    from dpdlp.graphs.shuffles import Ranges

    original = getattr(Ranges, step)

    def dying(self, *arguments):
        if arguments[-2] == 1 and not marker.exists():
            marker.touch()
            os._exit(1)
        return original(self, *arguments)

    setattr(Ranges, step, dying)


@pytest.mark.slow
def test_a_lost_worker_does_not_lose_the_build(tmp_path):
    arguments, _ = case("parquet parts", "text", True, True, tmp_path)
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with LocalCluster(**settings, dashboard_address=None) as cluster, Client(cluster) as client:
        for step in ("number_nodes", "send_links", "rows"):
            client.wait_for_workers(2)
            client.run(die_once_in, step, tmp_path / step)
            store = pagerank_from_edges(**arguments, store=tmp_path / "a.zarr", client=client)
            assert (tmp_path / step).exists()
            assert_same_problem(dpdlp.read(store), pagerank_from_edges(**arguments))
