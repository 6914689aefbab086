"""Measure PageRank's halos under the solver's own partition, and model a larger run on GPUs.

    python benchmarks/halo.py --nodes 100000 1000000 --model-nodes 1e9 --edge-list web.txt

The first table is counted. The second is arithmetic on the last generated graph's counts, scaled
in proportion to the nodes, and on assumed bandwidths. No GPU is used.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np

import dpdlp
from dpdlp.device.gpu import blocks
from dpdlp.device.gpu.device import LIMITS, MARGIN, working_memory
from dpdlp.problem.source import MemorySource, Source
from dpdlp.shard.halo import find_halo
from dpdlp.shard.matrix import MatrixBuilder, cut_rows
from dpdlp.shard.memory import copy_allowance, full_size
from dpdlp.shard.partition import plan_partition
from dpdlp.shard.share import SourceShare

GB = 1e9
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--nodes", type=int, nargs="+", default=[1_000_000])
    parser.add_argument("--edge-list", nargs="*", default=[], help="real graphs to count too")
    parser.add_argument("--workers", type=int, nargs="+", default=[8, 32, 128, 512])
    parser.add_argument("--model-nodes", type=float, default=1e9)
    parser.add_argument("--memory-bandwidth", type=float, default=2000, help="GB/s, assumed")
    parser.add_argument("--link-bandwidth", type=float, default=25, help="GB/s each way, assumed")
    given = parser.parse_args()

    print("| graph | workers | mean halo | largest halo | most shared |")
    print("| ---: " * 5 + "|")
    for graph in [*given.edge_list, *given.nodes]:
        make = (
            dpdlp.models.pagerank_from_edges if graph in given.edge_list else dpdlp.models.pagerank
        )
        source = MemorySource(make(graph))
        nodes, name = source.columns, Path(str(graph)).name
        measured = {workers: count(source, workers) for workers in given.workers}
        for workers, counts in measured.items():
            sizes = counts.halo.mean(), counts.halo.max(), counts.shared.max()
            print(f"| {name} | {workers} |", *(f"{size / nodes:.2%} |" for size in sizes))

    print(
        "\n| GPUs | memory, GB | moved in memory, GB | sent, GB | in memory, ms | on links, ms |",
        end="",
    )
    print(" iteration, ms | if overlapped, ms |\n" + "| ---: " * 8 + "|")
    for workers, counts in measured.items():
        held, moved, sent = model(Counts(*(size * (given.model_nodes / nodes) for size in counts)))
        times = moved / GB / given.memory_bandwidth, sent / GB / given.link_bandwidth
        times += sum(times), max(times)
        print(
            f"| {workers} | {held / GB:,.1f} | {moved / GB:,.1f} | {sent / GB:,.2f} |",
            *(f"{seconds * 1e3:,.1f} |" for seconds in times),
        )


if __name__ == "__main__":
    main()
