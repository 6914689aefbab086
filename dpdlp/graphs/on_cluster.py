"""A graph's PageRank LP, written into a store by the workers of a cluster.

This process plans the stages and holds a few numbers for each part. `shuffles` has the steps.
"""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise
from typing import Any, get_args

import numpy as np

from dpdlp.files.folder import AnyPath, Folder
from dpdlp.graphs.exchange import quiet_shuffles, reshuffled, shuffled
from dpdlp.graphs.reading.batch import BATCH
from dpdlp.graphs.reading.graph import Graph
from dpdlp.graphs.reading.personalization import Personalization
from dpdlp.graphs.reading.text_weights import check_weight_forms
from dpdlp.graphs.rows import DanglingShare, helper_names, sum_row, vectors_from
from dpdlp.graphs.shuffles import Census, Ranges
from dpdlp.graphs.spool import Part, Scratch, Spool, write_part, write_parts
from dpdlp.io.computed_source import overlaps, pointers, spans
from dpdlp.io.store.job import StoreJob, import_on_cluster
from dpdlp.io.store.manifest import Block, Manifest
from dpdlp.io.store.writer import (
    CHUNK_LENGTH,
    NAMES_PER_CHUNK,
    ArrayWriter,
    check_names,
    create_array,
    new_store,
    write_block,
    write_matrix,
)
from dpdlp.problem.source import Entries, VectorName

# A task peaks at about 100 bytes an edge, and a range may have twice the edges of a part. Parts
# are as large as that comfortably allows, since a shuffle sends a parcel for each pair of them.
_BYTES_PER_EDGE = 1000
_USUAL_PART, _LARGEST_PART = 1 << 21, 1 << 23
_TASKS_PER_THREAD = 4


