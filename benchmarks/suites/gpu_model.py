"""PageRank's halos under the solver's own partition, and a model of a larger run on GPUs."""

from typing import NamedTuple

import numpy as np

import dpdlp
from benchmarks.harness import Bench, graph_path
from dpdlp.device.gpu import blocks
from dpdlp.device.gpu.device import LIMITS, MARGIN, working_memory
from dpdlp.problem.source import MemorySource, Source
from dpdlp.shard.halo import find_halo
from dpdlp.shard.matrix import MatrixBuilder, cut_rows
from dpdlp.shard.memory import copy_allowance, full_size
from dpdlp.shard.partition import plan_partition
from dpdlp.shard.share import SourceShare

GB = 1e9
MODEL_NODES = 1e9
SECTOR_BYTES = 32  # what a GPU fetches for one scattered element
STEP_VECTORS = 8, 8  # that an epoch's step reads or writes, on the columns and on the rows
REAL = 4  # bytes, in an epoch


class Counts(NamedTuple):
    """An element for each rank. `shared` counts an own column once for each rank that needs it."""

    rows: np.ndarray
    columns: np.ndarray
    entries: np.ndarray
    halo: np.ndarray
    shared: np.ndarray


def count(source: Source, workers: int) -> Counts:
    partition = plan_partition(source, workers, LIMITS)
    cuts, needs = partition.extended_cuts, []
    for rank in range(workers):
        share = SourceShare(source, partition, rank)
        builder = MatrixBuilder(share, partition, rank, cut_rows(share, partition, rank, 1))
        halo = find_halo(builder.touched_columns(), range(cuts[rank], cuts[rank + 1]), cuts[-1])
        needs.append(np.diff(np.searchsorted(halo, cuts)))
    return Counts(
        np.diff(partition.row_cuts),
        np.diff(partition.column_cuts),
        np.array(partition.entries),
        np.sum(needs, axis=1),
        np.sum(needs, axis=0),
    )


def model(counts: Counts) -> tuple[float, float, float]:
    """The most that a rank holds, moves in its GPU's memory, and sends, in bytes.

    Nearly every entry of a block is the only one in its column, so each pays for a listed column.
    """
    rows, columns, entries, halo, shared = counts
    matrix = (blocks.BYTES_PER_ENTRY + blocks.BYTES_PER_LISTED) * entries
    matrix = matrix + blocks.BYTES_PER_LISTED * rows
    vectors = full_size(1, 0, 0) * (rows + columns)
    ports = 16 * (columns + halo) + 16 * shared
    held = matrix + vectors + ports + working_memory(*LIMITS[:2]) + MARGIN
    narrowed = np.minimum(2 * REAL * entries, [copy_allowance(size) for size in matrix])
    # An entry's scattered accesses: x, then y, then Aᵀy read and written. A shared column has
    # one in the gather and two in the scatter, with its index, chain and packed value.
    scattered = SECTOR_BYTES * (4 * entries + 3 * shared) + (12 + 2 * REAL) * shared
    steps = REAL * (STEP_VECTORS[0] * columns + STEP_VECTORS[1] * rows)
    moved = matrix - narrowed + scattered + steps + REAL * (rows + columns + halo)
    return (held + narrowed).max(), moved.max(), (REAL * (halo + shared)).max()


def gpu_model(bench: Bench) -> None:
    """Counted halos, and arithmetic on them for 10⁹ nodes. No GPU is used."""
    nodes, real = bench.size(10**6, 10**4), bench.size("web-NotreDame", "Wiki-Vote")
    generated = f"the paper's, {nodes:,} nodes"
    graphs = {
        generated: MemorySource(dpdlp.models.pagerank(nodes)),
        f"`{real}`": MemorySource(dpdlp.models.pagerank_from_edges(graph_path(real))),
    }
    sizes = bench.size([8, 32, 128, 512], [8])
    counted = {(name, n): count(source, n) for name, source in graphs.items() for n in sizes}

    def halos(name: str, workers: int) -> list:
        *_, halo, shared = counted[name, workers]
        figures = halo.mean(), halo.max(), shared.max()
        return [name, workers, *(f"{size / graphs[name].columns:.2%}" for size in figures)]

    def costs(workers: int) -> list:
        scaled = Counts(*(size * (MODEL_NODES / nodes) for size in counted[generated, workers]))
        held, moved, sent = (size / GB for size in model(scaled))
        seconds = moved / bench.memory_bandwidth, sent / bench.link_bandwidth
        times = (f"{1e3 * each:,.1f}" for each in (*seconds, sum(seconds), max(seconds)))
        return [workers, f"{held:,.1f}", f"{moved:,.1f}", f"{sent:,.2f}", *times]

    header = "graph | workers | mean halo | largest halo | most shared"
    bench.table(header, (halos(*key) for key in counted))
    header = "GPUs | memory, GB | moved in memory, GB | sent, GB | in memory, ms | on links, ms"
    bench.table(f"{header} | an iteration, ms | with perfect overlap, ms", map(costs, sizes))
