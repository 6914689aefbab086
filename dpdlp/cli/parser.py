"""The command's arguments. Values are checked where the library checks them."""

import argparse
import difflib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from dpdlp import __version__
from dpdlp.cli.console import say
from dpdlp.control.options import CRITERIA, DEVICES, ENHANCEMENTS, METHODS
from dpdlp.errors import InputError

_PROBLEM = "an MPS or LP file, perhaps compressed, or a store (.zarr); a path or a URL"
_NEW_PROBLEM = "a store if it ends in .zarr, otherwise MPS, compressed if it ends in .gz or .zst"
_EXIT_STATUSES = """\
exit status: 0 optimal, 1 failure or numerical error, 2 bad input or usage,
3 infeasible or unbounded, 4 stopped by a limit, 5 stopped by a signal"""
_EXAMPLES = """\
examples:
  dpdlp generate pagerank --nodes 100000 web.zarr
  dpdlp solve web.zarr --workers 2 --tol 1e-8 --output ranks.npz
  dpdlp verify web.zarr ranks.npz"""


def parse_arguments(words: Sequence[str]) -> argparse.Namespace:
    """The arguments, without the flags that were not given. Bad usage is an `InputError`."""
    parser = _Parser(
        prog="dpdlp",
        description="Solve linear programs too large for one machine.",
        epilog=f"{_EXAMPLES}\n\n{_EXIT_STATUSES}",
    )
    parser.add_argument("--version", action="version", version=f"dpdlp {__version__}")
    parser.set_defaults(verbose=True, json=False, slurm=False, storage_options=None)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for add in (_solve, _generate, _convert, _info, _verify, _doctor, _compile):
        add(commands)
    return parser.parse_args(words)


