"""A Dask cluster made of the tasks of one `srun`.

Every task runs one worker, so N tasks give N workers and a task's local id picks its GPU.
The first task also runs the scheduler and the solve, and leaves the scheduler's address in a
file in the working directory. The others exit with 0 when the scheduler goes, however it goes,
and so `srun` returns the first task's status.
"""

import asyncio
import logging
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Nanny
from distributed.system import MEMORY_LIMIT
from distributed.utils import get_ip, get_ip_interface

from dpdlp.cluster.launch import cluster_config, shielding_children, shutting_down, started_cluster
from dpdlp.control.config import patience
from dpdlp.control.options import Options
from dpdlp.errors import ClusterError, InputError
from dpdlp.files.atomic import atomic_file, check_writable_file
from dpdlp.files.folder import Folder
from dpdlp.support.log import logger
from dpdlp.support.process import allow_connections

# The rest is for the process that watches the worker, and for the scheduler.
_WORKER_SHARE_OF_MEMORY = 0.9
_FILES_PER_WORKER = 4  # that the scheduler keeps open


@dataclass(frozen=True)
class Task:
    """This process's place in the job step. `memory` is its share in bytes."""

    rank: int
    local_rank: int
    tasks: int
    nodes: int
    cores: int
    memory: int
    meeting_file: str

    @classmethod
    def from_environment(cls) -> "Task":
        variables = os.environ
        # A batch script has SLURM_PROCID and SLURM_NTASKS too, but only a step has these.
        if "SLURM_STEP_NUM_TASKS" not in variables or "SLURM_PROCID" not in variables:
            raise InputError("--slurm works only under srun, as in: srun dpdlp solve PATH --slurm")
        # As "4(x2),3": two nodes with four tasks and one with three.
        layout = re.sub(r"\(x\d+\)", "", variables["SLURM_STEP_TASKS_PER_NODE"])
        neighbours = max(map(int, layout.split(",")))
        on_node = int(variables.get("SLURM_CPUS_ON_NODE", CPU_COUNT))
        cores = int(variables.get("SLURM_CPUS_PER_TASK", max(1, on_node // neighbours)))
        megabytes = int(variables.get("SLURM_MEM_PER_CPU", 0)) * cores or (
            int(variables.get("SLURM_MEM_PER_NODE", 0)) // neighbours
        )
        run = ("SLURM_JOB_ID", "SLURM_RESTART_COUNT", "SLURM_STEP_ID")
        return cls(
            rank=int(variables["SLURM_PROCID"]),
            local_rank=int(variables["SLURM_LOCALID"]),
            tasks=int(variables["SLURM_STEP_NUM_TASKS"]),
            nodes=int(variables["SLURM_STEP_NUM_NODES"]),
            cores=min(cores, CPU_COUNT),
            memory=(megabytes << 20) or MEMORY_LIMIT // neighbours,
            meeting_file=f".dpdlp-scheduler-{'-'.join(variables.get(name, '0') for name in run)}",
        )

    def visible_gpus(self, allocated: str) -> str:
        """The node's `CUDA_VISIBLE_DEVICES`, turned so that this task's GPU is device 0.

        The others stay visible, as NCCL needs them to be for direct links.
        """
        gpus = allocated.split(",")
        first = self.local_rank % len(gpus)
        return ",".join(gpus[first:] + gpus[:first])


@contextmanager
def lead(task: Task, options: Options, interface: str | None) -> Iterator[Client]:
    """In the first task: a client of a new scheduler that every task's worker has joined."""
    _check_room(task)
    settings = _worker_settings(task, options, interface)
    settings["threads_per_worker"] = settings.pop("nthreads")
    settings["host"] = settings["host"] or get_ip()
    with started_cluster(LocalCluster, n_workers=1, **settings) as client:
        address = client.scheduler.address
        try:
            with atomic_file(task.meeting_file) as file:
                file.write(address.encode())
            client.wait_for_workers(task.tasks, timeout=patience())
        except TimeoutError:
            raise ClusterError(
                f"only {len(client.nthreads())} of {task.tasks} tasks joined in {patience():g} s; "
                "the nodes must share the working directory, and may need --interface"
            ) from None
        finally:
            Folder(task.meeting_file).remove()
        logger.info("SLURM: tasks %d, nodes %d, scheduler %s", task.tasks, task.nodes, address)
        try:
            yield client
        finally:
            _dismiss_workers(client)


def await_scheduler(task: Task) -> str:
    """In any other task: the address that the first one announces."""
    _check_room(task)
    folder, deadline = Folder("."), time.monotonic() + patience()
    # A listing is fresh on NFS, where a failed look-up of one name is cached.
    while task.meeting_file not in os.listdir():
        if time.monotonic() > deadline:
            raise ClusterError(
                f"task {task.rank} saw no {task.meeting_file} in {patience():g} s; "
                f"the nodes must share the working directory {folder.path}"
            )
        time.sleep(0.2)
    return folder.read(task.meeting_file).decode()


def serve(task: Task, address: str, options: Options, interface: str | None) -> None:
    """Run a worker, and restart it if it dies, until the scheduler at `address` goes."""
    settings = _worker_settings(task, options, interface)

    logging.getLogger("distributed").setLevel(logging.ERROR)

    async def work() -> None:
        async with Nanny(
            address, silence_logs=logging.ERROR, death_timeout=patience(), **settings
        ) as nanny:
            await nanny.finished()

    try:
        with dask.config.set(cluster_config()), shielding_children():
            asyncio.run(work())
    except (OSError, RuntimeError) as error:
        raise ClusterError(f"task {task.rank} could not join {address}: {error}") from error


def _check_room(task: Task) -> None:
    """Every task checks what the first one needs, so as to fail with it and not wait."""
    check_writable_file(task.meeting_file)
    needed = 64 + _FILES_PER_WORKER * task.tasks
    if (limit := allow_connections(task.tasks)) < needed:
        raise ClusterError(
            f"the scheduler of {task.tasks} tasks needs {needed} open files, but the hard limit "
            f"is {limit} (ulimit -Hn); have it raised, or start fewer tasks with more cores each"
        )


def _dismiss_workers(client: Client) -> None:
    """Workers would also leave when the scheduler does, but with tracebacks in the job's log."""
    with shutting_down():
        client.sync(
            client.scheduler.broadcast,
            msg={"op": "terminate"},
            nanny=True,
            on_error="ignore",
            callback_timeout=10,
        )


def _worker_settings(task: Task, options: Options, interface: str | None) -> dict[str, Any]:
    try:
        host = get_ip_interface(interface) if interface else None
    except ValueError as error:
        raise InputError(f"--interface: {error}") from None
    gpus = os.environ.get("CUDA_VISIBLE_DEVICES")
    return {
        "host": host or ("127.0.0.1" if task.nodes == 1 else None),
        "nthreads": options.threads or task.cores,
        "memory_limit": 0 if options.memory_limit else int(_WORKER_SHARE_OF_MEMORY * task.memory),
        "env": {"CUDA_VISIBLE_DEVICES": task.visible_gpus(gpus)} if gpus else {},
    }
