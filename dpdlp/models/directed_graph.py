"""PageRank of a user's own graph."""

import os
from collections.abc import Sequence
from typing import Any

from dpdlp.errors import InputError
from dpdlp.files.atomic import refuse_overwriting
from dpdlp.files.folder import AnyPath
from dpdlp.files.remote import StorageOptions, using_storage
from dpdlp.graphs.in_process import build_in_process
from dpdlp.graphs.reading.graph import Graph, open_graph, require_arrow
from dpdlp.graphs.reading.options import checked_options
from dpdlp.graphs.reading.personalization import read_personalization
from dpdlp.io.external_sort import scratch_for
from dpdlp.models.building import deliver
from dpdlp.models.page_rank import checked_damping
from dpdlp.problem import Problem


def pagerank_from_edges(
    path: Any,
    *,
    damping: float = 0.99,
    weight: str | int | bool | None = None,
    personalization: Any = None,
    source: str | int | None = None,
    target: str | int | None = None,
    header: bool | None = None,
    separator: str | None = None,
    comments: str | Sequence[str] | bool | None = None,
    undirected: bool = False,
    store: AnyPath | None = None,
    client: Any = None,
    storage_options: StorageOptions = None,
) -> Problem | str:
    """The LP whose only feasible point is the PageRank of a directed graph.

    Parameters
    ----------
    path
        A text or Parquet file of edges, a folder or pattern of them, a pandas, Dask, Polars or
        Arrow table, a networkx graph, or a SciPy sparse matrix whose entry (i, j) links i to j.
    damping
        The chance of following a link. 0.85 is usual, and 0.99 is Applegate et al.'s (2021).
    weight
        None counts each distinct edge once. A column or an attribute gives weights, which add up
        over repeated edges. True takes the third field, or a matrix's values.
    personalization
        A mapping or Series from node id to the weight of a jump there, or a file of the two.
    source, target
        The columns that hold an edge's ends, by name or by position from 0.
    header, separator, comments
        Whether a text file has a header, what parts its fields, and what begins a comment, where
        False means nothing. None works each out, and refuses a file that leaves it in doubt.
    undirected
        Whether each edge is a link both ways.
    store, client
        Where to write a store, and the cluster that builds it. Without one, this process does.
    storage_options
        fsspec's settings for the URLs.

    Returns
    -------
    Problem, or the path of `store`
        The columns and rows are named by the node ids. If some nodes have no way out, one last
        column, `(dangling_share)`, is not a rank.
    """
    damping = checked_damping(damping)
    options = checked_options(
        source=source,
        target=target,
        weight=weight,
        header=header,
        separator=separator,
        comments=comments,
        undirected=undirected,
    )
    if client is not None and not hasattr(client, "submit"):
        raise InputError(f"client must be a distributed.Client, not {type(client).__name__}")
    if client is not None and store is None:
        raise InputError("a cluster builds a store, so give store= with client=, or neither")

    def opened(tasks: int = 1) -> Graph:
        graph = open_graph(path, options, tasks)
        if store is not None:
            refuse_overwriting(store, personalization, *graph.files)
        return graph

    with using_storage(storage_options):
        jumps = None if personalization is None else read_personalization(personalization)
        if client is None or store is None:
            with scratch_for(store) as scratch:
                return deliver(build_in_process(opened(), damping, jumps, scratch), store)
        require_arrow("building on a cluster")
        from dpdlp.graphs.on_cluster import build_on_cluster

        build_on_cluster(opened, damping, jumps, store, client)
    return os.fspath(store)
