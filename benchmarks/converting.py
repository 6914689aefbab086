"""Time and peak memory of `convert`, for ten times the nonzeros on the same rows and columns.

Run `python benchmarks/converting.py`. It prints Markdown, and needs 4 GB in `--folder`.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def measure(action: str, *arguments: str) -> None:
    """Do one step in this process, and print its seconds and the process's peak memory."""
    import dpdlp
    from dpdlp.io.convert import convert

    start = time.perf_counter()
    if action == "generate":
        nodes, edges_per_node, store = arguments
        dpdlp.models.pagerank(int(nodes), edges_per_node=int(edges_per_node), store=store)
    else:
        convert(*arguments)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps([seconds, peak * (1 if sys.platform == "darwin" else 1024)]))


def in_new_process(*arguments: object) -> tuple[float, float]:
    command = [sys.executable, __file__, "--measure", *map(str, arguments)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def round_trip(folder: Path, nodes: int, edges_per_node: int) -> dict[str, tuple[float, float]]:
    with tempfile.TemporaryDirectory(dir=folder) as work:
        store, mps = Path(work, "problem.zarr"), Path(work, "problem.mps")
        in_new_process("generate", nodes, edges_per_node, store)
        return {
            "store to MPS": in_new_process("convert", store, mps),
            "MPS to store": in_new_process("convert", mps, store),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=200_000)
    parser.add_argument("--folder", type=Path, default=Path(__file__).parent / "work")
    parser.add_argument("--measure", nargs="+", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        measure(*options.measure)
        return
    options.folder.mkdir(parents=True, exist_ok=True)
    round_trip(options.folder, 100, 3)  # compiles the kernels, which is not what is measured
    widths = (10, 109)  # 22 and 220 nonzeros a node
    small, large = (round_trip(options.folder, options.nodes, width) for width in widths)

    print(f"PageRank with {options.nodes:,} nodes. Peak memory is the whole process's.\n")
    print("| conversion | nonzeros | seconds | peak MB | time ratio | memory ratio |")
    print("| --- | ---: | ---: | ---: | ---: | ---: |")
    for direction, (base_seconds, base_peak) in small.items():
        for width, (seconds, peak) in zip(
            widths, (small[direction], large[direction]), strict=True
        ):
            nonzeros = 2 * width * (options.nodes - width) + 2 * options.nodes
            print(
                f"| {direction} | {nonzeros:,} | {seconds:.1f} | {peak / 1e6:.0f} "
                f"| {seconds / base_seconds:.1f} | {peak / base_peak:.2f} |"
            )


if __name__ == "__main__":
    main()
