"""How ranks find each other: a rank calls those below it, and answers those above."""

import contextlib
import errno
import hashlib
import hmac
import socket
import threading
import time
from collections.abc import Callable, Collection
from types import SimpleNamespace
from typing import Any

import dask.config
from dask.utils import parse_timedelta
from distributed.comm import get_address_host, get_address_host_port, parse_address
from distributed.comm.addressing import unparse_host_port
from distributed.comm.tcp import set_tcp_timeout

from dpdlp.collective.channel import Channel
from dpdlp.collective.interface import LinkError
from dpdlp.errors import ClusterError

POLL_SECONDS = 0.25  # between looks at whether to give up
_GREETING_SECONDS = 30


def in_background(action: Callable[..., None], *arguments: Any) -> threading.Thread:
    thread = threading.Thread(target=action, args=arguments, name="dpdlp-links", daemon=True)
    thread.start()
    return thread


class Switchboard:
    """Connections on the worker's interface, with its `Security`, to callers who know `secret`.

    Each greeting has a thread of its own, so a stranger who says nothing delays nobody.
    """

    def __init__(self, worker: Any, rank: int, size: int, secret: str, ports: range | None) -> None:
        self.channels: dict[int, Channel] = {}
        self.addresses: list[str] = []
        self._rank, self._callers = rank, set(range(rank + 1, size))
        self._password = hashlib.sha256(secret.encode()).digest()
        self._unreachable: set[int] = set()
        self._changed, self._is_closed = threading.Condition(), False
        scheme, _ = parse_address(worker.address)
        self._as_caller = worker.security.get_connection_args("worker")["ssl_context"]
        is_plain = scheme in ("tcp", "ws", "inproc")
        self._tls = None if is_plain else worker.security.get_listen_args("worker")["ssl_context"]
        host = contact = "127.0.0.1"
        if scheme != "inproc":
            host, contact = map(get_address_host, (worker.listen_address, worker.address))
        self._listener = _listen(host, ports, worker.address)
        place = unparse_host_port(contact, self._listener.getsockname()[1])
        self.address = f"{'tls' if self._tls else 'tcp'}://{place}"
        in_background(self._accept)

    def link(self, peers: Collection[int], check: Callable[[], None]) -> None:
        """Wait for a channel to each peer, who must ask for it too. `check` may end the wait."""
        called = {peer for peer in peers if peer < self._rank and peer not in self.channels}
        for peer in called:
            in_background(self._call, peer)
        with self._changed:
            while not all(peer in self.channels for peer in peers):
                if self._unreachable and called <= self._unreachable | self.channels.keys():
                    address = self.addresses[min(self._unreachable)]
                    error = LinkError(f"rank {self._rank} cannot reach {address}")
                    error.unreachable = tuple(sorted(self._unreachable))
                    raise error
                check()
                self._changed.wait(POLL_SECONDS)
        if not self._callers:
            self._stop_listening()

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
        self._stop_listening()
        for channel in self.channels.values():
            with channel.lock:
                channel.socket.close()

    def _stop_listening(self) -> None:
        with contextlib.suppress(OSError):  # this frees the port even while a thread waits on it
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self) -> None:
        while self._listener.fileno() >= 0:
            with contextlib.suppress(OSError, RuntimeError):  # no caller yet, or no room for one
                in_background(self._answer, self._listener.accept()[0])

    def _answer(self, connection: socket.socket) -> None:
        with contextlib.suppress(OSError):
            connection.settimeout(_GREETING_SECONDS)
            _configure(connection)
            if self._tls:
                connection = self._tls.wrap_socket(connection, server_side=True)
            with connection.makefile("rb") as reader:  # a caller says no more until it is answered
                password, peer = reader.read(len(self._password)), int.from_bytes(reader.read(4))
            if hmac.compare_digest(password, self._password) and peer in self._callers:
                connection.sendall(b"!")
                return self._keep(peer, connection)
        connection.close()

    def _call(self, peer: int) -> None:
        address = self.addresses[peer]
        allowed = parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
        deadline = time.monotonic() + allowed
        while not self._is_closed and (left := deadline - time.monotonic()) > 0:
            with contextlib.suppress(OSError), contextlib.ExitStack() as on_failure:
                connection = socket.create_connection(get_address_host_port(address), left)
                on_failure.enter_context(connection).settimeout(None)  # the peer may be busy
                _configure(connection)
                if address.startswith("tls:"):
                    connection = on_failure.enter_context(self._as_caller.wrap_socket(connection))
                connection.sendall(self._password + self._rank.to_bytes(4))
                if connection.recv(1) == b"!":
                    on_failure.pop_all()
                    return self._keep(peer, connection)
            time.sleep(POLL_SECONDS)
        with self._changed:
            self._unreachable.add(peer)
            self._changed.notify()

    def _keep(self, peer: int, connection: socket.socket) -> None:
        with self._changed:
            if self._is_closed:
                return connection.close()
            self._callers.discard(peer)
            self.channels[peer] = Channel(connection)
            self._changed.notify()


def _listen(host: str, ports: range | None, worker: str) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for port in ports or [0]:
        try:
            listener = socket.create_server((host, port), family=family, backlog=socket.SOMAXCONN)
        except OSError as error:
            if not ports or error.errno not in (errno.EADDRINUSE, errno.EACCES):
                raise
        else:
            listener.settimeout(POLL_SECONDS)
            return listener
    raise ClusterError(
        f"the worker at {worker} found no free port in Dask's setting dpdlp.ports, which needs "
        "one for each worker on a host"
    )


def _configure(connection: socket.socket) -> None:
    """Send at once, and find a dead link within Dask's TCP time-out."""
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    set_tcp_timeout(SimpleNamespace(socket=connection, closed=lambda: False))
