"""A graph in any of the forms that users give, as readers whose edges follow one another."""

import os
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from dpdlp.errors import InputError
from dpdlp.files.folder import locate
from dpdlp.graphs.reading.batch import Edges
from dpdlp.graphs.reading.notes import Notes, Reader
from dpdlp.graphs.reading.objects import read_matrix, read_networkx
from dpdlp.graphs.reading.options import ReadOptions
from dpdlp.graphs.reading.parts import Part, find_parts, is_parquet, is_stream
from dpdlp.graphs.reading.text import read_text
from dpdlp.graphs.reading.text_layout import Layout
from dpdlp.graphs.reading.text_weights import check_weight_forms
from dpdlp.support.log import logger, printable

_PARTITIONS_AT_ONCE = 8


class Graph(NamedTuple):
    """`readers` are functions, or Dask's delayed ones. `is_local` keeps them in this process."""

    label: str
    readers: list[Any]
    options: ReadOptions
    notes: Notes
    is_local: bool = True
    files: Sequence[str] = ()

    @property
    def is_weighted(self) -> bool:
        return self.options.weight is not None

    def read(self) -> Iterator[Edges]:
        """All the edges, in this process."""
        for first in range(0, len(self.readers), _PARTITIONS_AT_ONCE):
            readers = self.readers[first : first + _PARTITIONS_AT_ONCE]
            if hasattr(readers[0], "dask"):
                import dask

                readers = dask.compute(*readers)
            for reader in readers:
                yield from read_links(reader, self.options.undirected, self.notes)
        check_weight_forms(self.notes)

    def no_edges(self) -> InputError:
        return InputError(f"{self.label} holds no edges")

    def log_reading(self, nodes: int) -> None:
        """Say how the graph was read, once it has been."""
        if self.notes.lookalikes:
            self.notes.warn(f"{self.label}: {self.notes.lookalikes} are different nodes")
        files = f" in {len(self.files):,} files" * (len(self.files) > 1)
        facts = [
            f"read {self.notes.edges:,} edges between {nodes:,} nodes from {self.label}{files}",
            *dict.fromkeys(self.notes.decisions),
            *["there are no weights"] * (not self.is_weighted),
            "undirected, so each is a link both ways" if self.options.undirected else "directed",
            *[f"the first edge is {self.notes.first_edge}"] * bool(self.notes.edges),
        ]
        logger.info("%s", "; ".join(facts))


def read_links(reader: Reader, undirected: bool, notes: Notes) -> Iterator[Edges]:
    """A reader's edges, counted. If `undirected`, each but a loop is followed by its reverse."""
    for edges in reader(notes):
        notes.count(edges)
        if undirected:
            back, weights = edges.ends[:, 0] != edges.ends[:, 1], edges.weights
            weights = None if weights is None else np.concatenate([weights, weights[back]])
            edges = Edges(
                np.concatenate([edges.ends, edges.ends[back, ::-1]]), weights, edges.texts
            )
        yield edges


def open_graph(given: Any, options: ReadOptions, tasks: int = 1) -> Graph:
    """The graph in `given`. Files are shared among about `tasks` readers."""
    notes = Notes(is_logged=True)
    if isinstance(given, str | os.PathLike):
        return _in_files(os.fsdecode(given), options, notes, tasks)
    if options.header is not None or options.separator or options.comments:
        raise InputError("header, separator and comments are for text files")
    if sp.issparse(given) or hasattr(given, "is_multigraph"):
        if options.source is not None or options.target is not None:
            raise InputError("source and target are for files and tables, which have columns")
        if sp.issparse(given):
            return Graph(
                "the matrix", [partial(read_matrix, given, options.weight)], options, notes
            )
        options = replace(options, undirected=options.undirected or not given.is_directed())
        return Graph("the graph", [partial(read_networkx, given, options.weight)], options, notes)
    is_table = hasattr(given, "collect_schema") or hasattr(given, "__arrow_c_stream__")
    if not (hasattr(type(given), "columns") and (is_table or hasattr(given, "iloc"))):
        raise InputError(
            "a graph is a path, a pandas, Dask, Polars or Arrow table, a networkx graph or a "
            f"SciPy sparse matrix, not {type(given).__name__}"
        )
    require_arrow("reading a DataFrame")
    from dpdlp.graphs.reading.tables import frame_readers

    readers = frame_readers(given, options, notes)
    return Graph("the DataFrame", readers, options, notes, not hasattr(readers[0], "dask"))


def require_arrow(purpose: str) -> None:
    if not (find_spec("pyarrow") and find_spec("pandas")):
        raise InputError(f"{purpose} needs pandas and pyarrow: pip install 'dask[dataframe]'")


def _in_files(path: str, options: ReadOptions, notes: Notes, tasks: int) -> Graph:
    parts = find_parts(path)
    is_local = any(is_stream(part.path) for part in parts)
    if tasks > 1:  # workers have working directories of their own
        parts = [part._replace(path=locate(part.path)) for part in parts]
    shares = -(-tasks // len(parts)) if is_parquet(parts[0].path) else 1
    # The first part that holds anything decides for the rest, whichever worker reads them.
    pieces, layout = [], None
    for part in parts:
        for share in range(shares):
            pieces.append(partial(_read_part, part, options, layout, share, shares))
            if layout is None and len(parts) * shares > 1 and not is_local:
                layout = _layout_of(part, options)
    count = min(tasks, len(pieces))
    cuts = [len(pieces) * k // count for k in range(count + 1)]
    readers = [partial(_read_all, pieces[start:stop]) for start, stop in pairwise(cuts)]
    return Graph(printable(path), readers, options, notes, is_local, [part.path for part in parts])


def _layout_of(part: Part, options: ReadOptions) -> Layout | None:
    notes = Notes()
    with closing(_read_part(part, options, None, 0, 1, notes)) as batches:
        next(batches, None)
    return notes.layout


def _read_all(readers: Sequence[Reader], notes: Notes) -> Iterator[Edges]:
    for reader in readers:
        yield from reader(notes)


def _read_part(
    part: Part, options: ReadOptions, first: Layout | None, share: int, shares: int, notes: Notes
) -> Generator[Edges, None, None]:
    if is_parquet(part.path):
        require_arrow("reading Parquet")
        from dpdlp.graphs.reading.tables import read_parquet

        yield from read_parquet(part, options, first, share, shares, notes)
    elif share == 0:
        yield from read_text(part, options, first, notes)
