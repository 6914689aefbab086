"""A strict stand-in for `cupy.cuda.nccl`, between processes on one machine.

The ranks compare each group of calls with their peers' groups, and a send or receive without its
match fails. A rank whose peer has died waits in silence until it is aborted, as on NVLink.

Peers connect in their first group, which blocks, and an abort during a call is an error. Sends and
receives add to `machine.counts`: "halo bytes", and "misaligned bytes" for those whose buffer does
not start at a multiple of 16, which NCCL copies a byte at a time.
"""

import contextlib
import ctypes
import secrets
import threading
import time
from multiprocessing.connection import Client, Listener

from tests.gpu.doubles import cupy

available = True
NCCL_UINT8, NCCL_FLOAT, NCCL_DOUBLE = 1, 7, 8
_ITEM_BYTES = {NCCL_UINT8: 1, NCCL_FLOAT: 4, NCCL_DOUBLE: 8}
_PATIENCE = 120.0

_group = threading.local()
communicators = []  # those not yet aborted
unsafe_aborts = []  # the ranks of those that were aborted during a call
network = {
    "error": None,  # what `check_async_error` raises
    "connecting": lambda: None,  # called within a call that connects peers; it may block or raise
    "calling": lambda: None,  # the same, within every call that queues work
    "is_stalled": False,  # whether messages vanish
}


class NcclError(RuntimeError):
    pass


def get_unique_id():
    return secrets.token_bytes(128)


def groupStart():
    assert getattr(_group, "calls", None) is None
    _group.calls = []


def groupEnd():
    calls, _group.calls = _group.calls, None
    if calls:
        ((communicator, stream),) = {call[:2] for call in calls}
        communicator._queue(stream, "halo", [call[2:] for call in calls])


class NcclCommunicator:
    def __init__(self, ndev, commId, rank):
        cupy.require_device()
        assert type(commId) is bytes and len(commId) == 128
        self._rank, self._size, self._peers = rank, ndev, {}
        self._is_aborted, self._streams = False, set()
        self._is_in_call, self._connected = False, set()
        with Listener(f"\0dpdlp-{commId[:16].hex()}-{rank}", "AF_UNIX", backlog=ndev) as listener:
            for peer in range(rank):
                while peer not in self._peers:
                    try:
                        self._peers[peer] = Client(f"\0dpdlp-{commId[:16].hex()}-{peer}", "AF_UNIX")
                    except OSError:
                        time.sleep(0.01)
                self._peers[peer].send((rank, cupy.machine.bus))
            for _ in range(rank + 1, ndev):
                connection = listener.accept()
                peer, bus = connection.recv()
                if bus == cupy.machine.bus:
                    raise NcclError("NCCL_ERROR_INVALID_USAGE: duplicate GPU detected")
                self._peers[peer] = connection
        communicators.append(self)
        threading.Thread(target=self._make_progress, daemon=True).start()

    def send(self, sendbuf, count, datatype, peer, stream):
        self._add(stream, "send", peer, sendbuf, count * _ITEM_BYTES[datatype])

    def recv(self, recvbuf, count, datatype, peer, stream):
        self._add(stream, "recv", peer, recvbuf, count * _ITEM_BYTES[datatype])

    def allGather(self, sendbuf, recvbuf, count, datatype, stream):
        size = count * _ITEM_BYTES[datatype]
        assert cupy.machine.holds("device", recvbuf, size * self._size)
        assert sendbuf == recvbuf + self._rank * size, "only gathering in place is imitated"
        calls = [("send", peer, sendbuf, size) for peer in self._peers]
        calls += [("recv", peer, recvbuf + peer * size, size) for peer in self._peers]
        self._queue(stream, "gather", calls)

    def check_async_error(self):
        assert not self._is_aborted
        if network["error"]:
            raise NcclError(network["error"])

    def abort(self):
        assert not self._is_aborted, "aborted twice"
        if self._is_in_call:
            unsafe_aborts.append(self._rank)
        streams, self._is_aborted = list(self._streams), True
        for queue in streams:  # no work of its own outlasts an abort
            queue.finish_quietly()
        communicators.remove(self)

    def _add(self, stream, verb, peer, address, size):
        assert getattr(_group, "calls", None) is not None, "ungrouped, it could deadlock"
        assert type(peer) is int and peer in self._peers
        assert cupy.machine.holds("device", address, size), "NCCL was given host memory"
        cupy.machine.counts["halo bytes"] += size
        cupy.machine.counts["misaligned bytes"] += size if address % 16 else 0
        _group.calls.append((self, stream, verb, peer, address, size))

    def _queue(self, stream, purpose, calls):
        cupy.require_device()
        assert not self._is_aborted, "used after its abort"
        self._is_in_call = True
        try:
            paths = {(purpose, *call[:2]) for call in calls} or {purpose}
            if not paths <= self._connected:
                network["connecting"]()
                self._connected |= paths
            network["calling"]()
        finally:
            self._is_in_call = False
        cupy.machine.counts[purpose] += 1
        self._streams.add(cupy.queues[stream])
        cupy.queues[stream].add(lambda: self._carry(purpose, calls))

    def _make_progress(self):
        """A GPU works on when its host does not wait, and a peer may rely on that."""
        while not self._is_aborted:
            time.sleep(0.05)
            for queue in list(self._streams):
                queue.finish_quietly()
        self._streams.clear()

    def _carry(self, purpose, calls):
        while network["is_stalled"] and not self._is_aborted:
            time.sleep(0.01)
        # Pairs talk in rising order, and the lower rank first, so full pipes cannot deadlock.
        for peer in sorted({call[1] for call in calls}):
            sends, receives = (
                [call[2:] for call in calls if call[:2] == (verb, peer)]
                for verb in ("send", "recv")
            )
            mine = purpose, [ctypes.string_at(*send) for send in sends], [r[1] for r in receives]
            theirs = self._swap(peer, mine)
            if theirs is None:
                for address, size in receives:
                    ctypes.memset(address, 0xFF, size)
                continue
            expected = purpose, mine[2], [size for _, size in sends]
            found = theirs[0], list(map(len, theirs[1])), theirs[2]
            assert found == expected, f"unmatched: rank {peer} has {found}, not {expected}"
            for (address, size), data in zip(receives, theirs[1], strict=True):
                ctypes.memmove(address, data, size)

    def _swap(self, peer, mine):
        """The peer's message in return for this rank's, or None once aborted."""
        connection, deadline = self._peers[peer], time.monotonic() + _PATIENCE
        with contextlib.suppress(OSError, EOFError):
            if self._rank < peer and not self._is_aborted:
                connection.send(mine)
            while not self._is_aborted and time.monotonic() < deadline:
                if connection.poll(0.05):
                    theirs = connection.recv()
                    if self._rank > peer:
                        connection.send(mine)
                    return theirs
        while not self._is_aborted:
            assert time.monotonic() < deadline, f"unmatched: rank {peer} never answered"
            time.sleep(0.01)
        return None
