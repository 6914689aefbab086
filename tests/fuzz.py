"""Mutates valid files against our parsers, with Numba's bounds checks on.

    python -m tests.fuzz --seconds 600 [--seed 0]

A file must give a result or an `InputError`. Any other outcome is printed, its file is kept in
`build/fuzz`, and the exit status is 1.
"""

import argparse
import bz2
import gzip
import logging
import lzma
import os
import random
import re
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

import zstandard

import dpdlp

TESTS = Path(__file__).parent
OUTPUT = TESTS.parent / "build" / "fuzz"
WORDS = [
    *b"NAME ROWS COLUMNS RHS RANGES BOUNDS ENDATA OBJSENSE OBJNAME LAZYCONS SOS MAX".split(),
    *b"N L G E UP LO FX FR MI PL BV LI UI SC 'MARKER' 'INTORG' 'INTEND' cost need cap x y".split(),
    *b"Minimize max st Bounds free gen Binaries semi End <= >= = => + : [ ] x[0,1] ^2 /2".split(),
    *(b"Subject To", b"Lazy Constraints", b"\xc2\xa0", b"1 <= ", b"2x", b"a-b"),
    *b"0 -0 -1 1e20 -1e30 1e308 -1e308 1e-320 1e999 inf -inf nan 1,5 1e . - 1d5".split(),
    *b'$ * $x *x # % , ; " \\ { } \xff \xc3\xb6 \xef\xbb\xbf \xe2\x80\xa8 \x00 \x1a \x1b'.split(),
    *(b"", b"\t", b"\r", b"\n", b" " * 9, b"9" * 19, b"9" * 5000, b"0." + b"0" * 400 + b"1"),
]
EDGE_LISTS = [
    b"# a graph\n# FromNodeId\tToNodeId\n0\t1\n1\t2\n2\t0\n2\t3\n10\t2\n",
    b'source,target,weight\nann,bob,1\nbob,"c, d",2\n"c, d",ann,0.5\n',
    b"Links\nfrom;to\n1;2\n2;3\n3;1\n",
    b"1 2 {'weight': 3}\n2 3 {'weight': 0.5}\n3 1 {'weight': 0}\n",
    b"1;2;0,5\n2;3;12\n3;1;2,25\n",
    b',to,from,note\n0,#a,b,"two\nlines"\n1,b,#a,\n2,b,c,x # y\n',
]
JUMPS = [b'node,weight\nann,1\n"c, d",0.5\n7,2\n', b"ann;1,5\nbob;2\n"]


def mutate(data: bytes, donors: list[bytes], chance: random.Random) -> bytes:
    """One change: to a word, to the lines, or to a few bytes."""
    kind = chance.random()
    if kind < 0.45:
        parts = re.split(rb"([\s,;]+)", data)
        place, word = chance.randrange(len(parts)), chance.choice(chance.choice((WORDS, parts)))
        parts[place] = chance.choice((word, word, parts[place] + word, parts[place] + b" " + word))
        return b"".join(parts)
    if kind < 0.85:
        lines, donor = data.split(b"\n"), chance.choice((data, *donors[:2])).split(b"\n")
        place, taken = chance.randrange(len(lines)), chance.randrange(len(donor))
        lines[place : place + chance.randrange(2)] = donor[taken : taken + chance.randrange(4)]
        return b"\n".join(lines)
    place = chance.randrange(len(data) + 1)
    rest = data[place + chance.choice((0, 1, 1, 8, len(data))) :]
    return data[:place] + chance.randbytes(chance.randrange(3)) + rest


def disguise(data: bytes, chance: random.Random) -> bytes:
    """Now and then, another encoding or a compression, which may be damaged in turn."""
    if chance.random() < 0.9:
        return data
    if chance.random() < 0.5:
        data = data.decode("latin-1").encode(chance.choice(("utf-16", "utf-16-be", "utf-32")))
    quick_xz = lambda plain: lzma.compress(plain, preset=0)  # noqa: E731
    data = chance.choice((bytes, gzip.compress, bz2.compress, quick_xz, zstandard.compress))(data)
    return mutate(data, [], chance) if chance.random() < 0.5 else data


def check_mps(path: Path, chance: random.Random) -> None:
    """What is read must be a valid problem, and survive being written."""
    from dpdlp.io.mps import read_mps
    from tests.problems import VECTORS, assert_same

    problem = read_mps(path, chunk_bytes=chance.choice((1, 50, 4096, 4096)))
    arguments = (*VECTORS, "A", "offset", "maximize", "row_names", "column_names")
    try:
        checked = dpdlp.Problem(**{name: getattr(problem, name) for name in arguments})
    except dpdlp.InputError as error:
        raise AssertionError("the reader made an invalid problem") from error
    assert_same(problem, checked)
    if chance.random() < 0.2:
        dpdlp.write(problem, path.with_name("written.mps"))
        again = dpdlp.read(path.with_name("written.mps"))
        again.row_lower, again.row_upper = problem.row_lower, problem.row_upper  # RANGES rounds
        assert_same(again, problem)


