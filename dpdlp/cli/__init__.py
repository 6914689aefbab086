"""The `dpdlp` command. Each subcommand imports what it needs when it runs, to start quickly."""

import gc
import logging
import sys
from collections.abc import Sequence
from importlib import import_module

from dpdlp.cli.console import Exit, complain
from dpdlp.cli.parser import parse_arguments
from dpdlp.cli.signals import interrupt_once, on_stop_signals
from dpdlp.driver.display import progress_display
from dpdlp.errors import Error, InputError
from dpdlp.files.remote import using_storage

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, by default on the process's own arguments, and return its exit status."""
    if arguments is not None:
        return _run(arguments)
    # Importing Numba and SciPy makes some 10⁵ objects that live to the end. Searching them for
    # garbage, as they appear and again at exit, takes longer than solving a small LP.
    # Under a memory limit, though, arrays that are garbage cannot be left waiting.
    if not any(word.startswith("--memory-limit") for word in sys.argv):
        gc.set_threshold(100_000)
    try:
        return _run(sys.argv[1:])
    finally:
        gc.freeze()


def _run(words: Sequence[str]) -> int:
    try:
        with on_stop_signals(interrupt_once()):
            arguments = parse_arguments(words)
            level = logging.INFO if arguments.verbose else logging.WARN
            with progress_display(True, level=level), using_storage(arguments.storage_options):
                return int(import_module(f"dpdlp.cli.{arguments.command}").run(arguments))
    except SystemExit as finished:  # --help and --version
        return int(finished.code or 0)
    except KeyboardInterrupt:
        complain("interrupted")
        return Exit.SIGNAL
    except BrokenPipeError:
        return Exit.FAILURE
    except MemoryError:
        complain("error: out of memory; a store (dpdlp convert) can be solved under --memory-limit")
        return Exit.FAILURE
    except (Error, OSError) as error:
        complain(f"error: {error}")
        return Exit.BAD_INPUT if isinstance(error, InputError) else Exit.FAILURE
