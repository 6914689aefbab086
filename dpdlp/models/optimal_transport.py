"""Optimal transport between random points in the plane."""

from functools import partial

import numpy as np

from dpdlp.files.folder import AnyPath
from dpdlp.files.remote import StorageOptions
from dpdlp.io.computed_source import ComputedSource, Piece, pointers, spans
from dpdlp.models.building import deliver, whole_number
from dpdlp.problem import Problem
from dpdlp.problem.source import Entries

_PIECE_ENTRIES = 1 << 20
_UNITS_PER_POINT = 10


def transport(
    sources: int,
    sinks: int,
    *,
    seed: int = 0,
    store: AnyPath | None = None,
    storage_options: StorageOptions = None,
) -> Problem | str:
    """Move each source's supply to meet each sink's demand, at a cost of the squared distance.

    Column `i * sinks + j` is the amount sent from source `i` to sink `j`. Returns a `Problem` or,
    given `store`, writes a store there block by block and returns its path.
    """
    sources, sinks = whole_number("sources", sources, 1), whole_number("sinks", sinks, 1)
    random = np.random.default_rng(whole_number("seed", seed, 0))
    starts, ends = random.random((sources, 2)), random.random((sinks, 2))
    columns = sources * sinks
    # Whole numbers, so that supply and demand balance exactly.
    total = _UNITS_PER_POINT * max(sources, sinks)
    amounts = np.concatenate(
        [1 + random.multinomial(total - n, np.full(n, 1 / n)) for n in (sources, sinks)]
    )

    def costs(start: int, stop: int) -> np.ndarray:
        source, sink = np.divmod(np.arange(start, stop), sinks)
        ways = starts[source] - ends[sink]
        return ways[:, 0] ** 2 + ways[:, 1] ** 2

    def entries(start: int, stop: int) -> Entries:
        places = np.arange(start, stop)
        sink, source = np.divmod(places - columns, sources)
        indices = np.where(places < columns, places, source * sinks + sink)
        return Entries(indices, np.ones(len(places)))

    pieces = [
        Piece(stop - start, partial(entries, start, stop))
        for start, stop in spans(0, 2 * columns, _PIECE_ENTRIES)
    ]
    source = ComputedSource(
        pointers([np.full(sources, sinks), np.full(sinks, sources)]),
        columns,
        pieces,
        {
            "c": costs,
            "lower": 0,
            "upper": np.inf,
            "row_lower": amounts,
            "row_upper": amounts,
        },
    )
    return deliver(source, store, storage_options)
