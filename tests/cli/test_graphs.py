from pathlib import Path

import networkx as nx
import pytest

LINKS = [("home", "docs", 3), ("home", "blog", 1), ("blog", "docs", 1), ("docs", "pdf", 2)]
GENERATE = ["generate", "pagerank", "--edge-list", "links.csv"]


@pytest.mark.parametrize("on_cluster", [False, True])
def test_from_edges_to_the_top_ranks(dpdlp, request, on_cluster):
    Path("links.csv").write_text(
        "from,to,clicks\n" + "".join("{},{},{}\n".format(*k) for k in LINKS)
    )
    Path("jumps.csv").write_text("home,1\n")
    where = (
        ["--scheduler", request.getfixturevalue("client").scheduler.address] if on_cluster else []
    )
    flags = ["--weight", "clicks" if on_cluster else 3, "--personalization", "jumps.csv"]
    assert dpdlp(*GENERATE, *flags, "--damping", 0.85, "web.zarr", *where).status == 0
    graph = nx.DiGraph()
    graph.add_weighted_edges_from(LINKS)
    ranks = nx.pagerank(graph, personalization={"home": 1}, tol=1e-12, max_iter=1000)
    order = sorted(ranks, key=ranks.get, reverse=True)

    solve = ["solve", "web.zarr", "--tol", 1e-9, *where]
    top = dpdlp(*solve, "--top", 9, "--json", "-o", "ranks.zarr").json["top"]
    assert top == [{"name": name, "x": pytest.approx(ranks[name])} for name in order]
    table = dpdlp(*solve, "--top", 2).out.split("\n\n")[1]
    assert table.split()[::2] == ["variable", *order[:2]]


def test_flags_say_how_to_read_the_edges(dpdlp):
    Path("links.csv").write_text("when~b~a~w\n! a note\n9~#y~x~2\n9~z~x~6\n")
    flags = ["--separator", "~", "--header", "--comments", "!", "--undirected"]
    outcome = dpdlp(*GENERATE, *flags, "--source", 2, "--target", "b", "--weight", 3, "a.zarr")
    assert outcome.status == 0 and "undirected" in outcome.err
    assert "the first edge is 'x' -> '#y' of weight 2" in outcome.err
    Path("links.csv").write_text("#x,y\ny,z\n")
    assert "--no-comments" in dpdlp(*GENERATE, "a.zarr").err
    assert "'#x' -> 'y'" in dpdlp(*GENERATE, "--no-comments", "--no-header", "a.zarr").err


@pytest.mark.parametrize("word, weight", [("3", 5), ("2", 5), ("03", 1999)])
def test_naming_the_ends_does_not_move_the_weight(dpdlp, word, weight):
    Path("links.csv").write_text("% sym\n1 2 5 1999\n")
    outcome = dpdlp(*GENERATE, "--source", 0, "--target", 1, "--weight", word, "a.zarr")
    assert f"'1' -> '2' of weight {weight}" in outcome.err


def test_variables_without_names_are_given_by_position(dpdlp):
    assert dpdlp("generate", "transport", "--sources", 1, "--sinks", 1, "a.zarr").status == 0
    top = dpdlp("solve", "a.zarr", "--top", 1, "--json").json["top"]
    assert top == [{"name": 0, "x": pytest.approx(10)}]


@pytest.mark.parametrize(
    "words, cause",
    [
        ([*GENERATE, "--workers", 2, "web.mps"], "must end in .zarr"),
        (["generate", "pagerank", "--nodes", 9, "--weight", "w", "a.zarr"], "for --edge-list"),
        (["solve", "a.mps", "--top", 0], "--top must be"),
    ],
)
def test_flags_that_cannot_apply_are_refused(dpdlp, words, cause):
    outcome = dpdlp(*words)
    assert outcome.status == 2 and cause in outcome.err
