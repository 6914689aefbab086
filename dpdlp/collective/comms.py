"""Links between workers through `distributed.comm`, on the workers' own event loops."""

import asyncio
import concurrent.futures
import contextlib
import errno
import hmac
import math
import time
from collections.abc import Callable, Coroutine, Iterator
from typing import Any, TypeVar

import numpy as np
from distributed.comm import Comm, connect, get_address_host, listen, parse_address
from distributed.comm.addressing import unparse_host_port
from distributed.protocol import to_serialize

from dpdlp.collective.interface import LinkError, Messages
from dpdlp.collective.mailbox import Inbox, Outbox
from dpdlp.control.config import ports as configured_ports
from dpdlp.errors import ClusterError

T = TypeVar("T")

_GREETING_SECONDS = 30
_POLL_SECONDS = 0.25  # between looks at whether to give up
_MOST_MAILBOXES = 32  # each takes about ten file descriptors
_NOTHING = np.zeros(0)
_INLINE_BYTES = 1 << 15  # smaller arrays travel faster as plain bytes than serialised


class DaskComms:
    """One connection to every other rank, with the worker's protocol, interface and `Security`.

    It carries host arrays. Call it from a task, never from the event loop. A rank listens from
    the start, and stops once `connect` has linked it; only connections with `secret` are kept.

    TCP finds a dead link within Dask's time-out. `patience` limits the wait for a live peer.
    """

    def __init__(
        self, worker: Any, rank: int, size: int, secret: str, ports: range | None = None
    ) -> None:
        self.rank, self.size, self.patience = rank, size, math.inf
        self._worker, self._secret = worker, secret
        self._loop: asyncio.AbstractEventLoop = worker.loop.asyncio_loop
        self._comms: dict[int, Comm] = {}
        self._reads: dict[int, asyncio.Future] = {}
        self._mailboxes: dict[int, tuple[Outbox, Inbox]] = {}
        self._arrived = asyncio.Event()
        self._waiting: concurrent.futures.Future | None = None
        self._aborted = False
        self._listener: Any = None
        self.address: str = self._wait(self._listen(ports or configured_ports()))

    def connect(self, addresses: list[str]) -> None:
        """Link to all ranks, given the `address` of each."""
        self._wait(self._connect(addresses))

    def exchange(self, outgoing: dict[int, Any], incoming: dict[int, Any]) -> dict[int, Any]:
        return self.begin_exchange(outgoing, incoming)()

    def send_buffer(self, peer: int, like: np.ndarray) -> np.ndarray:
        with self._link_errors():
            return self._mailboxes[peer][0].buffer(like) if peer in self._mailboxes else like

    def begin_exchange(self, outgoing: Messages, incoming: Messages) -> Callable[[], Messages]:
        # Peers always answer, if only with nothing, so that none gets two exchanges ahead.
        peers = outgoing.keys() | incoming.keys()
        near, far = peers & self._mailboxes.keys(), peers - self._mailboxes.keys()
        with self._link_errors():
            for peer in near:
                self._mailboxes[peer][0].post(outgoing.get(peer, _NOTHING))
        arrays = {peer: outgoing.get(peer, _NOTHING) for peer in far}
        travelling = self._begin(self._exchange(arrays)) if far else None

        def arrivals() -> Messages:
            received = self._result(travelling) if travelling else {}
            with self._link_errors():
                for peer in near:
                    received[peer] = self._from_mailbox(peer, incoming.get(peer, _NOTHING))
            return {peer: self._as_array(received[peer], like) for peer, like in incoming.items()}

        return arrivals

    def all_gather(self, values: np.ndarray) -> np.ndarray:
        peers = dict.fromkeys(self._comms, values)
        received = {**self.exchange(peers, peers), self.rank: values}
        return np.stack([received[rank] for rank in range(self.size)])

    def abort(self) -> None:
        self._aborted = True
        if waiting := self._waiting:
            waiting.cancel()
        with contextlib.suppress(RuntimeError):  # the worker's loop has ended already
            self._loop.call_soon_threadsafe(self._hang_up)

    def close(self) -> None:
        self.abort()
        while self._mailboxes:
            for box in self._mailboxes.popitem()[1]:
                box.close()

    @contextlib.contextmanager
    def _link_errors(self) -> Iterator[None]:
        try:
            yield
        except concurrent.futures.CancelledError:
            raise LinkError(f"rank {self.rank} was told to stop") from None
        except OSError as error:
            raise LinkError(f"rank {self.rank} lost its link to a worker: {error}") from None

    def _wait(self, work: Coroutine[Any, Any, T]) -> T:
        return self._result(self._begin(work))

    def _begin(self, work: Coroutine[Any, Any, T]) -> concurrent.futures.Future[T]:
        self._waiting = waiting = asyncio.run_coroutine_threadsafe(work, self._loop)
        return waiting

    def _result(self, waiting: concurrent.futures.Future[T]) -> T:
        began = time.monotonic()
        try:
            with self._link_errors():
                while not self._aborted and not self._loop.is_closed():
                    with contextlib.suppress(TimeoutError):
                        waiting.exception(timeout=_POLL_SECONDS)
                        break
                    self._check_patience(began)
                waiting.cancel()  # unless it is done
                return waiting.result()
        finally:
            waiting.cancel()
            self._waiting = None

    def _check_patience(self, began: float) -> None:
        if time.monotonic() - began > self.patience:
            raise LinkError(
                f"rank {self.rank} has heard nothing from another for {self.patience:g} s, which "
                "Dask's setting dpdlp.patience allows"
            )

    async def _listen(self, ports: range | None) -> str:
        scheme, _ = parse_address(self._worker.address)
        if scheme == "inproc":
            self._listener = await self._listen_on("inproc://")
            return str(self._listener.contact_address)
        host = get_address_host(self._worker.listen_address)
        for port in ports or [0]:
            try:
                address = f"{scheme}://{unparse_host_port(host, port)}"
                self._listener = await self._listen_on(address)
            except OSError as error:
                if not ports or error.errno not in (errno.EADDRINUSE, errno.EACCES):
                    raise
            else:
                contact = get_address_host(self._worker.address), self._listener.get_host_port()[1]
                return f"{scheme}://{unparse_host_port(*contact)}"
        raise ClusterError(
            f"the worker at {self._worker.address} found no free port in Dask's setting "
            "dpdlp.ports, which needs one for each worker on a host"
        )

    def _listen_on(self, address: str) -> Any:
        security = self._worker.security.get_listen_args("worker")
        return listen(address, self._admit, allow_offload=False, **security)

    async def _admit(self, comm: Comm) -> None:
        with contextlib.suppress(Exception):  # whatever a stranger sends, it is dropped
            secret, peer = await asyncio.wait_for(comm.read(deserializers=[]), _GREETING_SECONDS)
            is_expected = peer in range(self.rank + 1, self.size) and peer not in self._comms
            if hmac.compare_digest(secret, self._secret) and is_expected and not self._aborted:
                self._comms[peer] = comm
                self._arrived.set()
                return
        comm.abort()

    async def _connect(self, addresses: list[str]) -> None:
        async def call(peer: int) -> None:
            security = self._worker.security.get_connection_args("worker")
            with contextlib.suppress(OSError):
                comm = await connect(addresses[peer], **security)
                comm.allow_offload = False
                await comm.write((self._secret, self.rank))
                self._comms[peer] = comm

        await asyncio.gather(*map(call, range(self.rank)))
        if unreachable := tuple(peer for peer in range(self.rank) if peer not in self._comms):
            error = LinkError(f"rank {self.rank} cannot reach {addresses[unreachable[0]]}")
            error.unreachable = unreachable
            raise error
        while len(self._comms) < self.size - 1:
            await self._arrived.wait()
            self._arrived.clear()
        self._stop_listening()
        await self._open_mailboxes()
        for peer in self._comms.keys() - self._mailboxes.keys():
            self._read_ahead(peer)

    def _read_ahead(self, peer: int) -> None:
        """Dask's TCP time-out also breaks a link whose receiver is only slow to start reading."""
        read = asyncio.ensure_future(self._comms[peer].read(deserializers=["dask"]))
        read.add_done_callback(lambda read: read.cancelled() or read.exception())  # not for the log
        self._reads[peer] = read

    async def _open_mailboxes(self) -> None:
        """Share memory with the peers on this host. Traffic that should be encrypted stays so."""

        async def meet(peer: int, comm: Comm) -> None:
            outbox = inbox = None
            if peer in near and len(near) <= _MOST_MAILBOXES:
                with contextlib.suppress(OSError, AttributeError):  # only Linux has the means
                    outbox = Outbox()
            await comm.write(outbox.label if outbox else ())
            if label := await comm.read(deserializers=[]):
                with contextlib.suppress(OSError):
                    inbox = Inbox(label)
            await comm.write([inbox is not None])
            if (await comm.read(deserializers=[]))[0] and outbox and inbox:
                self._mailboxes[peer] = outbox, inbox
            else:
                for box in (outbox, inbox):
                    if box:
                        box.close()

        host = get_address_host(self.address)
        comms = self._comms.items() if self.address.startswith("tcp:") else ()
        near = [peer for peer, comm in comms if get_address_host(comm.peer_address) == host]
        await asyncio.gather(*(meet(peer, comm) for peer, comm in self._comms.items()))

    async def _exchange(self, messages: dict[int, Any]) -> dict[int, Any]:
        flushes = [await self._send(self._comms[peer], sent) for peer, sent in messages.items()]
        waits = [*(self._reads[peer] for peer in messages), *filter(None, flushes)]
        answers = [await waits[0]] if len(waits) == 1 else await asyncio.gather(*waits)
        for peer in messages:
            self._read_ahead(peer)
        return dict(zip(messages, answers, strict=False))

    async def _send(self, comm: Any, array: np.ndarray) -> Any:
        """Queue an array. The result, if any, completes once the array's memory is free again."""
        if array.nbytes <= _INLINE_BYTES:
            await comm.write(array.tobytes())
            return None
        has_stream = hasattr(comm, "stream")
        await comm.write(
            [to_serialize(array if has_stream else array.copy())], serializers=["dask"]
        )
        return comm.stream.write(b"") if has_stream and comm.stream else None

    def _from_mailbox(self, peer: int, like: np.ndarray) -> list[np.ndarray]:
        began = time.monotonic()
        while not self._aborted:
            if (array := self._mailboxes[peer][1].fetch(like, _POLL_SECONDS)) is not None:
                return [array]
            self._check_patience(began)
        raise LinkError(f"rank {self.rank} was told to stop")

    def _as_array(self, message: Any, like: np.ndarray) -> np.ndarray:
        if isinstance(message, bytes):
            message = [np.frombuffer(bytearray(message), like.dtype)]
        array = np.require(message[0], like.dtype, ["C", "W"])
        if array.shape != like.shape:
            raise LinkError(f"rank {self.rank} is out of step with another")
        return array

    def _stop_listening(self) -> None:
        if listener := self._listener:
            self._listener = None
            listener.stop()

    def _hang_up(self) -> None:
        self._stop_listening()
        while self._reads:
            self._reads.popitem()[1].cancel()
        for comm in self._comms.values():
            comm.abort()
