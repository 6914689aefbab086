import gzip

import numpy as np
import pytest

from dpdlp import InputError
from dpdlp.graphs.reading.graph import open_graph
from dpdlp.graphs.reading.options import checked_options
from dpdlp.models import pagerank_from_edges

NUMBERS = [("10", "2"), ("2", "0"), ("0", "10"), ("2", "7")]
TEXT = [("New York", "Köln"), ("Köln", "007"), ("007", "New York"), ("Köln", "7")]


def read(tmp_path, content, weight=None, **options):
    (tmp_path / "edges").write_bytes(content if isinstance(content, bytes) else content.encode())
    graph = open_graph(tmp_path / "edges", checked_options(weight=weight, **options))
    return [
        (*map(edges.id_of, ends), *([edges.weights[k]] if weight else []))
        for edges in graph.read()
        for k, ends in enumerate(edges.ends.tolist())
    ]


def lines(form, edges):
    return "".join(form.format(*edge, k) + "\n" for k, edge in enumerate(edges))


@pytest.mark.parametrize("edges", [NUMBERS, TEXT])
@pytest.mark.parametrize(
    "heading, form",
    [
        ("# Directed graph\n# FromNodeId\tToNodeId\n", "{}\t{}"),
        ("% comment\n\n", '"{}" "{}"'),
        ("", "{} -> {}"),
        ("", "{} | {}  # a note"),
        ("source,target\n", "{}, {}"),
        ("Target,Source,Weight\n", "{1},{0},0.5"),
        ("sep=;\nLinks, 2024;;\n;;\nFrom;To;Weight\n", "{};{};0,5\n;;"),
        (",src,dst\n", "{2},{0},{1}"),
        ('"from id","to id"\n', '"{}","{}",,'),
    ],
)
def test_layouts_give_the_same_edges(tmp_path, edges, heading, form):
    assert read(tmp_path, heading + lines(form, edges)) == edges


@pytest.mark.parametrize(
    "heading, form",
    [
        ("", "  {}   {} "),
        ("", "{}:{}"),
        ("", "{} {}\t0,5"),
        ("", "{}.0,{}"),
        ("", "{} {} {{'weight': 3}}"),
        ("My graph\nwer,wen\n", "{},{}"),
        (",a,b\n", "{2},{0},{1}"),
        ("From Node To Node\n", "{} {}"),
    ],
)
def test_more_layouts_of_numeric_ids(tmp_path, heading, form):
    assert read(tmp_path, heading + lines(form, NUMBERS)) == NUMBERS


def test_encodings_compression_and_numpy_floats(tmp_path):
    text = lines("{},{}", TEXT).replace("\n", "\r\n")
    for content in (text.encode("utf-16"), text.encode("cp1252"), gzip.compress(text.encode())):
        assert read(tmp_path, content) == TEXT
    np.savetxt(tmp_path / "saved", np.array(NUMBERS, float))
    assert read(tmp_path, (tmp_path / "saved").read_bytes()) == NUMBERS


def test_thousands_separators_and_no_break_spaces_do_not_change_the_graph(tmp_path):
    assert read(tmp_path, "a;b\n1.000;1\n1;2\xa0000\n") == [("1.000", "1"), ("1", "2 000")]


def test_an_id_is_one_node_in_numeric_and_irregular_chunks_alike(tmp_path):
    edges = [(str(10**17 + k), str(k)) for k in range(60_000)]
    edges += [("x", "5"), ("9" * 19, "05"), ("-5", "5")]
    assert read(tmp_path, lines("{} {}", edges)) == edges
    with pytest.raises(InputError, match="line 60005: expected a source and a target in '3'"):
        read(tmp_path, "# heading\n" + lines("{} {}", edges) + "3\n")


