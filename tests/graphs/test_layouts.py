"""One table gives one graph, or one refusal, in whatever form it comes."""

import gzip
import logging
from decimal import Decimal

import dask.dataframe as dd
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.sparse as sp

import dpdlp
from dpdlp import InputError
from dpdlp.files.text import read_chunks
from dpdlp.graphs.reading.graph import open_graph
from dpdlp.graphs.reading.options import checked_options
from dpdlp.io.formats import open_source
from dpdlp.io.solution.warm_start import open_warm_start
from dpdlp.models import pagerank_from_edges, power_iteration
from tests.stored_problems import assert_same_problem

S, T = ["ann", "ann", "bob", "cem", "cem", "dan"], ["bob", "cem", "cem", "ann", "dan", "bob"]
W, YEARS, KEYS = [3, 1, 2, 5, 1, 2], [2001, 2001, 2002, 2004, 2004, 2005], list("pqrstu")
DAYS = [f"{year}-01-02" for year in YEARS]
EDGES = sorted(zip(S, T, strict=True))


def edges_of(given, **options):
    batches = open_graph(given, checked_options(**options)).read()
    return sorted(tuple(map(e.id_of, ends)) for e in batches for ends in e.ends.tolist())


def saved(folder, text, name="edges"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def pairs(text):
    return sorted(tuple(edge.split(">")) for edge in text.split("|"))


def every_form(frame, folder):
    frame.to_csv(folder / "a.csv", index=False)
    frame.to_csv(folder / "a.tsv", sep="\t")
    frame.to_parquet(folder / "a.parquet")
    files = [folder / name for name in ("a.csv", "a.tsv", "a.parquet")]
    polars = pl.from_pandas(frame)
    return [*files, frame, dd.from_pandas(frame, 2), polars, polars.lazy(), pa.table(frame)]


@pytest.mark.parametrize(
    "columns",
    [
        {"start": YEARS, "end": YEARS, "source": S, "target": T},
        {"bytes": W, "dst_ip": T, "src_ip": S},
        {"tx_id": KEYS, "from_account": S, "to_account": T, "amount": W},
        {"source": KEYS, "to": T, "from": S},
        {":END_ID(User)": T, ":START_ID(User)": S, ":TYPE": "KNOWS"},
        {"source_id": S, "source_name": KEYS, "target_name": KEYS, "target_id": T},
        {"timestamp": YEARS, "user": S, "friend": T},
        {"id": KEYS, "node1": S, "node2": T, "n": W},
        {"user": S, "friend": T, "valid_from": YEARS, "valid_to": YEARS},
        {"user": S, "friend": T, "from_city": KEYS, "to_city": KEYS, "n": W},
        {"start": S, "end": T, "km": W, "road": KEYS},
        {"destino": T, "origen": S},
        {"event_id": S, "cause": T, "weight": W},
    ],
)
def test_names_pick_the_ends_in_every_form(tmp_path, columns):
    for given in every_form(pd.DataFrame(columns), tmp_path):
        assert edges_of(given) == EDGES, given


@pytest.mark.parametrize(
    "columns",
    [
        {"id": KEYS, "user": S, "friend": T, "n": W},
        {"user": S, "relation": "knows", "friend": T, "n": W},
        {"user": S, "friend": T, "start": YEARS, "end": YEARS},
        {"user": S, "friend": T, "from": DAYS, "to": DAYS},
        {"trip": KEYS, "user": S, "friend": T, "from_city": KEYS, "to_city": KEYS},
        {"start": YEARS, "end": YEARS, "user": S, "friend": T},
        {"index": range(6), "user": S, "friend": T, "n": W},
        {"when": DAYS, "user": S, "friend": T, "n": W},
    ],
)
def test_two_plausible_pairs_are_refused_until_the_ends_are_named(tmp_path, columns):
    for given in every_form(pd.DataFrame(columns), tmp_path):
        with pytest.raises(InputError, match="give source= and target="):
            edges_of(given)
        assert edges_of(given, source="user", target="friend") == EDGES


@pytest.mark.parametrize(
    "text, expected",
    [
        ("time,source,target\n9:10:00,1,2\n9:15:00,2,3\n", "1>2|2>3"),
        ("source,target\na;x,b;y\nb;y,c;z\n", "a;x>b;y|b;y>c;z"),
        ("a;x,b;y\nb;y,c;z\n", "a;x>b;y|b;y>c;z"),
        ("Lee, Ann;Paris\nKay, Bo;Rome\n", "Lee, Ann>Paris|Kay, Bo>Rome"),
        ("source,target\n#a,#b\n#b,c\nc,#a\n", "#a>#b|#b>c|c>#a"),
        ("#a #b\n#b #a\n", "#a>#b|#b>#a"),
        ("source,target\nShop # 1,a\na,Shop # 1\n", "Shop # 1>a|a>Shop # 1"),
        ("start,a\nstart,end\na,end\n", "start>a|start>end|a>end"),
        ("# target source\n1 2\n1 3\n", "2>1|3>1"),
        ("#node1\tnode2\na\tb\nb\tc\n", "a>b|b>c"),
        ("node1,node2\na,b\nb,c\n", "a>b|b>c"),
        ("To Node From Node\n1 2\n1 3\n", "2>1|3>1"),
        ('"from" "to"\n"1" "a" "b"\n"2" "b" "c"\n', "a>b|b>c"),
        (",0,1\n0,5,6\n1,6,7\n", "5>6|6>7"),
        ("% asym unweighted\n% 2 3 3\n1 2 1 1000\n2 3 1 1001\n", "1>2|2>3"),
        ("1 2 1082040961\n3 4 1082155839\n5 2 1082414391\n6 7 1082439619\n", "1>2|3>4|5>2|6>7"),
        ('from,to,note\na,b,"two\n# lines, here"\nb,c,\n', "a>b|b>c"),
        ("Links from here to there\nsource target\na b\nb c\n", "a>b|b>c"),
        ("user,item\nann,7\nbob,8\n", "ann>7|bob>8"),
        ("1,2\n#2,3\n2,1 # a, b\n", "1>2|2>1"),
        ("1,1e+05\n100000,2\n", "1>100000|100000>2"),
        (",user,friend\n0,a,b\n1,b,c\n", "a>b|b>c"),
        ("from\tto\n----\t---\na\tb\n", "a>b"),
        ("7E+00,1.2E+01\n12,7\n", "7>12|12>7"),
        ("1,2,,\n2,3,,\n", "1>2|2>3"),
        ("start,end,up,down\n1,2,y,n\n2,1,n,y\n", "1>2|2>1"),
        (",a,b\n,b,c\n,c,d\n", "a>b|b>c|c>d"),
        ("user,film,rating\n1,70,2\n2,80,1\n", "1>70|2>80"),
        ("1 70 2\n2 80 1\n3 80 2\n", "1>70|2>80|3>80"),
        ("a b {}\nb c {'x': 1}\n", "a>b|b>c"),
    ],
)
def test_ordinary_text_needs_no_option(tmp_path, text, expected):
    assert edges_of(saved(tmp_path, text)) == pairs(expected)


@pytest.mark.parametrize(
    "text, options, expected",
    [
        ("user,friend\na,b\nb,c\n", {"header": True}, "a>b|b>c"),
        ("x,y\na,b\nb,c\n", {"header": False}, "x>y|a>b|b>c"),
        ("start,end\nstart,a\na,end\n", {"header": False}, "start>end|start>a|a>end"),
        ("%C3\ta\n%C4\ta\na\tb\n", {"comments": False}, "%C3>a|%C4>a|a>b"),
        ("a,b\n#tag,a\n%x,b\n", {"comments": "#"}, "a>b|%x>b"),
        ("from,to\na,Shop # 1\na,b\n", {"comments": ""}, "a>Shop # 1|a>b"),
        ("a;b,c;d\ne;f,g;h\n", {"separator": ","}, "a;b>c;d|e;f>g;h"),
        ("0,5,6\n1,6,7\n2,7,5\n3,5,7\n", {"source": 1, "target": 2}, "5>6|6>7|7>5|5>7"),
        ("# Undirected graph: a.txt\n1 2\n2 2\n", {"undirected": True}, "1>2|2>1|2>2"),
        ("% sym unweighted\n1 2\n", {"source": 0, "target": 1}, "1>2"),
        (
            "id,buyer,shop\n1,a,x\n2,b,x\n3,c,x\n4,d,y\n",
            {"source": 1, "target": 2},
            "a>x|b>x|c>x|d>y",
        ),
        ("Source,Target,Type\na,b,Undirected\n", {"undirected": True}, "a>b|b>a"),
        ("% bip unweighted\n1 2\n", {"source": 0, "target": 1}, "1>2"),
    ],
)
def test_a_refusal_names_the_option_that_settles_it(tmp_path, text, options, expected):
    with pytest.raises(InputError, match=f"{next(iter(options))}="):
        edges_of(saved(tmp_path, text))
    assert edges_of(tmp_path / "edges", **options) == pairs(expected)


@pytest.mark.parametrize(
    "text, cause",
    [
        ('{"source":"a","target":"b"}\n', "JSON"),
        ("digraph G {\na -> b;\n}\n", "DOT"),
        ("*Vertices 2\n1 a\n2 b\n*Arcs\n1 2\n", "Pajek"),
        ('<?xml version="1.0"?>\n<graphml>\n', "XML"),
        ("New York Rome {}\n", "ids hold spaces"),
        ("(1, 2)\n(2, 3)\n", "another format"),
        ("a -> b;\nb -> c;\n", "another format"),
        ("0,1,0\n0,0,1\n1,1,0\n", "adjacency matrix"),
        (",a,b,c\na,0,1,0\nb,2,0,0\nc,0,1,0\n", "adjacency matrix"),
        ("1 -- 2\n2 -- 3\n3 -- 4\n", "source="),
        ("from,to\na,b\nto,from\nb,c\n", "line 3: the header changes"),
        ("a,(sum_of_ranks)\n", "needs for a row of its own"),
    ],
)
def test_what_is_no_edge_list_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        pagerank_from_edges(saved(tmp_path, text))


@pytest.mark.parametrize(
    "options", [{"header": 0}, {"separator": ""}, {"source": True}, {"comments": 3}]
)
def test_an_option_of_the_wrong_kind_is_refused(tmp_path, options):
    with pytest.raises(InputError, match=f"{next(iter(options))} must be"):
        pagerank_from_edges(saved(tmp_path, "1 2\n"), **options)


def test_small_weights_that_match_some_ids_are_no_rival_to_the_ends(tmp_path):
    text = "".join(f"{5000 + k} {k % 90} {k % 7}\n" for k in range(200))
    assert edges_of(saved(tmp_path, text)) == sorted(
        (f"{5000 + k}", f"{k % 90}") for k in range(200)
    )


def test_a_quoted_field_may_span_chunks(tmp_path):
    note = "word\n" * 500
    text = "from,to,note\n" + "".join(f'{k},{k + 1},"{note}"\n' for k in range(900))
    assert len(edges_of(saved(tmp_path, text))) == 900
    with pytest.raises(InputError, match=f"line {2 + 900 * 501}: expected a source"):
        edges_of(saved(tmp_path, text + "7\n"))


def test_other_weights_show_what_a_mark_means(tmp_path):
    def weights(*texts):
        for k, text in enumerate(texts):
            saved(tmp_path, "".join(f"1;2;{weight}\n" for weight in text.split()), f"{k}.csv")
        graph = open_graph(tmp_path, checked_options(weight=True))
        return [weight for edges in graph.read() for weight in edges.weights]

    assert weights("2,375 4", "0,5") == [2.375, 4, 0.5]
    assert weights("1.200 4", "0.5") == [1.2, 4, 0.5]
    with pytest.raises(InputError, match="0.csv, line 1: the point .* decimals or thousands"):
        weights("1.200", "850")


def test_an_index_or_a_partition_key_may_hold_an_end(tmp_path):
    frame = pd.DataFrame({"source": S, "target": T, "clicks": W})
    frame.to_parquet(tmp_path / "keyed", partition_cols=["source"])
    for source, rows in frame.groupby("source"):
        (folder := tmp_path / "text" / f"source={source}").mkdir(parents=True)
        rows[["target", "clicks"]].to_csv(folder / "part.csv", index=False)
    indexed = frame.set_axis(["user", "friend", "clicks"], axis=1).set_index("user")
    indexed.to_parquet(tmp_path / "indexed")
    grouped = dd.from_pandas(frame, 2).groupby(["source", "target"]).sum()
    for given in (*(tmp_path / name for name in ("keyed", "text", "indexed")), indexed, grouped):
        assert edges_of(given) == edges_of(given, weight="clicks") == EDGES
    pd.DataFrame({"target": [1, 0]}).rename_axis("source").to_parquet(tmp_path / "counted")
    assert edges_of(tmp_path / "counted") == pairs("0>1|1>0")
    indexed.reset_index().to_parquet(tmp_path / "unclear", partition_cols=["user"])
    for given in (tmp_path / "unclear", tmp_path / "keyed/source=ann", indexed.assign(n=KEYS)):
        with pytest.raises(InputError, match="give source= and target="):
            edges_of(given)


@pytest.mark.parametrize(
    "name, text, expected",
    [
        ("src=a/0.csv", "dst\nb\nc\n", "a>b|a>c"),
        ("source=crawl/0.csv", "src,dst\n1,2\n", "1>2"),
        ("lang=en/0.csv", "user,film\n1,7\n2,8\n", "1>7|2>8"),
        ("bucket=3/0.csv", "1,7\n2,8\n", "1>7|2>8"),
    ],
)
def test_a_folder_s_key_is_an_end_only_where_the_file_lacks_one(tmp_path, name, text, expected):
    (tmp_path / name).parent.mkdir()
    saved(tmp_path, text, name)
    assert edges_of(tmp_path) == pairs(expected)
    with pytest.raises(InputError, match="no third"):
        edges_of(tmp_path, weight=True)


def test_parts_that_begin_alike_are_refused_only_if_that_looks_like_a_header(tmp_path):
    saved(tmp_path, "a,b\nb,c\n", "0")
    saved(tmp_path, "a,b\nc,a\n", "1")
    assert edges_of(tmp_path) == pairs("a>b|a>b|b>c|c>a")
    saved(tmp_path, "_c0,_c1\nb,c\n", "0")
    saved(tmp_path, "_c0,_c1\nc,a\n", "1")
    with pytest.raises(InputError, match="header=True"):
        edges_of(tmp_path)
    assert edges_of(tmp_path, header=True) == pairs("b>c|c>a")


@pytest.mark.parametrize("log", ["_delta_log/0.json", ".hoodie/a", "metadata/v1.metadata.json"])
def test_a_table_with_a_log_is_refused(tmp_path, log):
    for name in (log, "data/day=1/part.parquet"):
        (tmp_path / name).parent.mkdir(parents=True)
        pd.DataFrame({"source": S, "target": T}).to_parquet(tmp_path / name)
    for path in (tmp_path, tmp_path / "data", tmp_path / "data/day=1/*.parquet"):
        with pytest.raises(InputError, match="only the log says"):
            edges_of(path)


def test_decimals_and_categories_are_ids_like_any_other():
    decimals = [Decimal("2.00"), Decimal(f"{10**20}.00")]
    assert edges_of(pa.table({"a": [1, 2], "b": decimals})) == pairs(f"1>2|2>{10**20}")
    frame = pl.DataFrame({"source": S, "target": T}).cast(pl.Categorical)
    assert edges_of(frame) == EDGES


def test_parts_go_by_the_names_in_the_first_that_holds_anything(tmp_path):
    for name, text in {
        "0": "",
        "1": "user,friend,n\na,b,1\n",
        "2": "n,friend,user\n1,c,b\n",
    }.items():
        saved(tmp_path, text, name)
    assert edges_of(tmp_path) == pairs("a>b|b>c")
    saved(tmp_path, "id,label\n1,Ann\n2,Bob\n", "nodes")
    with pytest.raises(InputError, match="nodes has other columns"):
        edges_of(tmp_path)


def test_a_cluster_reads_logs_and_refuses_as_one_process_does(client, tmp_path, caplog, capfd):
    (folder := tmp_path / "parts").mkdir()
    saved(folder, "Links\nid;to;from;w\n1;b;a;2,375\n", "1.csv")
    saved(folder, "2;c;b;0,5\n3;c;c;1\n", "2.csv")
    options, outcomes = {"weight": "w", "undirected": True}, []
    for builder in (None, client):
        caplog.clear()
        with caplog.at_level(logging.INFO, "dpdlp"):
            store = pagerank_from_edges(folder, **options, store=tmp_path / "a", client=builder)
        lines = [record.getMessage() for record in caplog.records if record.name == "dpdlp"]
        outcomes.append((dpdlp.read(store), lines))
    (alone, lines), (shared, cluster_lines) = outcomes
    assert_same_problem(shared, alone)
    assert shared.row_names == ["a", "b", "c", "(sum_of_ranks)"] and cluster_lines == lines
    assert "Shuffle" not in caplog.text + capfd.readouterr().err
    for fact in ("3 edges between 3 nodes", "from 'from' to 'to'", "'a' -> 'b' of weight 2.375"):
        assert fact in lines[-1]
    saved(folder, "4;a;c;1.5\n", "3.csv")
    for builder in (None, client):
        with pytest.raises(InputError, match="3.csv, line 1: the weights have both"):
            pagerank_from_edges(folder, **options, store=tmp_path / "b", client=builder)


def test_undirected_edges_give_networkx_s_ranks():
    frame = pd.DataFrame({"source": [*S, "dan"], "target": [*T, "dan"], "weight": [*W, 9]})
    graph = nx.from_pandas_edgelist(frame, edge_attr="weight", create_using=nx.MultiGraph)
    for given in (frame, graph):
        problem = pagerank_from_edges(given, damping=0.85, weight=True, undirected=True)
        ranks = dict(zip(problem.column_names, power_iteration(problem), strict=True))
        assert ranks == pytest.approx(nx.pagerank(graph, tol=1e-13, max_iter=999))


def test_ids_that_look_alike_draw_a_warning(caplog):
    pagerank_from_edges(pd.DataFrame({"source": ["Ann", "bob"], "target": ["bob", "ann."]}))
    assert "'ann.' and 'Ann' are different nodes" in caplog.text


def test_weights_that_are_ignored_draw_a_warning(caplog):
    pagerank_from_edges(nx.DiGraph([(1, 2, {"weight": 3})]))
    pagerank_from_edges(sp.csr_array([[0, 3], [1, 0]]))
    assert caplog.text.count("are ignored; weight=True") == 2


@pytest.mark.parametrize(
    "text",
    [
        "Seeds\nnode,weight\n7,1\n#b,3\n",
        "weight\tnode\n1\t7\n3\t#b\n",
        ",node,score\n0,7,0.25\n1,#b,0.75\n",
        "node,weight,\n7,1,\n#b,3,\n",
        "node,note,weight\n7,x,1\n#b,y,3\n",
        "#b 3\n# a comment\n7 1\n",
        "Seite;Anteil\n7;0,5\n#b;1,500\n",
    ],
)
def test_a_personalization_file_is_read_as_edges_are(tmp_path, text):
    frame = pd.DataFrame({"source": ["7", "#b", "c"], "target": ["#b", "c", "7"]})
    expected = pagerank_from_edges(frame, personalization={7: 1, "#b": 3})
    pd.Series({"7": 1, "#b": 3}).rename_axis("node").to_frame("p").to_parquet(tmp_path / "table")
    for path in (saved(tmp_path, text), tmp_path / "table"):
        assert_same_problem(pagerank_from_edges(frame, personalization=path), expected)


def test_a_huge_expansion_is_refused_before_much_of_it_is_parsed(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"a ,b\n" * (1 << 20)) * 60)
    sizes = []
    with pytest.raises(InputError, match="expands to more than"):
        sizes.extend(map(len, read_chunks(tmp_path / "a.gz")))
    assert sum(sizes) <= 4 << 20


