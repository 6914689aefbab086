"""Arrays over one non-blocking socket, each after its length in bytes."""

import contextlib
import socket
import ssl
import threading
from selectors import EVENT_READ, EVENT_WRITE

import numpy as np

_WOULD_BLOCK = BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError
_JOINED_BYTES = 1 << 16  # to copy a shorter array behind its length costs less than a second send


class Channel:
    """One array may be under way in each direction. Whoever uses the channel holds its `lock`."""

    def __init__(self, connection: socket.socket) -> None:
        connection.setblocking(False)
        self.socket, self.lock = connection, threading.Lock()
        self.unsent: list[memoryview] = []
        self._unfilled: list[memoryview] = []
        self._length, self._expected = bytearray(8), bytes(8)
        self._early = bytearray()

    def begin(self, array: np.ndarray | None, room: np.ndarray | None) -> None:
        """Start to send `array` and to fill `room`. Both are in use until `advance` returns 0."""
        if room is not None:
            self._expected = room.nbytes.to_bytes(8)
            self._unfilled = [memoryview(self._length), room.view(np.uint8).data]
        if array is not None:
            length, data = array.nbytes.to_bytes(8), array.view(np.uint8).data
            is_short = len(data) < _JOINED_BYTES
            self.unsent = [memoryview(length + data)] if is_short else [memoryview(length), data]
            self._send()

    def advance(self) -> int:
        """Move what can move without waiting. Return the selector's events that the rest needs."""
        if self.unsent:
            self._send()
        unfilled = self._unfilled
        try:
            while unfilled:
                if len(unfilled) == 1 and self._length != self._expected:
                    raise OSError("the two are out of step")
                if unfilled[0]:
                    unfilled[0] = unfilled[0][self._receive(unfilled[0]) :]
                else:
                    del unfilled[0]
        except _WOULD_BLOCK:
            pass
        return (EVENT_WRITE if self.unsent else 0) | (EVENT_READ if unfilled else 0)

    def read_ahead(self) -> None:
        """Take in all that has come, and keep what is not yet asked for."""
        with contextlib.suppress(OSError):  # the rank meets a lasting error for itself
            if not self.advance() & EVENT_READ:
                while data := self.socket.recv(1 << 20):
                    self._early += data

    def _send(self) -> None:
        unsent = self.unsent
        try:
            while unsent:
                unsent[0] = unsent[0][self.socket.send(unsent[0]) :]
                if not unsent[0]:
                    del unsent[0]
        except _WOULD_BLOCK:
            pass

    def _receive(self, room: memoryview) -> int:
        if self._early:
            count = min(len(self._early), len(room))
            room[:count] = memoryview(self._early)[:count]
            del self._early[:count]
        elif not (count := self.socket.recv_into(room)):
            raise OSError("it has hung up")
        return count
