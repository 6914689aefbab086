"""What runs on a Dask worker: a rank on a thread of its own, which takes the driver's calls.

The scheduler imports this module too, so the solver is imported only by the rank's thread.
"""

import asyncio
import concurrent.futures
import math
import os
import queue
import threading
import time
import traceback
from typing import Any

from distributed import get_worker, secede
from distributed.protocol import pickle, to_serialize

from dpdlp.collective.interface import Alone, LinkError
from dpdlp.control.config import PATIENCE
from dpdlp.device.gpu import stuck
from dpdlp.errors import ClusterError, Error, WorkerLost
from dpdlp.support.log import Report, compiling, watching_stages
from dpdlp.support.process import allow_connections

STUCK = "dpdlp_stuck"  # the metric by which a worker's heartbeats ask to be left out
COMPILING = "compiling on the workers"

_LEASE_SECONDS = 0.5
_ENDING_SECONDS = 30.0  # a rank that takes longer to end than this, or the patience, is stuck
_CLOSING_SECONDS = 2.0

tenants: dict[tuple[str, int], "_Tenant"] = {}  # by a team's name and a rank
_installing = threading.Lock()


def lease_key(name: str, rank: int) -> str:
    return f"dpdlp-rank-{name}{rank:06x}"


def hold_rank(name: str, rank: int) -> None:
    """The task that is a rank's lease: the rank lasts while the driver holds its future.

    It gives up its slot, and as a long-running task keeps an adaptive cluster from shrinking.
    """
    worker = get_worker()
    with _installing:
        if "dpdlp" not in worker.extensions:
            worker.extensions = worker.extensions | {"dpdlp": _Extension(worker)}
    tenant = _Tenant(worker, name, rank)
    secede()
    while not tenant.is_ended.wait(_LEASE_SECONDS):
        task = worker.state.tasks.get(lease_key(name, rank))
        is_held = task is not None and task.state not in ("cancelled", "released", "forgotten")
        if not is_held and not tenant.is_leaving:
            tenant.end()


class _Extension:
    """A worker's handlers for the relay. They run on its event loop, and never block it."""

    def __init__(self, worker: Any) -> None:
        self._worker = worker
        worker.handlers.update(dpdlp_call=self.call, dpdlp_tell=self.tell)
        # A new dictionary, as a heartbeat may be in the old.
        worker.metrics = worker.metrics | {STUCK: _is_stuck}

    async def call(self, name: str, rank: int, number: int, call: bytes, own: Any) -> Any:
        """Answer a call. Its last argument, `own`, is pickled, or the key of scattered data."""
        tenant, data = tenants.get((name, rank)), self._worker.data
        if tenant is not None and number == tenant.number + 1:
            if not isinstance(own, str):
                tenant.accept(call, own, ())
            elif own in data:
                tenant.accept(call, None, (data[own],))
        if tenant is None or number != tenant.number:
            return _failure(LinkError(f"the worker at {self._worker.address} has lost its shard"))
        return await asyncio.shield(asyncio.wrap_future(tenant.answer))

    async def tell(self, name: str, rank: int, word: str) -> Report | None:
        if (tenant := tenants.get((name, rank))) is None:
            return None
        if word == "interrupt" and (clock := tenant.clock):
            clock.is_interrupted = True
        elif word == "close":
            tenant.end()
            await asyncio.wait([asyncio.wrap_future(tenant.closed)], timeout=_CLOSING_SECONDS)
        return (COMPILING, 0.0, None) if compiling.depth else tenant.report

    async def close(self) -> None:
        """Dask awaits this as the worker closes, which gives the drivers time to checkpoint."""
        await asyncio.gather(*(tenant.leave() for tenant in _tenants_of(self._worker)))


