"""Netlib and the MIPLIB 3 relaxations: solved, iterations and seconds, beside the peers."""

import statistics
import time

import common
import peers
from common import ITERATIONS, shifted_mean

import dpdlp

SOLVERS = ["dpdlp", "OR-Tools PDLP", "HiGHS pdlp", "HiGHS hipdlp", "HiGHS simplex"]
REPEAT_BELOW = 120  # seconds for a pass over both libraries


def measure(solver: str, device: str) -> list[object]:
    listed = common.public_lps("netlib", "miplib3")
    paths = [common.lp_folder() / row["file"] for row in listed]
    problems = [dpdlp.read(path) for path in paths]
    # A second thread slows OR-Tools down on problems this small.
    limits = peers.Limits(iterations=ITERATIONS, threads=1 if "OR" in solver else 2, device=device)
    peers.SOLVERS[solver](problems[0], limits)  # loads compiled code
    started, passes = time.perf_counter(), []
    while len(passes) < 3:
        passes.append([peers.SOLVERS[solver](problem, limits) for problem in problems])
        if len(passes) == 1 and time.perf_counter() - started > REPEAT_BELOW:
            break
    seconds = [statistics.median(a.seconds for a in runs) for runs in zip(*passes, strict=True)]
    row: list[object] = [solver]
    for library in ("netlib", "miplib3"):
        own = [(p, a) for p, a in zip(paths, passes[0], strict=True) if p.parent.name == library]
        errors = [common.referee_error(common.referee().read(p), a.x, a.y) for p, a in own]
        finished = [answer.is_finished for _, answer in own]
        accepted = sum(f and common.is_accepted(e) for f, e in zip(finished, errors, strict=True))
        counts = [a.iterations if a.is_finished else ITERATIONS for _, a in own]
        row += [f"{accepted} ({sum(finished)})", f"{shifted_mean(counts, 10):,.0f}"]
    return [*row, f"{shifted_mean(seconds, 0.1):.3f}", len(passes)]


if __name__ == "__main__":
    arguments = common.parse_arguments(__doc__, SOLVERS)
    common.print_table(
        ["solver", "Netlib solved", "SGM10", "MIPLIB solved", "SGM10", "SGM seconds", "passes"],
        (common.in_new_process(measure, solver, arguments.device) for solver in arguments.parts),
    )
