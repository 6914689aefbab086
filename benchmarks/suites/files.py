"""Reading and converting files, each in a new process, and the command's start-up."""

import compileall
import subprocess
import sys
from functools import partial
from pathlib import Path

import dpdlp
from benchmarks.harness import (
    ROOT,
    Bench,
    apart,
    as_lp,
    in_turns,
    peak_megabytes,
    timed,
    warm_apart,
)
from benchmarks.solvers import highs_holding


def write_with_highs(path: Path, nodes: int) -> None:
    highs_holding(as_lp(dpdlp.models.pagerank(nodes))).writeModel(str(path))


def read_with_dpdlp(path: Path) -> tuple[float, float, float]:
    """Seconds, the megabytes of the problem's arrays, and those of the peak."""
    dpdlp.read(path.with_stem("tiny"))  # imports the reader
    problem, seconds = timed(dpdlp.read, path)
    arrays = problem.A.data, problem.A.indices, problem.A.indptr, problem.c
    bounds = problem.row_lower, problem.row_upper, problem.lower, problem.upper
    return seconds, sum(array.nbytes for array in arrays + bounds) / 1e6, peak_megabytes()


def read_with_highs(path: Path) -> float:
    import highspy

    highs = highspy.Highs()
    highs.silent()
    status, seconds = timed(highs.readModel, str(path))
    if status == highspy.HighsStatus.kError:
        raise RuntimeError(f"HiGHS cannot read {path}")
    return seconds


def reading(bench: Bench) -> None:
    """Reading MPS and LP files, beside HiGHS."""

    def row(kind: str, nodes: int) -> list[str]:
        path = bench.work / f"pagerank.{kind.lower()}"
        write_with_highs(path.with_stem("tiny"), 100)
        write_with_highs(path, nodes)
        ours, arrays, peak = warm_apart(partial(read_with_dpdlp, path))
        theirs = apart(read_with_highs, path)
        file = f"{path.stat().st_size / 1e6:.0f} MB of {kind}"
        times = f"{ours:.2f} s", f"{theirs:.2f} s", f"{theirs / ours:.1f}"
        return [f"{nodes:,}", file, *times, f"{arrays:.0f} MB", f"{peak:.0f} MB"]

    cases = bench.size(
        [("MPS", 10**5), ("MPS", 10**6), ("LP", 450_000)], [("MPS", 1000), ("LP", 1000)]
    )
    header = "nodes | file | dpdlp | HiGHS | speed-up | the problem's arrays | dpdlp's peak"
    bench.table(header, (row(*case) for case in cases))


def convert(source: Path, target: Path) -> str:
    from dpdlp.cli import main

    status, seconds = timed(main, ["convert", str(source), str(target)])
    if status:
        raise RuntimeError(f"dpdlp convert ended with status {status}")
    return f"{seconds:.1f} s, {peak_megabytes():.0f} MB"


def converting(bench: Bench) -> None:
    """Time and peak of `dpdlp convert` as the nonzeros grow tenfold. It needs 5 GB of disk."""
    nodes, mps = bench.size(200_000, 300), bench.work / "problem.mps"

    def row(edges_per_node: int) -> list[str]:
        store = bench.store("pagerank", nodes, edges_per_node=edges_per_node)
        nonzeros = 2 * edges_per_node * (nodes - edges_per_node) + 2 * nodes
        ways = partial(convert, store, mps), partial(convert, mps, store)
        return [f"{nonzeros:,}", *map(warm_apart, ways)]

    bench.table("nonzeros | store to MPS | MPS to store", map(row, bench.size([10, 109], [10])))


def startup(bench: Bench) -> None:
    """`dpdlp solve` of a tiny file, beside the imports that it cannot avoid."""
    compileall.compile_dir(Path(dpdlp.__file__).parent, quiet=1)  # as pip does on installing
    solve = ["-m", "dpdlp", "solve", ROOT / "tests/cases/plain.mps", "--device", bench.device]

    def seconds(arguments: list) -> float:
        command = [sys.executable, *arguments]
        return timed(subprocess.run, command, capture_output=True, check=True)[1]

    seconds(solve)  # compiles the kernels
    measures = [partial(seconds, solve), partial(seconds, ["-c", "import numba, scipy.sparse"])]
    row = [f"{median:.2f} s" for median in in_turns(measures, bench.size(7, 1))]
    bench.table("`dpdlp solve` of a tiny file | importing Numba and SciPy", [row])
