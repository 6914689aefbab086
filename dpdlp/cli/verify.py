"""`dpdlp verify`."""

from argparse import Namespace

from dpdlp.cli.connection import connect, given_options, serve_if_slurm_worker
from dpdlp.cli.console import Exit, say_json, say_table
from dpdlp.control.options import parse_options
from dpdlp.io.solution.formats import recorded_options
from dpdlp.verify import verify


def run(arguments: Namespace) -> Exit:
    given, options = given_options(arguments)
    if serve_if_slurm_worker(arguments, options):
        return Exit.SUCCESS
    options = parse_options(recorded_options(arguments.solution) | given)
    gap_tol = options.gap_tol or options.tol
    test = {"tol": options.tol, "gap_tol": gap_tol, "criterion": options.criterion}
    with connect(arguments, options) as client:
        verdict = verify(
            client,
            arguments.path,
            arguments.solution,
            memory_limit=options.memory_limit,
            workers=options.workers,
            **test,
        )
    if arguments.json:
        say_json({"claim": verdict.claim, "holds": verdict.holds, **test, "errors": verdict.errors})
    else:
        say_table(
            [
                ("claim", verdict.claim),
                *((name, f"{error:.2e}") for name, error in verdict.errors.items()),
                ("test", ", ".join(f"{name} {value}" for name, value in test.items())),
                ("verdict", "holds" if verdict.holds else "FAILS"),
            ]
        )
    return Exit.SUCCESS if verdict.holds else Exit.FAILURE