def build_on_cluster(
    open_graph: Callable[[int], Graph],
    damping: float,
    personalization: Personalization | None,
    store: AnyPath,
    client: Any,
) -> None:
    """Write the LP at `store`. `open_graph` takes the number of readers that is wanted."""
    import_on_cluster(client, __name__)
    threads, size = _capacity(client)
    graph = open_graph(_TASKS_PER_THREAD * threads)
    with new_store(store) as draft, quiet_shuffles(client):
        job = StoreJob(draft.folder, draft.label, client)
        scratch = Scratch(draft.folder.sub("scratch"))
        scratch.folder.create()
        parts = _spooled(job, graph, scratch, size)
        extra = []
        if personalization is not None:  # last, so that it never spells or places a node
            extra = [write_part(scratch, "jumps", personalization.edges)]
        spool = Spool(scratch, parts + extra)
        name_counts, samples = _coded(job, spool, parts + extra, threads)
        edges = sum(part.edges for part in parts)
        cuts = _cuts(parts, samples, max(-(-edges // size), 2 * threads), spool.span)
        ranges = Ranges(spool, cuts, graph.is_weighted, personalization is not None)
        censuses, largest_chance = _numbered(job, ranges, len(parts), personalization)
        layout = _Layout(spool, censuses, name_counts, damping, largest_chance)
        graph.log_reading(layout.nodes)
        blocks = _written(job, ranges, len(parts), layout)
        scratch.folder.remove()
        draft.finish(Manifest(layout.columns, False, False, True, True, blocks), 0)


def _capacity(client: Any) -> tuple[int, int]:
    """The cluster's threads, and the edges in a part that each has the memory for."""
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    sizes = [
        (worker["memory_limit"] or 0) // worker["nthreads"] // _BYTES_PER_EDGE or _USUAL_PART
        for worker in workers
    ]
    size = min(max(min(sizes, default=_USUAL_PART), BATCH), _LARGEST_PART)
    return max(sum(worker["nthreads"] for worker in workers), 2), size


def _tasks(
    job: StoreJob, name: str, work: Callable[..., Any], *arguments: Iterable[Any]
) -> list[Any]:
    """A task for each number from 0 up, and the arguments that go with it."""
    return [job.task(name, k, work, k, *own) for k, own in enumerate(zip(*arguments, strict=True))]


def _spooled(job: StoreJob, graph: Graph, scratch: Scratch, size: int) -> list[Part]:
    write = partial(write_parts, scratch, size, graph.options.undirected)
    if graph.is_local:
        results = [write(k, reader) for k, reader in enumerate(graph.readers)]
    else:
        results = job.run("reading", _tasks(job, "read-edges", write, graph.readers))
    for _, notes in results:
        graph.notes.extend(notes)
    check_weight_forms(graph.notes)
    if parts := [part for own, _ in results for part in own]:
        return parts
    raise graph.no_edges()


def _coded(
    job: StoreJob, spool: Spool, parts: list[Part], threads: int
) -> tuple[list[int], list[Any]]:
    """Give the texts their codes. Return how many first occur in each part, and its samples."""
    samples = [part.samples for part in parts]
    if not any(part.texts for part in parts):
        return [0] * len(parts), samples
    groups = max(len(parts), threads)
    by_text = shuffled(partial(spool.send_texts, groups), len(parts), groups)
    by_part = reshuffled(by_text, spool.find_firsts, len(parts)).to_delayed()
    kept = job.run("matching ids", _tasks(job, "keep-codes", spool.keep_codes, samples, by_part))
    return [count for count, _ in kept], [own for _, own in kept]


def _cuts(parts: list[Part], samples: list[np.ndarray], ranges: int, span: int) -> np.ndarray:
    """Codes that cut the ends into about `ranges` even shares, none of them without a node."""
    codes = np.concatenate(samples[: len(parts)])
    lengths = np.array([len(part.samples) for part in parts])
    weights = np.repeat([part.edges for part in parts] / lengths, lengths)
    shares = np.arange(1, ranges) / ranges
    cuts = np.unique(np.quantile(codes, shares, method="inverted_cdf", weights=weights))
    return np.concatenate([[0], cuts[cuts > codes.min()], [span]], dtype=np.int64)


def _numbered(
    job: StoreJob, ranges: Ranges, parts: int, personalization: Personalization | None
) -> tuple[list[Census], float | None]:
    """Number each range's nodes. Return the counts, and the largest chance of a jump."""
    largest = None
    if personalization is not None:
        wanted = ranges.spool.edges(parts)["source"]
        codes, chances = personalization.chances(wanted)
        starts, largest = np.searchsorted(codes, ranges.cuts), chances.max()
        for number, (start, stop) in enumerate(pairwise(starts)):
            put = partial(ranges.spool.scratch.put, f"jumps-{number}")
            put(code=codes[start:stop], chance=chances[start:stop])
    by_code = shuffled(ranges.send_codes, parts, ranges.count).to_delayed()
    censuses = job.run("numbering", _tasks(job, "number-nodes", ranges.number_nodes, by_code))
    if personalization is not None and (unknown := [c for own in censuses for c in own.unknown]):
        raise personalization.unknown(int(np.argmax(np.isin(wanted, unknown))))
    return censuses, largest


class _Layout:
    """The LP's sizes, and whatever runs across the ranges: its last rows, vectors and names."""

    def __init__(
        self,
        spool: Spool,
        censuses: list[Census],
        name_counts: list[int],
        damping: float,
        largest_chance: float | None,
    ) -> None:
        self.spool, self.damping, self.is_personalized = spool, damping, largest_chance is not None
        self.first_nodes = pointers([[census.nodes for census in censuses]])
        self.first_dangling = pointers([[census.dangling for census in censuses]])
        self.numbers = sum(census.numbers for census in censuses)
        self.first_names = self.numbers + pointers([name_counts])
        self.nodes, self.dangling = int(self.first_nodes[-1]), int(self.first_dangling[-1])
        self.share = DanglingShare(self.nodes, largest_chance or 0) if self.dangling else None
        self.columns = self.nodes + bool(self.dangling)

    def last_rows(self) -> list[tuple[int, Callable[[int, int], Entries]]]:
        """The length of each row after the nodes', and the function that gives slices of it."""
        rows = [(self.dangling + 1, self._share_row), (self.nodes, partial(sum_row, self.nodes))]
        return rows[not self.dangling :]  # type: ignore[return-value]

    def vectors(self, start: int, stop: int) -> dict[VectorName, Any]:
        chances = None
        if self.is_personalized:
            parts = self._slices("chances-{}".format, self.first_nodes, start, stop)
            chances = np.concatenate([np.empty(0), *(values for _, values in parts)])
        return vectors_from(start, stop, self.nodes, self.columns + 1, self.damping, chances)

    def names(self, start: int, stop: int) -> list[str]:
        """The rows' names, which are also the columns'."""
        numbers = self._slices("nodes-{}".format, self.first_nodes, start, min(stop, self.numbers))
        texts = self._slices(self._names_of, self.first_names, max(start, self.numbers), stop)
        names = [name for _, codes in numbers for name in map(str, codes.tolist())]
        names += [name for _, own in texts for name in own.to_pylist()]
        helpers = helper_names(names, self.dangling > 0)
        return names + helpers[max(start - self.nodes, 0) : max(stop - self.nodes, 0)]

    def _names_of(self, part: int) -> str:
        return f"names-{self.spool.names[part]}"

    def _share_row(self, start: int, stop: int) -> Entries:
        assert self.share is not None
        parts = self._slices("dangling-{}".format, self.first_dangling, start, stop)
        columns = [nodes + self.first_nodes[number] for number, nodes in parts]
        return self.share.row(np.concatenate(columns + [[self.nodes]] * (stop > self.dangling)))

    def _slices(
        self, table: Callable[[int], str], starts: np.ndarray, start: int, stop: int
    ) -> list[tuple[int, Any]]:
        """Rows `start:stop` of the one column of numbered tables that begin at `starts`."""
        return [
            (number, column[first:end])
            for number, first, end in overlaps(starts, start, min(stop, int(starts[-1])))
            for column in self.spool.scratch.get(table(number)).values()
        ]


def _written(job: StoreJob, ranges: Ranges, parts: int, layout: _Layout) -> list[Block]:
    by_source = shuffled(ranges.send_edges, parts, ranges.count)
    send_links = partial(ranges.send_links, layout.damping, layout.first_nodes)
    by_target = reshuffled(by_source, send_links, ranges.count).to_delayed()
    rows = partial(ranges.rows, layout.damping, layout.first_nodes, layout.share)
    blocks = _tasks(job, "write-block", partial(_write_rows, job.folder, rows), by_target)
    for length, entries in layout.last_rows():
        write = partial(
            write_block, job.folder, len(blocks), layout.columns, np.array([0, length]), entries
        )
        blocks.append(job.task("write-row", len(blocks), write))
    arrays = {
        name: create_array(job.folder, name, layout.columns + name.startswith("row"), np.float64)
        for name in get_args(VectorName)
    }
    names = [
        create_array(job.folder, "row_names", layout.columns + 1, str),
        create_array(job.folder, "column_names", layout.columns, str),
    ]
    write_span = partial(_write_vectors, layout, arrays, names)
    vectors = _tasks(job, "write-vectors", write_span, spans(0, layout.columns + 1, CHUNK_LENGTH))
    return job.run("writing", blocks + vectors)[: len(blocks)]


def _write_rows(folder: Folder, rows: Callable[..., Any], number: int, parcels: Any) -> Block:
    return write_matrix(folder, number, rows(number, parcels))


def _write_vectors(
    layout: _Layout,
    arrays: dict[str, ArrayWriter],
    names: list[ArrayWriter],
    _: int,
    span: tuple[int, int],
) -> None:
    start, stop = span
    for name, values in layout.vectors(start, stop).items():
        end = min(stop, arrays[name].array.length)
        arrays[name][start:end] = np.broadcast_to(values, end - start)
    own = layout.names(start, stop)
    for writer in names:
        for first, last in spans(0, min(stop, writer.array.length) - start, NAMES_PER_CHUNK):
            writer.write_chunk(start + first, check_names("column", own[first:last]))
