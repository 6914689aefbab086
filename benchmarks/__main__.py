"""Run benchmark suites, print their tables as Markdown, and save them."""

import argparse
import pkgutil
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from pathlib import Path

from benchmarks.harness import BUILD, Bench, apart

# Each suite's module, which is imported only when needed, so that a broken one stops no other.
USUAL = {
    "lps": "peers",
    "graphs": "peers",
    "netlib": "counts",
    "parallel": "scaling",
    "memory": "scaling",
    "reading": "files",
    "transport": "peers",
    "startup": "files",
    "teleport": "peers",
}
LONG = {
    "presolve": "peers",
    "generated": "peers",
    "transport-hpr": "peers",
    "netlib-peers": "counts",
    "methods": "counts",
    "online": "counts",
    "ablation": "counts",
    "streaming": "scaling",
    "billions": "scaling",
    "converting": "files",
    "costs": "resolving",
    "bounds": "resolving",
    "far-client": "cluster",
    "traffic": "cluster",
    "links": "links",
    "graph-build": "cluster",
    "gpu-model": "gpu_model",
    "release": "release",
}
SUITES = USUAL | LONG


def find(name: str) -> Callable[[Bench], None]:
    return pkgutil.resolve_name(f"benchmarks.suites.{SUITES[name]}:{name.replace('-', '_')}")


def parser() -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = made.add_argument
    add("suites", nargs="*", metavar="SUITE", help="by default, all but the long ones")
    add("--list", action="store_true", help="describe the suites")
    add("--long", action="store_true", help="run the long suites, which take hours")
    add("--quick", action="store_true", help="a smoke test at toy size, by default of every suite")
    add("--device", choices=["cpu", "gpu"], default="cpu")
    add(
        "--time-limit",
        type=float,
        help="seconds for each solver in a race; each suite has a default",
    )
    add("--jobs", type=int, default=2, help="one-thread solves that run side by side (2)")
    add("--output", type=Path, help="the folder for tables and scratch files (build/benchmarks)")
    add("--release", type=Path, help="the folder with the `dpdlp` that `release` compares with")
    add("--memory-bandwidth", type=float, default=2000, help="GB/s that gpu-model assumes (2000)")
    add("--link-bandwidth", type=float, default=25, help="the same on a link, each way (25)")
    return made


def passes(name: str, output: Path, settings: dict) -> bool:
    """Run a suite in a process of its own, and say whether it came to its end."""
    report, began = output / f"{name}.md", time.perf_counter()
    report.write_text("")
    with tempfile.TemporaryDirectory(dir=output) as work:
        bench = Bench(report, Path(work), **settings)
        bench.say(f"\n## {name}")
        try:
            apart(find(name), bench)
        except Exception:
            bench.say(f"\nThe suite failed:\n\n```\n{traceback.format_exc()}```")
            return False
    bench.say(f"\nThe suite took {time.perf_counter() - began:,.0f} s.")
    return True


def main() -> int:
    settings = vars(parser().parse_args())
    names, is_long, output = (settings.pop(key) for key in ("suites", "long", "output"))
    if settings.pop("list"):
        for name in SUITES:
            print(f"{name:14}{'long' * (name in LONG):6}{find(name).__doc__.splitlines()[0]}")
        return 0
    if unknown := [name for name in names if name not in SUITES]:
        parser().error(f"no such suite: {', '.join(unknown)}; see --list")
    names = [*names, *LONG] if is_long else names or (SUITES if settings["quick"] else USUAL)
    output = output or BUILD / ("benchmarks-quick" if settings["quick"] else "benchmarks")
    output.mkdir(parents=True, exist_ok=True)
    failed = [name for name in dict.fromkeys(names) if not passes(name, output, settings)]
    print(f"\nThe tables are in {output}.")
    if failed:
        print(f"These suites failed: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
