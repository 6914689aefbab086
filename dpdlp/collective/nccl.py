"""Links between GPUs through NCCL."""

import contextlib
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from typing import Any

import numpy as np

from dpdlp.collective.interface import Collective, LinkError
from dpdlp.control.config import PATIENCE
from dpdlp.device.gpu import stuck
from dpdlp.device.gpu.device import GpuDevice
from dpdlp.device.gpu.stream import blocked_seconds
from dpdlp.errors import ClusterError
from dpdlp.support.log import report_stage

_POLL_SECONDS = 0.1
_JOINING_SECONDS = 300.0
_ADVICE = "set NCCL_DEBUG=WARN on the workers to see why"


class NcclLinks:
    """Exchanges are queued on the device's stream, so the host does not wait for them.

    NCCL has no time-out, and a GPU that waits for a lost rank soon blocks its host in any CUDA
    or NCCL call. Aborting the communicator ends the waiting kernels, but is unsafe during a call
    on it. So one thread makes every call, the abort included, and between calls it watches for
    errors and stalls. During a call the rank's own thread watches, and can leave without it.

    `host_links` carry the communicator's id, and close with these. A host that is blocked for
    `patience` seconds counts as stalled.
    """

    def __init__(
        self, host_links: Collective, device: GpuDevice, patience: float = PATIENCE
    ) -> None:
        from cupy.cuda import nccl

        self.rank, self.size = host_links.rank, host_links.size
        self._host_links, self._device, self._nccl = host_links, device, nccl
        self._stream = device.stream
        self._communicator: Any = None
        self._gathered = device.zeros(self.size)
        self._patience = float("inf")  # joining has its own limit
        self._has_exchanged = False
        self._why_ended: str | None = None
        self._calls: queue.SimpleQueue = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name="dpdlp-nccl", daemon=True)
        self._thread.start()
        # After an abort the stream goes on, with rubbish in what it should have received.
        self._stream.after_wait = self._raise_if_ended
        try:
            self._join()
        except BaseException:
            self._end()
            raise
        self._patience = patience

    def exchange(self, outgoing: dict[int, Any], incoming: dict[int, Any]) -> dict[int, Any]:
        self._has_exchanged = True
        if outgoing or incoming:
            self._call(partial(self._queue_exchange, outgoing, incoming))
        return incoming

    def all_gather(self, values: np.ndarray) -> np.ndarray:
        """Gathered rather than all-reduced, as NCCL does not promise the order of a sum."""
        if not self._has_exchanged:  # a peer that is still loading would look like a stall
            return self._host_links.all_gather(values)
        count = len(values)
        if self._gathered.size < self.size * count:
            self._gathered = self._device.zeros(2 * self.size * count)
        gathered = self._gathered[: self.size * count]
        self._device.assign(gathered[self.rank * count : (self.rank + 1) * count], values)
        self._call(partial(self._queue_gather, gathered))
        return self._device.get(gathered).reshape(self.size, count)

    def abort(self) -> None:
        self._end()
        self._host_links.abort()

    def close(self) -> None:
        """The communicator is aborted here too: destroying it could wait for a lost rank."""
        self._end()
        self._stream.after_wait = self._gathered = None
        self._host_links.close()

    def _join(self) -> None:
        """Link all ranks, or else raise the same error on all.

        They compare notes over the host links, which tells a fault of the fabric, which another
        attempt would meet again, from a lost worker.
        """
        made = bytearray()
        if self.rank == 0:
            self._run_on_stream(lambda: made.extend(self._nccl.get_unique_id()), Future())
        unique_id = self._broadcast(0, bytes(made))  # empty if rank 0 found no network
        queued = self._submit(partial(self._connect, unique_id)) if unique_id else Future()
        deadline = time.monotonic() + _JOINING_SECONDS
        while True:
            time.sleep(_POLL_SECONDS)
            report_stage("linking GPUs")  # which raises if the solve is abandoned
            is_linked = queued.done() and self._stream.is_idle()
            if not is_linked and time.monotonic() > deadline:
                self._end(f"NCCL did not link the GPUs in {_JOINING_SECONDS:g} s ({_ADVICE})")
            notes = np.array([is_linked, self._why_ended is not None], float)
            linked, failed = self._host_links.all_gather(notes).T
            if failed.any():
                reason = self._broadcast(int(failed.argmax()), str(self._why_ended).encode())
                raise ClusterError(
                    f"{reason.decode()}; it may need the network interface in NCCL_SOCKET_IFNAME"
                )
            if linked.all():
                return

    def _broadcast(self, root: int, data: bytes) -> bytes:
        length = int(self._host_links.all_gather(np.array([len(data)], float))[root, 0])
        if self.rank != root:
            return bytes(self._host_links.exchange({}, {root: np.empty(length, np.uint8)})[root])
        peers = [peer for peer in range(self.size) if peer != root]
        self._host_links.exchange(dict.fromkeys(peers, np.frombuffer(data, np.uint8)), {})
        return data

    def _submit(self, call: Callable[[], None]) -> Future:
        returned: Future = Future()
        self._calls.put((call, returned))
        return returned

    def _call(self, call: Callable[[], None]) -> None:
        self._raise_if_ended()
        returned = self._submit(call)
        while not wait([returned], _POLL_SECONDS).done:
            self._end_if_stalled()
            self._raise_if_ended()
        returned.result()
        self._raise_if_ended()

    def _raise_if_ended(self) -> None:
        if self._why_ended is not None:
            raise LinkError(self._why_ended)

    def _end(self, reason: str | None = None) -> None:
        if self._why_ended is None:
            self._why_ended = reason or f"rank {self.rank} was told to stop"
            self._calls.put(None)
            stuck.expect_end(self._thread)

    def _end_if_stalled(self) -> None:
        """It asks nothing of CUDA, where a question may wait behind the call that is blocked."""
        if blocked_seconds() > self._patience:
            self._end(f"the GPU of rank {self.rank} made no progress for {self._patience:g} s")

    def _serve(self) -> None:
        while self._why_ended is None:
            try:
                if request := self._calls.get(timeout=_POLL_SECONDS):
                    self._run_on_stream(*request)
                if self._why_ended is None:  # or else its arrays must outlast the abort
                    del request
            except queue.Empty:
                self._watch()
        if self._communicator is not None:
            with contextlib.suppress(ClusterError), self._stream:
                self._communicator.abort()

    def _watch(self) -> None:
        self._end_if_stalled()
        try:
            if self._communicator is not None:
                self._communicator.check_async_error()
        except self._nccl.NcclError as error:
            self._fail(error)

    def _fail(self, error: BaseException) -> None:
        self._end(f"NCCL failed on rank {self.rank} with {error} ({_ADVICE})")

    def _run_on_stream(self, call: Callable[[], None], returned: Future) -> None:
        try:
            with self._stream:
                call()
        except ClusterError as error:
            self._fail(error.__cause__ or error)
            if not isinstance(error.__cause__, self._nccl.NcclError):  # no fault of the links
                return returned.set_exception(error)
        returned.set_result(None)

    def _connect(self, unique_id: bytes) -> None:
        """NCCL connects peers, and allocates for them, only when they first exchange."""
        parts = {rank: self._gathered[rank : rank + 1] for rank in range(self.size)}
        own, gathered = parts.pop(self.rank), self._gathered
        self._communicator = self._nccl.NcclCommunicator(self.size, unique_id, self.rank)
        self._raise_if_ended()
        self._queue_exchange(dict.fromkeys(parts, own), parts)
        self._queue_gather(gathered)

    def _queue_exchange(self, outgoing: dict[int, Any], incoming: dict[int, Any]) -> None:
        nccl, communicator, stream = self._nccl, self._communicator, self._stream.pointer
        # In one group, no send waits for a receive that is queued behind it.
        nccl.groupStart()
        try:
            for peer, array in outgoing.items():
                communicator.send(array.data.ptr, array.nbytes, nccl.NCCL_UINT8, peer, stream)
            for peer, array in incoming.items():
                communicator.recv(array.data.ptr, array.nbytes, nccl.NCCL_UINT8, peer, stream)
        finally:
            nccl.groupEnd()

    def _queue_gather(self, gathered: Any) -> None:
        count, first = gathered.size // self.size, gathered.data.ptr
        self._communicator.allGather(
            first + 8 * count * self.rank,
            first,
            count,
            self._nccl.NCCL_DOUBLE,
            self._stream.pointer,
        )
