"""One job at a time in a folder, on a file system with or without locks.

A job announces itself in a file of its own, looks for the files of others, and rewrites its file
every few seconds for as long as it lives.
"""

import json
import os
import random
import re
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from dpdlp.errors import Error, InputError
from dpdlp.files.folder import Folder
from dpdlp.support.log import printable, report_stage

LEASE_FILE = re.compile(r"in-use-[0-9a-f]{12}\.json")
_LOCAL_BEAT, _REMOTE_BEAT = 2.0, 5.0  # seconds; an object store charges for each request
_MISSED_BEATS = 4
_LONG_AGO = 120.0  # seconds, which is more than two machines' clocks differ

_held: set[str] = set()


class LeaseLost(Error):
    """This job was silent for so long that another took it for dead."""


class Lease:
    """The right to write in `folder`, from `take` to `release`."""

    def __init__(self, folder: Folder, label: str) -> None:
        self._folder, self._label = folder, label
        self._name = f"in-use-{os.urandom(6).hex()}.json"
        self._beat = _REMOTE_BEAT if folder.remote else _LOCAL_BEAT
        self._released, self._writing = threading.Event(), threading.Lock()
        self._dead: set[str] = set()

    def take(self) -> None:
        """Raise an `InputError` if a living job holds the folder, and else become its holder."""
        _held.add(self._name)
        while True:
            for name in self._others(self._folder.listing()):
                self._refuse_if_alive(name)
                self._dead.add(name)
                self._folder.delete(name)
            self._announce()
            if not self._others(self._folder.listing()):
                break
            self._folder.delete(self._name)  # two came at once, so let chance decide
            time.sleep(random.SystemRandom().random() / 2)
        threading.Thread(target=self._keep, name="dpdlp-lease", daemon=True).start()

    def confirm(self, listing: dict[str, Any]) -> None:
        """Raise `LeaseLost` if the folder's entries show that it has another holder."""
        if self._name not in listing and self._others(listing):
            raise LeaseLost(f"another job has taken over {self._label}")

    def release(self) -> None:
        with self._writing:
            self._released.set()
        _held.discard(self._name)
        if not self._folder.delete(self._name):  # it would keep others out while this process lives
            self._folder.delete(self._name)

    def _others(self, listing: dict[str, Any]) -> set[str]:
        return set(filter(LEASE_FILE.fullmatch, listing)) - {self._name} - self._dead

    def _announce(self) -> None:
        self._folder.write(self._name, json.dumps(_this_process() | {"time": time.time()}).encode())

    def _keep(self) -> None:
        while not self._released.wait(self._beat):
            with self._writing, suppress(OSError, Error):
                if not self._released.is_set():
                    self.confirm(self._folder.listing())
                    self._announce()

    def _refuse_if_alive(self, name: str) -> None:
        first, holder = self._read(name), {}
        is_alive = False if first is None else None
        with suppress(ValueError, TypeError, LookupError, RecursionError):  # it is being rewritten
            holder = dict(json.loads(first or b""))
            is_alive = _is_alive(holder, name)
        began, patience = time.monotonic(), _MISSED_BEATS * self._beat
        while is_alive is None and (waited := time.monotonic() - began) < patience:
            report_stage(f"waiting to see if another job uses {self._label}", waited, patience)
            time.sleep(self._beat / 8)
            if (latest := self._read(name)) != first:
                is_alive = latest is not None
        if is_alive:
            who = f", process {holder.get('pid')} on {holder.get('host')}" * bool(holder)
            raise InputError(
                f"{self._label} is in use by another job{printable(who)}; "
                "give each job a folder of its own"
            )

    def _read(self, name: str) -> bytes | None:
        with suppress(FileNotFoundError):
            return self._folder.read(name)
        return None


def _this_process() -> dict[str, Any]:
    machine = socket.gethostname()
    with suppress(OSError):  # containers may share a name, and number their processes apart
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        machine = f"{boot} {os.readlink('/proc/self/ns/pid')}"
    return {
        "host": socket.gethostname(),
        "machine": machine,
        "pid": os.getpid(),
        "started": psutil.Process().create_time(),
        "job": [os.environ.get(f"SLURM_{name}") for name in ("CLUSTER_NAME", "JOB_ID")],
        "requeues": os.environ.get("SLURM_RESTART_COUNT") or "0",
    }


def _is_alive(holder: dict[str, Any], name: str) -> bool | None:
    """Whether the holder of the lease `name` lives, or None if only watching it can tell."""
    own = _this_process()
    is_same_job = own["job"][1] and holder["job"] == own["job"]
    if is_same_job and int(holder["requeues"]) < int(own["requeues"]):
        return False
    if holder["machine"] == own["machine"]:
        if holder["pid"] == own["pid"]:
            return name in _held
        try:
            process = psutil.Process(holder["pid"])
            if process.status() == psutil.STATUS_ZOMBIE:
                return False
            if abs(process.create_time() - holder["started"]) < 1:
                return True
        except psutil.Error:
            if not psutil.pid_exists(holder["pid"]):  # rather than hidden from this user
                return False
    return False if time.time() - holder["time"] > _LONG_AGO else None