def check_lp(path: Path, chance: random.Random) -> None:
    """Neither the problem nor a refusal may depend on where the chunks end."""
    from dpdlp.io.lp.reader import read_lp
    from tests.problems import assert_same

    try:
        problem = read_lp(path)
    except dpdlp.InputError:
        read_lp(path, chunk_bytes=chance.choice((1, 50)))
        raise AssertionError("small chunks hid an error") from None
    try:
        assert_same(read_lp(path, chunk_bytes=chance.choice((1, 50))), problem)
    except dpdlp.InputError as error:
        raise AssertionError("small chunks made an error") from error


def check_edge_list(path: Path, chance: random.Random) -> None:
    options = [{"header": True}, {"comments": False}, {"separator": ","}, {"undirected": True}]
    options += [{"source": 1, "target": 0}, {"source": "source"}, *[{}] * 6]
    weight = chance.choice((None, None, True, "weight"))
    assert_ranks_exist(path, weight=weight, **chance.choice(options))


def check_personalization(path: Path, chance: random.Random) -> None:
    path.with_name("graph.csv").write_bytes(EDGE_LISTS[1] + b"bob,7,1\n")
    assert_ranks_exist(path.with_name("graph.csv"), personalization=path)


def assert_ranks_exist(path: Path, **arguments) -> None:
    """Whatever graph is read, its ranks are a distribution."""
    problem = dpdlp.models.pagerank_from_edges(path, damping=0.1, **arguments)
    ranks = dpdlp.models.power_iteration(problem)[: problem.A[[-1]].nnz]
    assert ranks.min() >= 0 and abs(ranks.sum() - 1) < 1e-6


def check_solution(path: Path, chance: random.Random) -> None:
    from dpdlp.io.formats import open_source
    from dpdlp.io.solution.formats import open_solution

    if chance.random() < 0.5:
        dpdlp.read_solution(path)
    else:
        open_solution(path, open_source(TESTS / "cases" / "plain.mps"))


def targets(folder: Path) -> list:
    """For each parser: the file name that selects it, its check, and valid files to start from."""
    plain = TESTS / "cases" / "plain.mps"
    dpdlp.write(TESTS / "io" / "mps" / "fixed.mps", folder / "renamed.mps")
    dpdlp.solve(None, plain, output=folder / "solved.csv")
    problems = [*sorted(TESTS.rglob("*.mps")), folder / "renamed.mps"]
    lp_files = [file.read_bytes() for file in sorted(TESTS.rglob("*.lp"))]
    lp_files += [b"\\" + b" " * 500 + b"\n" + text for text in lp_files]  # past the first chunk
    solutions = [(folder / "solved.csv").read_bytes(), b"A start\nname;value\nx;4,0\ny;6,5\n"]
    return [
        *[("problem.mps", check_mps, [file.read_bytes() for file in problems])] * 3,
        *[("problem.lp", check_lp, lp_files)] * 3,
        ("edges.txt", check_edge_list, EDGE_LISTS),
        ("jumps.csv", check_personalization, JUMPS),
        ("solution.csv", check_solution, solutions),
    ]


def fuzz(folder: Path, seconds: float, seed: int) -> int:
    """Print a tally of the outcomes, and return the number of distinct faults."""
    chance, parsers = random.Random(seed), targets(folder)
    tally, faults = Counter(), set()
    warnings.simplefilter("error", RuntimeWarning)
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        name, check, samples = chance.choice(parsers)
        data = chance.choice(samples)
        for _ in range(chance.choice((1, 1, 2, 3, 8))):
            data = mutate(data, chance.sample(samples, 2), chance)
        path = folder / name
        path.write_bytes(disguise(data, chance))
        try:
            try:
                check(path, chance)
                tally[name, "read"] += 1
            except dpdlp.InputError as error:
                assert str(error).isprintable(), "the message holds a control character"
                tally[name, "refused"] += 1
        except Exception as error:
            tally[name, "faults"] += 1
            origin = traceback.extract_tb(error.__traceback__)[-1]
            if (fault := (name, origin.filename, origin.lineno)) not in faults:
                faults.add(fault)
                kept = OUTPUT / f"{seed}-{len(faults)}-{name}"
                kept.write_bytes(path.read_bytes())
                print(f"{kept}:\n{traceback.format_exc()}", flush=True)
    for (name, outcome), count in sorted(tally.items()):
        print(f"{name}: {count:,} {outcome}")
    return len(faults)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    # Numba reads both when it is first imported, and its cache does not record the first.
    assert "numba" not in sys.modules
    os.environ.update(NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=str(OUTPUT / "numba"))
    OUTPUT.mkdir(parents=True, exist_ok=True)
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(1 if fuzz(Path(folder), arguments.seconds, arguments.seed) else 0)


if __name__ == "__main__":
    main()