class _Parser(argparse.ArgumentParser):
    """Reports bad usage in one line, with the nearest flag or command to a misspelt one."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(
            allow_abbrev=False,  # An abbreviation in a script would break when a flag is added.
            argument_default=argparse.SUPPRESS,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            **settings,
        )

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        # Done first, or the value of a misspelt flag would be blamed instead of the flag.
        flags = [flag for action in self._actions for flag in action.option_strings]
        commands = next((a.choices for a in self._actions if a.nargs == argparse.PARSER), None)
        for word in args:
            if word == "--" or (commands and word in commands):
                break
            if word.startswith("--") and (flag := word.partition("=")[0]) not in flags:
                self._unknown("option", flag, flags)
            if commands and not word.startswith("-"):
                self._unknown("command", word, list(commands))
        return super().parse_known_args(args, namespace)

    def print_help(self, file: Any = None) -> None:
        say(self.format_help().rstrip())

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def _unknown(self, kind: str, word: str, known: list[str]) -> NoReturn:
        plain = {name.lstrip("-"): name for name in known if len(name) > 2}
        typed = word.lstrip("-").lower()
        near = [name for name in plain if name.startswith(typed) or typed.startswith(name)]
        near = difflib.get_close_matches(typed, near or plain, n=1, cutoff=0 if near else 0.6)
        hint = f"; did you mean {plain[near[0]]}?" if near else ""
        self.error(f"unknown {kind} {word}{hint}")


def _number(text: str) -> int | float:
    """A whole number where it is one, so that 1e6 serves as a count."""
    for kind in (int, float):
        try:
            value = kind(text)
        except ValueError:
            continue
        return int(value) if isinstance(value, float) and value.is_integer() else value
    raise argparse.ArgumentTypeError(f"{text!r} is not a number")


def _settings(text: str) -> Any:
    """A JSON object, or that in a file. No message repeats it, as it may hold a secret."""
    try:
        return json.loads(text if text.lstrip().startswith("{") else Path(text).read_bytes())
    except (OSError, ValueError):
        raise argparse.ArgumentTypeError("give a JSON object, or a file that holds one") from None


def _command(commands: Any, name: str, summary: str, **settings: Any) -> Any:
    description = f"{summary[0].upper()}{summary[1:]}."
    parser = commands.add_parser(name, help=summary, description=description, **settings)
    parser.add_argument(
        "-q", "--quiet", dest="verbose", action="store_false", help="show only warnings and errors"
    )
    text = "fsspec's settings for URLs: a JSON object, or a file that holds one"
    parser.add_argument("--storage-options", type=_settings, metavar="JSON", help=text)
    return parser


def _value(group: Any, flag: str, metavar: str, text: str, **settings: Any) -> None:
    group.add_argument(flag, type=_number, metavar=metavar, help=text, **settings)


def _switch(group: Any, flag: str, text: str) -> None:
    group.add_argument(flag, action=argparse.BooleanOptionalAction, help=text)


def _json(group: Any) -> None:
    group.add_argument("--json", action="store_true", help="print one JSON object")


def _memory_limit(group: Any) -> None:
    group.add_argument("--memory-limit", metavar="SIZE", help="peak memory per process, as 4GB")


def _accuracy(group: Any, default: str) -> None:
    _value(group, "--tol", "TOL", f"relative tolerance (default: {default}1e-6)")
    _value(group, "--gap-tol", "TOL", f"a separate tolerance for the gap (default: {default}--tol)")
    text = f"l2 is the papers' test; safe adds each row and column (default: {default}safe)"
    group.add_argument("--criterion", metavar="|".join(CRITERIA), help=text)


def _cluster(parser: Any, *, devices: bool = True) -> Any:
    group = parser.add_argument_group("where to run (default: in this process)")
    _value(group, "--workers", "N", "start N local workers, or use N of a scheduler's")
    place = group.add_mutually_exclusive_group()
    place.add_argument("--scheduler", metavar="ADDRESS", help="use a running Dask cluster")
    place.add_argument("--scheduler-file", metavar="FILE", help="the same, found through its file")
    place.add_argument("--slurm", action="store_true", help="under srun, make each task a worker")
    group.add_argument("--interface", metavar="NAME", help="the network for --slurm, as ib0")
    if devices:
        text = "auto uses GPUs if every worker has one"
        group.add_argument("--device", metavar="|".join(DEVICES), help=text)
    return group


def _solve(commands: Any) -> None:
    parser = _command(
        commands, "solve", "solve a problem", usage="%(prog)s PATH [options]", epilog=_EXIT_STATUSES
    )
    parser.add_argument("path", metavar="PATH", help=_PROBLEM)

    group = parser.add_argument_group("results")
    group.add_argument("-o", "--output", metavar="FILE", help="write to .npz, .csv or .zarr")
    _value(group, "--top", "N", "also print the N largest variables, by name")
    group.add_argument("--plot", metavar="FILE", help="draw the errors in a .png, .svg or .pdf")
    _json(group)
    _switch(group, "--verbose", "show progress on standard error (default: on)")

    group = parser.add_argument_group("accuracy and limits")
    _accuracy(group, "")
    _value(group, "--time-limit", "SECONDS", "stop with the best point; loading counts too")
    _value(group, "--iteration-limit", "N", "stop with the best point")

    group = _cluster(parser)
    _value(group, "--threads", "N", "CPU threads per worker (default: its share of the cores)")
    _memory_limit(group)

    group = parser.add_argument_group("starting and resuming")
    group.add_argument("--warm-start", metavar="FILE", help="start from a solution file")
    group.add_argument("--checkpoint", metavar="FOLDER", help="save the state, and resume from it")
    _value(group, "--checkpoint-interval", "SECONDS", "0 is every round (default: 300)")

    group = parser.add_argument_group("method")
    group.add_argument("--method", metavar="NAME", help=f"{', '.join(METHODS)} (default: auto)")
    _switch(group, "--presolve", "force or forbid presolve (default: where it is likely to pay)")
    _switch(group, "--polish", "polish feasibility; suits a loose --gap-tol")
    _switch(group, "--crossover", "go on to a vertex and its basis")
    text = "learn the scaling during the solve, perhaps at a given rate"
    _value(group, "--online-preconditioning", "RATE", text, nargs="?", const=True)
    _value(group, "--reflection", "WEIGHT", "from 0 to 1, for --method halpern")
    group.add_argument(
        "--disable",
        metavar="LIST",
        action="extend",
        type=lambda text: text.replace("-", "_").split(","),
        help=f"switch off any of {', '.join(ENHANCEMENTS)}, separated by commas",
    )


def _generate(commands: Any) -> None:
    parser = _command(commands, "generate", "write a model problem of any size")
    models = parser.add_subparsers(dest="model", metavar="MODEL", required=True)

    pagerank = _command(models, "pagerank", "the PageRank of a random graph, or of your own")
    graph = pagerank.add_mutually_exclusive_group(required=True)
    _value(graph, "--nodes", "N", "the size of a random Barabasi-Albert graph")
    text = "your own edges: a text or Parquet file, a folder of them, or a quoted pattern"
    graph.add_argument("--edge-list", metavar="PATH", help=text)
    for end in ("source", "target"):
        pagerank.add_argument(
            f"--{end}",
            metavar="COLUMN",
            type=lambda word: int(word) if word.isdecimal() else word,
            help=f"the heading of the edges' {end}s, or their position from 0",
        )
    text = "the weights' heading, or 3 for the third field (default: each edge counts once)"
    pagerank.add_argument("--weight", metavar="COLUMN", help=text)
    text = "make each edge a link both ways"
    pagerank.add_argument("--undirected", action="store_true", help=text)
    text = "whether a text file begins with headings (default: work it out)"
    pagerank.add_argument("--header", action=argparse.BooleanOptionalAction, help=text)
    text = "what parts the fields, such as ',' or tab (default: work it out)"
    pagerank.add_argument("--separator", metavar="TEXT", help=text)
    text = "what begins a comment, such as '#' (default: work it out)"
    pagerank.add_argument("--comments", metavar="TEXT", help=text)
    text = "read every line as an edge, even if it begins with # or %%"
    pagerank.add_argument("--no-comments", dest="comments", action="store_false", help=text)
    text = "a CSV file of nodes, and the weight of a jump to each (default: all alike)"
    pagerank.add_argument("--personalization", metavar="FILE", help=text)
    _value(pagerank, "--edges-per-node", "N", "for a random graph (default: 3)")
    _value(pagerank, "--damping", "D", "the chance of following a link (default: 0.99)")
    _cluster(pagerank, devices=False)

    marketing = _command(
        models, "marketing", "offers to customers, with volume and fairness limits"
    )
    _value(marketing, "--customers", "N", "the number of customers", required=True)
    _value(marketing, "--actions", "N", "the kinds of offer (default: 5)")
    _value(marketing, "--segments", "N", "the groups to treat fairly (default: 6)")

    inventory = _command(models, "inventory", "production that is robust to uncertain demand")
    _value(inventory, "--periods", "N", "the length of the plan (default: 24)")
    _value(inventory, "--factories", "N", "the number of factories (default: 3)")

    transport = _command(models, "transport", "the cheapest way from supplies to demands")
    _value(transport, "--sources", "N", "the number of places with a supply", required=True)
    _value(transport, "--sinks", "N", "the number of places with a demand", required=True)

    for model in (pagerank, marketing, transport):
        _value(model, "--seed", "N", "for the random data (default: 0)")
    for model in (pagerank, marketing, inventory, transport):
        model.add_argument("out", metavar="OUT", help=_NEW_PROBLEM)


def _convert(commands: Any) -> None:
    parser = _command(commands, "convert", "convert between MPS and a store, in bounded memory")
    parser.add_argument("path", metavar="IN", help=_PROBLEM)
    parser.add_argument("out", metavar="OUT", help=_NEW_PROBLEM)
    _memory_limit(parser)


def _info(commands: Any) -> None:
    parser = _command(commands, "info", "show sizes, coefficient ranges and memory per worker")
    parser.add_argument("path", metavar="PATH", help=_PROBLEM)
    _value(parser, "--workers", "N", "give the memory for N workers (default: several counts)")
    text = "whose memory; auto is a GPU's if one is here"
    parser.add_argument("--device", metavar="|".join(DEVICES), help=text)
    _json(parser)


def _verify(commands: Any) -> None:
    parser = _command(
        commands,
        "verify",
        "recompute a solution's errors from the problem",
        epilog="exit status: 0 the claim holds, 1 it does not, 2 bad input or usage",
    )
    parser.add_argument("path", metavar="PATH", help=_PROBLEM)
    parser.add_argument("solution", metavar="SOLUTION", help="a .npz, .csv or .zarr solution")
    _accuracy(parser, "as recorded in the solution, or ")
    _json(parser)
    _memory_limit(_cluster(parser, devices=False))


def _doctor(commands: Any) -> None:
    parser = _command(
        commands,
        "doctor",
        "check the installation, devices and links between workers",
        epilog="exit status: 0 every check passed, 1 one failed, 2 bad usage",
    )
    _json(parser)
    _cluster(parser)


def _compile(commands: Any) -> None:
    _command(commands, "compile", "compile for this model of CPU now, so that no solve has to")
