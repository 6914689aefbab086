"""What a shard asks of the links between ranks, and the links of a single process."""

from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import numpy as np

from dpdlp.errors import ClusterError

Messages = dict[int, np.ndarray]


class LinkError(ClusterError):
    """A rank gave up because another went silent, or because the driver told it to."""

    unreachable: tuple[int, ...] = ()  # the ranks to which it could not connect


class Collective(Protocol):
    """Blocking calls that all ranks make in the same order. Each ends on `abort`."""

    rank: int
    size: int

    def exchange(self, outgoing: dict[int, Any], incoming: dict[int, Any]) -> dict[int, Any]:
        """Send device arrays to peers and receive theirs. What was sent may then be reused.

        `incoming` has a buffer of the right size for each peer that sends. The arrays returned
        are those buffers, or others where that saves a copy, and last until the next call.
        """
        ...

    def all_gather(self, values: np.ndarray) -> np.ndarray:
        """Every rank's host float64 values, a row each, in rank order."""
        ...

    def abort(self) -> None:
        """Make calls under way and later ones raise `LinkError`. Safe from any thread."""
        ...

    def close(self) -> None:
        """Release the links."""
        ...


@runtime_checkable
class HostLinks(Protocol):
    """What links between CPUs offer beyond `Collective`."""

    def send_buffer(self, peer: int, like: np.ndarray) -> np.ndarray:
        """Where to write the next message to a peer so that it is not copied, or else `like`."""
        ...

    def begin_exchange(self, outgoing: Messages, incoming: Messages) -> Callable[[], Messages]:
        """Start `exchange`, and return the function that waits for it. No call may come between."""
        ...


class Alone:
    """The only rank."""

    rank, size = 0, 1

    def exchange(self, outgoing: dict[int, Any], incoming: dict[int, Any]) -> dict[int, Any]:
        return incoming

    def all_gather(self, values: np.ndarray) -> np.ndarray:
        return values[np.newaxis]

    def abort(self) -> None:
        """Nothing can be waiting."""

    def close(self) -> None:
        """Nothing is open."""
