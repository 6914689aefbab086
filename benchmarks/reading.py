"""Time and memory of reading PageRank MPS files, beside HiGHS. Prints a Markdown table.

    python benchmarks/reading.py [--nodes 100000 1000000]

HiGHS writes each file. Every read runs in a fresh process, with compiled code and the file
cached. The clock starts after the imports, and peak memory is that of the whole process.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def peak_bytes() -> int:
    """Unlike getrusage, Linux's VmHWM does not start from the parent's peak."""
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def prepare(path: str, nodes: str) -> dict:
    import highspy

    import dpdlp

    problem = dpdlp.models.pagerank(int(nodes))
    start = time.perf_counter()
    dpdlp.write(problem, path)
    seconds = time.perf_counter() - start
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(path)
    highs.writeModel(path)
    return {"seconds": seconds}


def read_with_dpdlp(path: str) -> dict:
    import dpdlp.io.mps

    start = time.perf_counter()
    problem = dpdlp.read(path)
    seconds = time.perf_counter() - start
    arrays = (problem.A.data, problem.A.indices, problem.A.indptr, problem.c)
    bounds = (problem.row_lower, problem.row_upper, problem.lower, problem.upper)
    size = sum(array.nbytes for array in arrays + bounds)
    return {"seconds": seconds, "peak": peak_bytes(), "arrays": size}


def read_with_highs(path: str) -> dict:
    import highspy

    highs = highspy.Highs()
    highs.silent()
    start = time.perf_counter()
    if highs.readModel(path) == highspy.HighsStatus.kError:
        raise RuntimeError(f"HiGHS cannot read {path}")
    return {"seconds": time.perf_counter() - start, "peak": peak_bytes()}


STEPS = {step.__name__: step for step in (prepare, read_with_dpdlp, read_with_highs)}


def in_fresh_process(step, *arguments) -> dict:
    command = [sys.executable, __file__, "--step", step.__name__, *map(str, arguments)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def measure(path: Path, nodes: int) -> dict[str, str]:
    writing = in_fresh_process(prepare, path, nodes)
    ours = in_fresh_process(read_with_dpdlp, path)
    highs = in_fresh_process(read_with_highs, path)
    return {
        "nodes": f"{nodes:,}",
        "file": f"{path.stat().st_size / 1e6:.0f} MB",
        "dpdlp reads": f"{ours['seconds']:.2f} s",
        "HiGHS reads": f"{highs['seconds']:.2f} s",
        "speed-up": f"{highs['seconds'] / ours['seconds']:.1f}",
        "arrays": f"{ours['arrays'] / 1e6:.0f} MB",
        "dpdlp peak": f"{ours['peak'] / 1e6:.0f} MB",
        "peak / arrays": f"{ours['peak'] / ours['arrays']:.2f}",
        "HiGHS peak": f"{highs['peak'] / 1e6:.0f} MB",
        "dpdlp writes": f"{writing['seconds']:.2f} s",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nodes", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument("--step", nargs="+", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.step:
        print(json.dumps(STEPS[arguments.step[0]](*arguments.step[1:])))
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "pagerank.mps")
        measure(path, 100)  # compiles the kernels
        rows = [measure(path, nodes) for nodes in arguments.nodes]
    for cells in (rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)):
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
