"""Links between GPUs through NCCL."""

import contextlib
import threading
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from dpdlp.collective.interface import Collective, LinkError
from dpdlp.device.gpu.device import GpuDevice
from dpdlp.errors import ClusterError
from dpdlp.log import report_stage

_POLL_SECONDS = 0.1
_JOINING_SECONDS = 300.0
_CALL_SECONDS = 2.0  # a call that has taken longer is stuck, and only an abort will end it
_ADVICE = "set NCCL_DEBUG=WARN on the workers to see why"


class NcclLinks:
    """Exchanges are queued on the device's stream, so the host does not wait for them.

    NCCL has no time-out, and a GPU that waits for a lost rank soon blocks its host in any CUDA
    call. So a thread watches for errors and for `abort`, and then aborts the communicator, which
    ends the waiting kernels. `host_links` carry the communicator's id, and close with these.
    """

    def __init__(self, host_links: Collective, device: GpuDevice) -> None:
        from cupy.cuda import nccl

        self.rank, self.size = host_links.rank, host_links.size
        self._host_links, self._device, self._nccl = host_links, device, nccl
        self._stream = device.stream
        self._communicator: Any = None
        self._calling, self._ended = threading.Lock(), threading.Event()
        self._reason = f"rank {self.rank} was told to stop"
        self._gathered = device.zeros(0)
        # After an abort the stream goes on, with rubbish in what it should have received.
        self._stream.after_wait = self._check
        try:
            self._join(self._shared_id())
            self._greet_all()
        except BaseException:
            self.abort()
            raise

    def exchange(self, outgoing: dict[int, Any], incoming: dict[int, Any]) -> dict[int, Any]:
        if not outgoing and not incoming:
            return incoming
        nccl, stream = self._nccl, self._stream.pointer
        with self._call() as communicator:
            # In one group, no send waits for a receive that is queued behind it.
            nccl.groupStart()
            try:
                for peer, array in outgoing.items():
                    communicator.send(array.data.ptr, array.nbytes, nccl.NCCL_UINT8, peer, stream)
                for peer, array in incoming.items():
                    communicator.recv(array.data.ptr, array.nbytes, nccl.NCCL_UINT8, peer, stream)
            finally:
                nccl.groupEnd()
        return incoming

    def all_gather(self, values: np.ndarray) -> np.ndarray:
        """Gathered rather than all-reduced, as NCCL does not promise the order of a sum."""
        count = len(values)
        if self._gathered.size < self.size * count:
            self._gathered = self._device.zeros(2 * self.size * count)
        gathered = self._gathered[: self.size * count]
        own = gathered[self.rank * count : (self.rank + 1) * count]
        self._device.assign(own, values)
        with self._call() as communicator:
            communicator.allGather(
                own.data.ptr, gathered.data.ptr, count, self._nccl.NCCL_DOUBLE, self._stream.pointer
            )
        return self._device.get(gathered).reshape(self.size, count)

    def abort(self) -> None:
        self._ended.set()
        self._host_links.abort()

    def close(self) -> None:
        """The communicator is aborted here too: destroying it could wait for a lost rank."""
        self._ended.set()
        self._stream.after_wait = self._gathered = None
        self._host_links.close()

    def _check(self) -> None:
        if self._ended.is_set():
            raise LinkError(self._reason)

    @contextlib.contextmanager
    def _call(self) -> Iterator[Any]:
        with self._calling, self._stream:
            self._check()
            try:
                yield self._communicator
            except self._nccl.NcclError as error:
                self._end(error)
                raise LinkError(self._reason) from None

    def _end(self, error: BaseException) -> None:
        if not self._ended.is_set():
            self._reason = f"NCCL failed on rank {self.rank} with {error}; {_ADVICE}"
            self._ended.set()

    def _shared_id(self) -> bytes:
        """The id that rank 0 makes. Its length is NCCL's own business."""
        with self._stream:
            made = self._nccl.get_unique_id() if self.rank == 0 else b""
        length = int(self._host_links.all_gather(np.array([len(made)], float))[0, 0])
        if self.rank == 0:
            peers = range(1, self.size)
            self._host_links.exchange(dict.fromkeys(peers, np.frombuffer(made, np.uint8)), {})
            return bytes(made)
        return bytes(self._host_links.exchange({}, {0: np.empty(length, np.uint8)})[0])

    def _join(self, unique_id: bytes) -> None:
        """Nothing can interrupt the making of a communicator, so the watching thread does it."""
        joined = threading.Event()
        threading.Thread(
            target=self._watch, args=(unique_id, joined), name="dpdlp-nccl", daemon=True
        ).start()
        deadline = time.monotonic() + _JOINING_SECONDS
        while not joined.wait(_POLL_SECONDS):
            report_stage("linking GPUs")  # which raises if the solve is abandoned
            if time.monotonic() > deadline:
                raise ClusterError(
                    f"NCCL did not link the GPUs within {_JOINING_SECONDS:.0f} s; name their "
                    f"network interface in NCCL_SOCKET_IFNAME, or {_ADVICE}"
                )
        if self._communicator is None:
            raise ClusterError(self._reason)

    def _greet_all(self) -> None:
        """NCCL allocates for a peer on first use. That must come before free memory is shared."""
        peers = [peer for peer in range(self.size) if peer != self.rank]
        buffer = self._device.zeros(self.size)
        parts = [buffer[rank : rank + 1] for rank in range(self.size)]
        self.exchange(dict.fromkeys(peers, parts[self.rank]), {peer: parts[peer] for peer in peers})
        self.all_gather(np.zeros(1))

    def _watch(self, unique_id: bytes, joined: threading.Event) -> None:
        try:
            with self._stream:
                self._communicator = self._nccl.NcclCommunicator(self.size, unique_id, self.rank)
        except ClusterError as error:
            self._end(error.__cause__ or error)
            return
        finally:
            joined.set()
        try:
            while not self._ended.wait(_POLL_SECONDS):
                self._communicator.check_async_error()
        except self._nccl.NcclError as error:
            self._end(error)
        # Let a call under way return first. Later ones see that the links have ended.
        if self._calling.acquire(timeout=_CALL_SECONDS):
            self._calling.release()
        with contextlib.suppress(ClusterError), self._stream:
            self._communicator.abort()
