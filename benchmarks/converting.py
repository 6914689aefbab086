"""Time and peak memory of `convert`, for ten times the nonzeros on the same rows and columns.

It needs 4 GB in `benchmarks/work`.
"""

import tempfile
import time
from pathlib import Path

from common import WORK, in_new_process, peak_megabytes, print_table

import dpdlp


def converted(source: Path, target: Path) -> str:
    from dpdlp.io.convert import convert

    started = time.perf_counter()
    convert(source, target)
    return f"{time.perf_counter() - started:.1f} s, {peak_megabytes():.0f} MB"


def round_trip(nodes: int, edges_per_node: int) -> list[str]:
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        store, mps = Path(folder, "problem.zarr"), Path(folder, "problem.mps")
        dpdlp.models.pagerank(nodes, edges_per_node=edges_per_node, store=store)
        nonzeros = 2 * edges_per_node * (nodes - edges_per_node) + 2 * nodes
        there = in_new_process(converted, store, mps)
        return [f"{nonzeros:,}", there, in_new_process(converted, mps, store)]


if __name__ == "__main__":
    WORK.mkdir(exist_ok=True)
    round_trip(100, 3)  # compiles the kernels
    rows = (round_trip(200_000, edges_per_node) for edges_per_node in (10, 109))
    print_table(["nonzeros", "store to MPS", "MPS to store"], rows)
