"""The clusters that the command starts or connects to."""

import json
import logging
import os
import signal
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from multiprocessing import active_children, resource_tracker
from typing import Any

import dask
from dask.system import CPU_COUNT
from dask.utils import parse_timedelta
from distributed import Client, LocalCluster

from dpdlp.control.config import patience
from dpdlp.control.options import Options
from dpdlp.errors import ClusterError, InputError
from dpdlp.support.log import logger, report_stage
from dpdlp.support.process import allow_connections


def cluster_config() -> dict[str, Any]:
    """Dask's settings for the clusters that dpdlp starts."""
    # The solver keeps to the memory limit by itself. Its shards are not Dask's to spill, so a
    # worker that Dask paused would never come back under the mark.
    settings: dict[str, Any] = {
        f"distributed.worker.memory.{mark}": False for mark in ("target", "spill", "pause")
    }
    if lifetime := dask.config.get("distributed.scheduler.worker-ttl"):
        settings["distributed.scheduler.worker-ttl"] = max(parse_timedelta(lifetime), patience())
    return settings


@contextmanager
def local_cluster(workers: int, options: Options) -> Iterator[Client]:
    """A client of `workers` new processes on the loopback interface, each with its own GPU or
    its share of the cores."""
    allow_connections(workers)
    settings: dict[str, Any] = {"n_workers": workers, "host": "127.0.0.1"}
    if options.memory_limit is not None:
        settings["memory_limit"] = 0
    if _uses_gpus(workers, options.device):
        from dask_cuda import LocalCUDACluster as kind
    else:
        kind = LocalCluster
        settings["threads_per_worker"] = options.threads or max(1, CPU_COUNT // workers)
        if workers > 1:  # They would all take the first GPU.
            settings["env"] = {"CUDA_VISIBLE_DEVICES": ""}
    with started_cluster(kind, **settings) as client:
        yield client


@contextmanager
def started_cluster(kind: Any, **settings: Any) -> Iterator[Client]:
    """A client of a new cluster of the class `kind`, which is like `LocalCluster`."""
    report_stage("starting workers")
    with dask.config.set(cluster_config()), ExitStack() as stack:
        stack.callback(_kill_children, sparing=set(active_children()))
        try:
            with shielding_children():
                cluster = kind(
                    silence_logs=logging.ERROR,
                    dashboard_address=None,
                    # Otherwise the scheduler takes port 8787 even with no dashboard.
                    scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                    **settings,
                )
                stack.callback(_close_quietly, cluster)
                client = Client(cluster, set_as_default=False)
                stack.callback(_close_quietly, client)
        except (OSError, RuntimeError) as error:
            raise ClusterError(f"the workers did not start: {error.__cause__ or error}") from error
        yield client


@contextmanager
def running_cluster(address: str | None, file: str | None, workers: int) -> Iterator[Client]:
    """A client of the scheduler at `address` or in `file`. The cluster is left running.

    The file, the scheduler and the first `workers` workers may each take Dask's connection
    time-out to appear, as they do when one script starts them all.
    """
    seconds = parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
    if file is not None:
        address = _address_in(file, seconds)
    if not address:
        raise InputError("the scheduler's address is empty")
    report_stage(f"connecting to {address}")
    try:
        client = Client(address, timeout=seconds, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"cannot use the scheduler address {address}: {error}") from None
    except (OSError, RuntimeError) as error:
        raise ClusterError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        if len(client.nthreads()) < workers:
            logger.info("waiting up to %g s for %d workers", seconds, workers)
            with suppress(TimeoutError):  # The solve then says how many there are.
                client.wait_for_workers(workers, timeout=seconds)
        yield client


@contextmanager
def shielding_children() -> Iterator[None]:
    """Make the threads and processes started in the block deaf to Ctrl-C, SIGTERM and SIGUSR1.

    A terminal or a batch system signals every process of a job, but the workers must live to
    hand over the best point and the checkpoint. They inherit the mask from birth, as do those
    that a nanny restarts, and they still exit when this process does, even by SIGKILL.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    stops = {signal.SIGINT, signal.SIGTERM, signal.SIGUSR1}
    before = signal.pthread_sigmask(signal.SIG_BLOCK, stops)
    try:
        resource_tracker.ensure_running()  # Its first start unblocks two of the signals.
        signal.pthread_sigmask(signal.SIG_BLOCK, stops)
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _kill_children(sparing: set[Any]) -> None:
    """If closing was cut short, Python would send SIGTERM as it exits, and wait for ever."""
    for child in set(active_children()) - sparing:
        child.kill()


@contextmanager
def shutting_down() -> Iterator[None]:
    """Drop Dask's complaints of the connections that a shutdown breaks."""
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with suppress(OSError):
            yield
    finally:
        logging.disable(before)


def _close_quietly(closable: Any) -> None:
    with shutting_down():
        closable.close()


def _address_in(file: str, seconds: float) -> str:
    deadline = time.monotonic() + seconds
    report_stage(f"waiting for {file}")
    while True:
        try:
            with open(os.path.expanduser(file), "rb") as opened:
                return str(json.load(opened)["address"])
        except OSError as error:
            reason = error.strerror
        except (ValueError, LookupError, TypeError):
            reason = "it holds no scheduler's address"
        if time.monotonic() > deadline:
            raise InputError(f"cannot use the scheduler file {file}: {reason}")
        time.sleep(0.1)


def _uses_gpus(workers: int, device: str) -> bool:
    if device == "cpu":
        return False
    if not (find_spec("dask_cuda") and find_spec("cupy")):
        if device == "gpu":
            raise InputError(
                "--device gpu needs CuPy and dask-cuda: install dpdlp with the extra cuda12 or "
                "cuda13, as in pip install '.[cuda12]' from its folder"
            )
        return False
    try:
        from dask_cuda.utils import get_n_gpus

        found = get_n_gpus()
    except Exception:  # NVML has an exception of its own for each thing that can be missing.
        found = 0
    if device == "gpu" and found < workers:
        raise InputError(f"--workers {workers} needs a GPU for each, but {found} are visible")
    return found >= workers
