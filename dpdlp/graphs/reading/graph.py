"""A graph in any of the forms that users give, as readers whose edges follow one another."""

import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib.util import find_spec
from itertools import pairwise
from typing import Any, NamedTuple

import scipy.sparse as sp

from dpdlp.errors import InputError
from dpdlp.files.folder import locate
from dpdlp.graphs.reading.batch import Edges, Reader, Warn, Weight
from dpdlp.graphs.reading.layout import Layout
from dpdlp.graphs.reading.objects import read_matrix, read_networkx
from dpdlp.graphs.reading.parts import find_parts, is_parquet, is_stream
from dpdlp.graphs.reading.text import layout_of, read_text
from dpdlp.support.log import logger, printable

_PARTITIONS_AT_ONCE = 8
_MOST_WARNINGS = 5


class Graph(NamedTuple):
    """`readers` are functions, or Dask's delayed ones. `is_local` keeps them in this process."""

    label: str
    readers: list[Any]
    is_weighted: bool
    is_local: bool = True
    files: Sequence[str] = ()

    def read(self) -> Iterator[Edges]:
        """All the edges, in this process."""
        warn = limited_warnings()
        for first in range(0, len(self.readers), _PARTITIONS_AT_ONCE):
            readers = self.readers[first : first + _PARTITIONS_AT_ONCE]
            if hasattr(readers[0], "dask"):
                import dask

                readers = dask.compute(*readers)
            for reader in readers:
                yield from reader(warn)

    def no_edges(self) -> InputError:
        return InputError(f"{self.label} holds no edges")


def open_graph(given: Any, weight: Weight, tasks: int = 1) -> Graph:
    """The graph in `given`. Files are shared among about `tasks` readers."""
    weight = None if weight is False else weight
    is_weighted = weight is not None
    if isinstance(given, str | os.PathLike):
        return _in_files(os.fsdecode(given), weight, tasks)
    if sp.issparse(given):
        return Graph("the matrix", [partial(read_matrix, given, weight)], is_weighted)
    if hasattr(given, "is_multigraph"):
        return Graph("the graph", [partial(read_networkx, given, weight)], is_weighted)
    if not hasattr(given, "iloc") or not hasattr(given, "columns"):
        raise InputError(
            "a graph is a path, a pandas or Dask DataFrame, a networkx graph or a SciPy sparse "
            f"matrix, not {type(given).__name__}"
        )
    label = "the DataFrame"
    require_arrow("reading a DataFrame")
    from dpdlp.graphs.reading.tables import edge_columns, read_frame

    frame = edge_columns(given, weight, label, logger.warning)
    if not hasattr(frame, "to_delayed"):
        return Graph(label, [partial(read_frame, frame, label)], is_weighted)
    from dask import delayed

    readers = [
        delayed(partial(partial, read_frame))(partition, f"partition {number} of {label}")
        for number, partition in enumerate(frame.to_delayed())
    ]
    return Graph(label, readers, is_weighted, is_local=False)


def require_arrow(purpose: str) -> None:
    if not (find_spec("pyarrow") and find_spec("pandas")):
        raise InputError(f"{purpose} needs pandas and pyarrow: pip install 'dask[dataframe]'")


def limited_warnings() -> Callable[[str], None]:
    """Logs the first few warnings, as a thousand parts may each have the same to say."""
    count = 0

    def warn(text: str) -> None:
        nonlocal count
        count += 1
        if count <= _MOST_WARNINGS + 1:
            logger.warning(text if count <= _MOST_WARNINGS else "further warnings are left out")

    return warn


def _in_files(path: str, weight: Weight, tasks: int) -> Graph:
    files = find_parts(path)
    is_local = any(map(is_stream, files))
    if tasks > 1:  # workers have working directories of their own
        files = list(map(locate, files))
    layout, shares = None, 1
    if is_parquet(files[0]):
        shares = -(-tasks // len(files))
    elif len(files) > 1 and not is_local:
        layout = layout_of(files[0], weight)
    pieces = [
        partial(_read_file, file, weight, layout if number else None, number == 0, share, shares)
        for number, file in enumerate(files)
        for share in range(shares)
    ]
    count = min(tasks, len(pieces))
    cuts = [len(pieces) * k // count for k in range(count + 1)]
    readers = [partial(_read_all, pieces[start:stop]) for start, stop in pairwise(cuts)]
    return Graph(printable(path), readers, weight is not None, is_local, files)


def _read_all(readers: Sequence[Reader], warn: Warn) -> Iterator[Edges]:
    for reader in readers:
        yield from reader(warn)


def _read_file(
    path: str,
    weight: Weight,
    first_part: Layout | None,
    is_first: bool,
    share: int,
    shares: int,
    warn: Warn,
) -> Iterator[Edges]:
    if is_parquet(path):
        require_arrow("reading Parquet")
        from dpdlp.graphs.reading.tables import read_parquet

        yield from read_parquet(path, weight, share, shares, is_first, warn)
    elif share == 0:
        yield from read_text(path, weight, first_part, warn)
