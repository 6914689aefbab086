"""`dpdlp solve`."""

from argparse import Namespace
from contextlib import ExitStack
from typing import Any

from dpdlp.cli.connection import connect, given_options, serve_if_slurm_worker
from dpdlp.cli.console import Exit, say, say_json, say_table
from dpdlp.cli.signals import on_stop_signals
from dpdlp.errors import Error, InputError
from dpdlp.result import Result, Status
from dpdlp.result.frames import largest

_EXITS = {
    Status.OPTIMAL: Exit.SUCCESS,
    Status.NUMERICAL_ERROR: Exit.FAILURE,
    Status.INFEASIBLE: Exit.NO_OPTIMUM,
    Status.UNBOUNDED: Exit.NO_OPTIMUM,
    Status.INFEASIBLE_OR_UNBOUNDED: Exit.NO_OPTIMUM,
    Status.TIME_LIMIT: Exit.LIMIT,
    Status.ITERATION_LIMIT: Exit.LIMIT,
    Status.INTERRUPTED: Exit.SIGNAL,
}


def run(arguments: Namespace) -> Exit:
    given, options = given_options(arguments)
    if "top" in arguments and (not isinstance(arguments.top, int) or arguments.top < 1):
        raise InputError(f"--top must be a whole number of at least 1, not {arguments.top}")
    if serve_if_slurm_worker(arguments, options):
        return Exit.SUCCESS
    with ExitStack() as signals, ExitStack() as cluster:
        client = None
        try:
            if "plot" in arguments:
                from dpdlp.result.plot import check_plot

                check_plot(arguments.plot, arguments.path, options.warm_start, options.output)
            from dpdlp.api import solve
            from dpdlp.control.stop import request_stop

            client = cluster.enter_context(connect(arguments, options))
            signals.enter_context(on_stop_signals(request_stop))
            result = solve(client, arguments.path, **given)
        except KeyboardInterrupt:
            result = Result(Status.INTERRUPTED)
        except Error as error:
            if error.result is None:
                raise
            _report(error.result, arguments)
            raise Error(str(error)) from None  # a failure of the output, and no bad input
        # The outcome is settled, and what is left is short.
        signals.enter_context(on_stop_signals(lambda: None))
        _report(result, arguments, client)
    return _EXITS[result.status]


def _report(result: Result, arguments: Namespace, client: Any = None) -> None:
    if arguments.json:
        from dpdlp.io.solution.fields import scalars_of

        record = scalars_of(result)
        if conflict := result._notes.conflict:
            record["conflict"] = conflict.record()
        if "top" in arguments:
            record["top"] = [{"name": n, "x": x} for n, x in _top(result, arguments.top, client)]
        say_json(record)
    else:
        say(repr(result))
        if "top" in arguments and (top := _top(result, arguments.top, client)):
            say("")
            say_table([("variable", "x"), *((str(name), f"{x:.10g}") for name, x in top)])
    if "plot" in arguments and (result.history or result.status != Status.INTERRUPTED):
        result.plot(arguments.plot)


def _top(result: Result, count: int, client: Any) -> list[tuple[Any, float]]:
    """The largest variables, by name or else by position, without a model's helper column."""
    from dpdlp.problem.names import DANGLING_SHARE

    if result.x is None or _EXITS[result.status] is Exit.NO_OPTIMUM:
        return []
    if result.status is Status.INTERRUPTED:  # the workers may be going too
        client = None
    top, names = largest(result.x, count + 1, client), result._names.get("column")
    if names is None:
        return [*top[:count]]
    # In rising order, as a store's names are read a chunk at a time.
    found = {position: names[position] for position, _ in sorted(top)}
    helper = len(names) - 1 if found.get(len(names) - 1) == DANGLING_SHARE else None
    return [(found[position], x) for position, x in top if position != helper][:count]