@pytest.mark.parametrize(
    "content, count, warning",
    [
        ("wer,wen\na,b\nc,d\n", 3, "'wer,wen' could be a header"),
        ("0,1\n5,6\n6,7\n", 3, "'0,1' could be the header that pandas writes"),
        ("0\t1\n1\t5\n5\t6\n", 3, "could be the header that pandas writes"),
        ("0,1\n0,1\n1,0\n", 3, "could be the header that pandas writes"),
        ("page,link\nhome,page\npage,home\n", 3, "'page,link' could be a header"),
        ("root,top\na,b\nb,c\nc,a\n", 4, "'root,top' could be a header"),
        ("# to from\n1 2\n", 1, "took this comment for the header"),
        ("from,to\na,b # to check\n", 1, "took '# to check' for a comment"),
        ("4 3\n1 2\n2 3\n3 4\n", 4, "may count the nodes and edges"),
        ("1\t2,3\n2\t1,3\n", 2, "took '2,3' for a node"),
        ("from,to\na,NULL\n", 1, "may stand for a missing id"),
        ("from,to\n# 1 Fan,z\na,b\n", 1, "line 2: took '# 1 Fan,z' for a comment"),
        ("a b {'weight': 3}\n", 1, "the weights are ignored"),
        ("0,1\na,b\nb,c\n", 2, "line 1: took '0,1' for a heading"),
        ("Links\nfrom,to\na,b\n", 1, "line 1: took 'Links' for a heading"),
        ("from,to\na,b\nfrom,to\nb,c\n", 2, "line 3: took 'from,to' for the header again"),
        ("a,b\nb,z\nsource,target\nz,a\n", 4, "took 'source' for a node"),
        ("a,b # note\nb,a\n", 2, "line 1: took '# note' for a comment"),
        ("a\tb\nb c\nc\ta\n", 3, "line 2: took 'b c' for an edge, though it has no tab"),
        ("# Undirected graph\n1 2\n2 1\n", 2, "each edge is read one way"),
        ("wer,wen\n1,2\n", 1, "line 1: took 'wer,wen' for a heading"),
        ("a,b\n#b,a\nb,a\n", 2, "line 2: took '#b,a' for a comment"),
        ("1,2\n2,3\n3,NA\n", 3, "took 'NA' for a node"),
        ("1;2\n2;3\n3; #N/A\n", 3, "took '#N/A' for a node"),
        ("1 2 0.5\n", 1, "weights and other fields are ignored"),
    ],
)
def test_a_guess_is_never_silent(tmp_path, caplog, content, count, warning):
    assert len(read(tmp_path, content)) == count
    assert warning in caplog.text


@pytest.mark.parametrize("content", ["0,1\n0,2\n1,2\n", "home,page\npage,home\n", "n1 n2\nn3 n4\n"])
def test_an_ordinary_first_edge_draws_no_warning(tmp_path, caplog, content):
    assert len(read(tmp_path, content)) == content.count("\n") and not caplog.text


def test_a_given_mark_also_begins_a_closing_comment(tmp_path):
    assert read(tmp_path, "1 2 %old\n2 3\n", comments="%") == [("1", "2"), ("2", "3")]
    assert read(tmp_path, 'a,"b #1"\nb, #2\n', comments="#") == [("a", "b #1"), ("b", "#2")]


@pytest.mark.parametrize(
    "content, weights",
    [
        ("a,b,1.250\nb,c,2\n", [1.25, 2]),
        ("0 1 1\n1 0 1\n1 1 1\n", [1, 1, 1]),
        ("# source to target\n1 2 7\n", [7]),
        ("# source -> target\n1 2 7\n", [7]),
        ("from,to,cost,weight\na,b,3,5\n", [3]),
        ("from,to,kind,weight\na,b,x,5\n", [5]),
    ],
)
def test_true_takes_the_weights_from_the_third_field_if_it_holds_numbers(
    tmp_path, content, weights
):
    assert [edge[2] for edge in read(tmp_path, content, True)] == weights


