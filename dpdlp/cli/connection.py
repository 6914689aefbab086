"""From the flags that say where to run, to a client."""

from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from dataclasses import fields
from typing import Any

from dpdlp.cli.signals import interrupt_once, on_stop_signals
from dpdlp.control.options import Options, parse_options
from dpdlp.errors import InputError


def given_options(arguments: Namespace) -> tuple[dict[str, Any], Options]:
    """The solver's options that were given as flags: as typed, and checked."""
    names = [option.name for option in fields(Options)]
    given = {name: getattr(arguments, name) for name in names if name in arguments}
    return given, parse_options(given)


def serve_if_slurm_worker(arguments: Namespace, options: Options) -> bool:
    """In all but the first task of `srun`, work for that one until it ends, and return True."""
    if not arguments.slurm:
        return False
    from dpdlp.cluster import slurm

    task = slurm.Task.from_environment()
    if task.rank == 0:
        return False
    with on_stop_signals(interrupt_once()):
        address = slurm.await_scheduler(task)
    with on_stop_signals(lambda: None):  # The first task needs this worker for the checkpoint.
        slurm.serve(task, address, options, getattr(arguments, "interface", None))
    return True


def connect(arguments: Namespace, options: Options) -> AbstractContextManager[Any]:
    """A context that gives a client, or None to run in this process."""
    if arguments.slurm:
        from dpdlp.cluster import slurm

        task = slurm.Task.from_environment()
        return slurm.lead(task, options, getattr(arguments, "interface", None))
    if "interface" in arguments:
        raise InputError("--interface needs --slurm")
    if "scheduler" in arguments or "scheduler_file" in arguments:
        from dpdlp.cluster.launch import running_cluster

        address, file = (getattr(arguments, name, None) for name in ("scheduler", "scheduler_file"))
        return running_cluster(address, file, options.workers or 1)
    if options.workers is not None:
        from dpdlp.cluster.launch import local_cluster

        return local_cluster(options.workers, options)
    return nullcontext()
