"""Links between workers through sockets, which the rank's own thread drives."""

import contextlib
import math
import selectors
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from distributed.comm import get_address_host

from dpdlp.collective.channel import Channel
from dpdlp.collective.interface import LinkError, Messages
from dpdlp.collective.mailbox import NO_LABEL, Inbox, Outbox
from dpdlp.collective.switchboard import POLL_SECONDS, Switchboard, in_background
from dpdlp.control.config import ports as configured_ports

_RADIX = 8  # so many ranks gather in one round, and 512 in three rounds of seven messages
_BUFFERED_BYTES = 1 << 21  # about what the system takes in for a rank that is not reading
_READ_AHEAD_SECONDS = 1.0
_MOST_MAILBOXES = 32  # each takes about ten file descriptors
_NOTHING = np.zeros(0)
_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)  # the cheapest to make


class SocketLinks:
    """Carries host arrays. Call it from a task, never from the event loop.

    TCP finds a dead link within Dask's time-out. `patience` limits the wait for a live peer.
    """

    def __init__(
        self, worker: Any, rank: int, size: int, secret: str, ports: range | None = None
    ) -> None:
        self.rank, self.size, self.patience = rank, size, math.inf
        self._ports = ports or configured_ports()
        self._board = Switchboard(worker, rank, size, secret, self._ports)
        self.address, self._channels = self._board.address, self._board.channels
        self._mailboxes: dict[int, tuple[Outbox, Inbox]] = {}
        self._rounds = gather_rounds(size)
        self._aborted = threading.Event()
        self._tender = in_background(self._tend)

    def connect(self, addresses: list[str]) -> None:
        """Link to the peers of an all-gather, given each rank's `address`, and to others at need.

        Where ports are rationed, all link now, which frees this rank's port for the next solve.
        """
        self._board.addresses = addresses
        steps = range(1, self.size) if self._ports else [s for r in self._rounds for s, _ in r]
        peers = {(self.rank + sign * step) % self.size for step in steps for sign in (1, -1)}
        self._board.link(peers, self._check)
        host = get_address_host(self.address)
        near = [
            peer
            for peer, address in enumerate(addresses)
            if peer != self.rank
            and address.startswith("tcp:")
            and get_address_host(address) == host
        ]
        # Traffic that should be encrypted stays so.
        if self.address.startswith("tcp:") and len(near) <= _MOST_MAILBOXES:
            self._open_mailboxes(near)

    def exchange(self, outgoing: dict[int, Any], incoming: dict[int, Any]) -> dict[int, Any]:
        return self.begin_exchange(outgoing, incoming)()

    def send_buffer(self, peer: int, like: np.ndarray) -> np.ndarray:
        try:
            return self._mailboxes[peer][0].buffer(like) if peer in self._mailboxes else like
        except OSError as error:
            raise self._lost(error) from None

    def begin_exchange(self, outgoing: Messages, incoming: Messages) -> Callable[[], Messages]:
        self._check()
        peers, near, far, is_large = outgoing.keys() | incoming.keys(), [], [], False
        if not peers <= self._channels.keys():
            self._board.link(peers, partial(self._check, time.monotonic()))
        try:
            for peer in peers:
                if peer in self._mailboxes:
                    # Both post, if only nothing, so that neither gets two exchanges ahead.
                    self._mailboxes[peer][0].post(outgoing.get(peer, _NOTHING))
                    near.append(peer)
                    continue
                far.append(channel := self._channels[peer])
                with channel.lock:
                    channel.begin(outgoing.get(peer), incoming.get(peer))
                if channel.unsent or incoming.get(peer, _NOTHING).nbytes > _BUFFERED_BYTES:
                    is_large = True
        except OSError as error:
            raise self._lost(error) from None
        carrier = in_background(self._carry, far) if is_large else None

        def arrivals() -> Messages:
            began, received = time.monotonic(), dict(incoming)
            while carrier and carrier.is_alive():
                carrier.join(POLL_SECONDS)
                self._check(began)
            try:
                self._complete(far, began)
                for peer in near:
                    inbox, like = self._mailboxes[peer][1], incoming.get(peer, _NOTHING)
                    while (array := inbox.fetch(like, POLL_SECONDS)) is None:
                        self._check(began)
                    if peer in incoming:
                        received[peer] = array
            except OSError as error:
                raise self._lost(error) from None
            return received

        return arrivals

    def all_gather(self, values: np.ndarray) -> np.ndarray:
        """By the concatenation of Bruck et al. (1997). Rows start at this rank's until the end."""
        rank, size = self.rank, self.size
        rows = np.empty((size, len(values)), values.dtype)
        rows[0] = values
        for steps in self._rounds:
            outgoing = {(rank - step) % size: rows[:count].ravel() for step, count in steps}
            room = {(rank + step) % size: rows[step:][:count].ravel() for step, count in steps}
            for peer, array in self.exchange(outgoing, room).items():
                room[peer][:] = array
        return np.concatenate([rows[size - rank :], rows[: size - rank]])

    def abort(self) -> None:
        self._aborted.set()

    def close(self) -> None:
        self.abort()
        self._tender.join()
        while self._mailboxes:
            for box in self._mailboxes.popitem()[1]:
                box.close()

    def _lost(self, error: OSError) -> LinkError:
        self._check()
        return LinkError(f"rank {self.rank} lost its link to a worker: {error}")

    def _check(self, began: float = math.inf) -> None:
        if self._aborted.is_set():
            raise LinkError(f"rank {self.rank} was told to stop")
        if time.monotonic() - began > self.patience:
            raise LinkError(
                f"rank {self.rank} has heard nothing from another for {self.patience:g} s, which "
                "Dask's setting dpdlp.patience allows"
            )

    def _complete(self, channels: list[Channel], began: float) -> None:
        """Send and receive by turns, so that two ranks who both have much to send never jam."""
        held = [channel for channel in channels if channel.lock.acquire()]
        try:
            while held:
                awaited = []
                for channel in held.copy():
                    if events := channel.advance():
                        awaited.append((channel.socket, events))
                    else:
                        held.remove(channel)
                        channel.lock.release()
                if held:
                    self._check(began)
                    selector = _Selector()
                    for connection, events in awaited:
                        selector.register(connection, events)
                    selector.select(POLL_SECONDS)
        finally:
            for channel in held:
                channel.lock.release()

    def _carry(self, channels: list[Channel]) -> None:
        """Keep a large exchange moving while the rank computes. It meets any error for itself."""
        with contextlib.suppress(OSError, LinkError):
            self._complete(channels, math.inf)

    def _tend(self) -> None:
        """Read for a busy rank, as TCP's time-out also breaks a link whose receiver stays full."""
        while not self._aborted.wait(_READ_AHEAD_SECONDS):
            for channel in self._channels.copy().values():
                if channel.lock.acquire(blocking=False):
                    try:
                        channel.read_ahead()
                    finally:
                        channel.lock.release()
        self._board.close()

    def _open_mailboxes(self, peers: list[int]) -> None:
        """Share memory with each peer that can open this rank's, and whose own this rank can."""
        outboxes, inboxes = {}, {}
        for peer in peers:
            with contextlib.suppress(OSError, AttributeError):  # only Linux has the means
                outboxes[peer] = Outbox()
        labels = {peer: outboxes[peer].label if peer in outboxes else NO_LABEL for peer in peers}
        try:
            for peer, label in self.exchange(labels, {p: NO_LABEL.copy() for p in peers}).items():
                with contextlib.suppress(OSError):
                    inboxes[peer] = Inbox(label)
            opened = {peer: np.array([peer in inboxes]) for peer in peers}
            for peer, theirs in self.exchange(
                opened, {p: np.zeros(1, bool) for p in peers}
            ).items():
                if theirs[0] and peer in inboxes:
                    self._mailboxes[peer] = outboxes.pop(peer), inboxes.pop(peer)
        finally:
            unused: list[Outbox | Inbox] = [*outboxes.values(), *inboxes.values()]
            for box in unused:
                box.close()


def gather_rounds(size: int) -> list[list[tuple[int, int]]]:
    """For each round of an all-gather, how many ranks away each message goes, and its rows."""
    rounds, known = [], 1
    while known < size:
        steps = range(known, min(known * _RADIX, size), known)
        rounds.append([(step, min(known, size - step)) for step in steps])
        known *= _RADIX
    return rounds