@pytest.mark.parametrize(
    "content, cause",
    [
        ("", "holds no edges"),
        ("# nothing\nsource,target\n", "holds no edges"),
        ("1,2\n3,\n4,5\n", "line 2: expected a source and a target"),
        ("1 2\n3 4\n5 6 7\n", "line 3: expected 2 fields"),
        ("a,b\nSmith, J,a\nb,a\n", "line 2: expected 2 fields"),
        ('a,b\nb,a\nb,"a\n', "line 3: a quote is not closed"),
        ("1,2\n1.23457E+11,2\n", "line 2: a spreadsheet has rounded"),
        ("%%MatrixMarket matrix coordinate pattern symmetric\n2 2 1\n2 1\n", "Matrix Market"),
        ("a b\nb a\n\x1b[2J\n", r"line 3: .*\\x1b"),
    ],
)
def test_bad_files_are_refused_with_the_cause(tmp_path, content, cause):
    (tmp_path / "edges").write_text(content)
    with pytest.raises(InputError, match=cause):
        pagerank_from_edges(tmp_path / "edges")


@pytest.mark.parametrize("edges", [NUMBERS, [(f"n{a}", b) for a, b in NUMBERS]])
@pytest.mark.parametrize(
    "heading, form, weight",
    [
        ("", "{} {} {}.5", True),
        ("", '"{}";"{}";{},5', True),
        ("Clicks,Target,Source\n", "{2}.5,{1},{0}", "clicks"),
        ("Clicks,Target,Source\n", "{2}.5,{1},{0}", True),
        ("w,wer,wen\n", "{2}.5, {0}, {1}", "w"),
        (",src,dst,w\n", "9,{},{},{}5e-1", True),
        ("", "{} {} {{'colour': 'red', 'weight': {}.5}}", "weight"),
    ],
)
def test_layouts_give_the_same_weights(tmp_path, edges, heading, form, weight):
    expected = [(*edge, k + 0.5) for k, edge in enumerate(edges)]
    assert read(tmp_path, heading + lines(form, edges), weight) == expected


@pytest.mark.parametrize(
    "content, weight, cause",
    [
        ("1,2,1\n2,3,-1\n", True, "line 2: the weight is negative"),
        ("a,b,1\nb,c,\n", True, "line 2: the weight is missing"),
        ("1 2 1\n2 3\n", True, "line 2: the weight is missing"),
        ("1 2 1\n2 3 nan\n", True, "line 2: the weight must be a finite number, not 'nan'"),
        ("1 2 {'weight': 1}\n2 3 {}\n", True, "line 2: the weight is missing"),
        ("a;b;1,000\n", True, "decimals or thousands"),
        ("a;b;0,5\nb;a;1.200\n", True, "line 2: the weights have both points and commas"),
        ("1,2\n", True, "no third field"),
        ("1,2,3\n", "w", "no header with the column 'w'"),
        ("src,dst,n\n1,2,3\n", "w", "no column 'w', only src, dst, n"),
    ],
)
def test_bad_weights_are_refused_with_the_place(tmp_path, content, weight, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content, weight)


@pytest.mark.parametrize("first, last", [("1.200", "0,5"), ("0,5", "1.200")])
def test_points_and_commas_are_refused_however_far_apart(tmp_path, first, last):
    content = f"1;2;{first}\n" + "1000000;2000000;3\n" * 70_000 + f"2;1;{last}\n"
    with pytest.raises(InputError, match="line 70002: the weights have both points and commas"):
        read(tmp_path, content, True)


def test_parts_follow_in_order_and_go_by_the_first_header(tmp_path):
    parts = {"p-1.csv": "to,from\n2,1\n", "p-10.csv": "6,5\n", "p-2.csv": "from,to\n3,4\n"}
    litter = {"p-3.csv": "", "_SUCCESS": "7,7\n", ".p-1.crc": "\0", "README.md": "The links\n"}
    for name, content in (parts | litter).items():
        (tmp_path / name).write_text(content)
    for path in (tmp_path, tmp_path / "*.csv", f"file://{tmp_path}/p-*"):
        ends = np.concatenate([edges.ends for edges in open_graph(path, checked_options()).read()])
        assert ends.tolist() == [[1, 2], [3, 4], [5, 6]]
    with pytest.raises(InputError, match="no file matches"):
        open_graph(tmp_path / "*.parquet", checked_options())