class _Tenant:
    """A rank on a worker. It stays in `tenants` until its thread has come back and freed it."""

    def __init__(self, worker: Any, name: str, rank: int) -> None:
        self.worker, self._seat = worker, (name, rank)
        self.rank: Any = None
        self.number = 0  # of the last call, to which `answer` belongs
        self.answer: concurrent.futures.Future = concurrent.futures.Future()
        self.closed: concurrent.futures.Future = concurrent.futures.Future()
        self.report: Report | None = None
        self.is_ended, self.is_leaving, self.stuck_at = threading.Event(), False, math.inf
        self._links: Any = None
        self._patience = PATIENCE
        self._calls: queue.SimpleQueue = queue.SimpleQueue()
        self._lock = threading.Lock()
        tenants[self._seat] = self
        threading.Thread(target=self._serve, name="dpdlp-rank", daemon=True).start()

    @property
    def clock(self) -> Any:
        """The clock of the rank's rounds, once it has any progress to save."""
        return getattr(self.rank, "clock", None)

    def accept(self, call: bytes, pickled: bytes | None, scattered: tuple[Any, ...]) -> None:
        with self._lock:
            if not self.is_ended.is_set():
                self.number, self.answer = self.number + 1, concurrent.futures.Future()
                self._calls.put((self.answer, call, pickled, scattered))

    def end(self) -> None:
        """Cut short the call under way, and have the rank closed. Safe from any thread."""
        with self._lock:
            if self.is_ended.is_set():
                return
            self.stuck_at = time.monotonic() + min(_ENDING_SECONDS, self._patience)
            self.is_ended.set()
            self._calls.put(None)
        if rank := self.rank:
            rank.abort()

    async def leave(self) -> None:
        """End the round, and stay for as long as the driver keeps calling."""
        if clock := self.clock:
            self.is_leaving = clock.is_leaving = True
        began = busy_at = time.monotonic()
        number = self.number
        while self.is_leaving and not self.is_ended.is_set():
            now = time.monotonic()
            if number != self.number or not self.answer.done():
                busy_at, number = now, self.number
            is_late = now - busy_at > self._patience / 10 or now - began > self._patience
            if is_late or self.worker.batched_stream.closed():  # which a lost scheduler leaves
                break
            await asyncio.sleep(0.05)
        self.end()

    def _serve(self) -> None:
        try:
            while self._serve_one():
                pass
            self._close_rank()
        finally:
            del tenants[self._seat]
            self.closed.set_result(None)

    def _serve_one(self) -> bool:
        if (request := self._calls.get()) is None:
            return False
        answer, call, pickled, scattered = request
        compiled_before = compiling.count
        try:
            with watching_stages(self._record_stage):
                method, arguments = pickle.loads(call)
                own = scattered if pickled is None else (pickle.loads(pickled),)
                value = self._perform(method, *arguments, *own)
        except BaseException as error:
            if self.rank:
                self.rank.abort()  # which the others hear at once, as their links close
            answer.set_result(_failure(error, self.worker.address))
        else:
            done = {"kind": "done", "has_compiled": compiling.count > compiled_before}
            answer.set_result(done | {"value": to_serialize(value)})
        self.report = None
        return True

    def _perform(self, method: str, *arguments: Any) -> Any:
        """Call `open`, `connect` on the rank's links, or a method of the rank."""
        if method == "open":
            return self._open(*arguments)
        self.rank.poll()
        if self._links:
            # Only in a round are the ranks in step. One may well load for longer than another.
            self._links.patience = self._patience if method == "advance" else math.inf
        return getattr(self._links if method == "connect" else self.rank, method)(*arguments)

    def _open(self, size: int, secret: str, patience: float, ports: range | None) -> Any:
        """Return where the rank listens for the others, and if there is a CUDA driver."""
        from dpdlp.collective.sockets import SocketLinks
        from dpdlp.device.gpu import probe
        from dpdlp.rank.host import dask_worker
        from dpdlp.rank.rank import Rank

        self._patience = patience
        self._await_predecessors()
        allow_connections(size)
        if size > 1:
            self._links = SocketLinks(self.worker, self._seat[1], size, secret, ports)
        self.rank = Rank(self._links or Alone(), dask_worker(self.worker, patience))
        return self._links.address if self._links else "", probe.has_cuda_driver()

    def _await_predecessors(self) -> None:
        """A rank that was told to end holds its memory, and perhaps its GPU, until it has."""
        while stuck.is_ending() or any(
            other.is_ended.is_set() for other in _tenants_of(self.worker)
        ):
            if self.is_ended.wait(0.02) or _is_stuck(self.worker):
                raise WorkerLost(f"the worker at {self.worker.address} is stuck in an earlier call")

    def _record_stage(self, report: Report) -> None:
        stage, done, total = report
        self.report = stage, float(done), None if total is None else float(total)
        if self.rank:
            self.rank.poll()

    def _close_rank(self) -> None:
        rank, self.rank, self._links = self.rank, None, None
        if rank:
            rank.close()


def _tenants_of(worker: Any) -> list[_Tenant]:
    return [tenant for tenant in list(tenants.values()) if tenant.worker is worker]


def _is_stuck(worker: Any) -> bool:
    now = time.monotonic()
    return stuck.is_stuck() or any(tenant.stuck_at < now for tenant in _tenants_of(worker))


def _failure(error: BaseException, address: str = "") -> dict[str, Any]:
    """An error as an answer, which keeps its type and spares the logs a traceback."""
    if not isinstance(error, Error):
        note = f"In process {os.getpid()}:\n{''.join(traceback.format_exception(error))}"
        error = ClusterError(f"the worker at {address} failed with {type(error).__name__}: {error}")
        error.add_note(note)
    error.__cause__ = error.__context__ = None
    kind = "link" if isinstance(error, LinkError) else "error"
    return {"kind": kind, "value": pickle.dumps(error.with_traceback(None))}