def test_a_huge_expansion_of_parquet_is_refused_unread(tmp_path):
    ones = pa.chunked_array([pa.array(np.ones(1 << 20, np.int8))] * 40)
    table = pa.table({"source": ones, "target": ones})
    pq.write_table(
        table,
        tmp_path / "a.parquet",
        compression="zstd",
        write_statistics=False,
        row_group_size=1 << 24,
    )
    with pytest.raises(InputError, match="expands to more than"):
        edges_of(tmp_path / "a.parquet")


@pytest.mark.parametrize("has_row_names", [True, False])
def test_old_ranks_start_a_graph_that_has_gained_and_lost_nodes(tmp_path, has_row_names):
    graph = nx.DiGraph([(1, 2), (2, 3), (3, 1), (3, 4), (4, 1), (5, 1)])
    before = pagerank_from_edges(graph, damping=0.85)
    before.row_names = before.row_names if has_row_names else None
    old = dpdlp.solve(None, before, presolve=False, output=tmp_path / "old.npz")
    graph.remove_node(2)
    graph.add_edges_from([(1, 0), (0, 3), (0, 9)])
    store = pagerank_from_edges(graph, damping=0.85, store=tmp_path / "new.zarr")
    for start in (old, tmp_path / "old.npz"):
        point = open_warm_start(start, open_source(store))
        np.testing.assert_array_equal(point.read("x", 0, 7), [0, *old.x[[0, 2, 3, 4]], 0, 0])
        assert ("y" in point.sizes) == has_row_names
    new = dpdlp.solve(None, store, warm_start=old, tol=1e-8)
    np.testing.assert_allclose(new.x, power_iteration(store), atol=1e-6)
