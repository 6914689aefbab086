"""Ctrl-C, signals and the time limit."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from dpdlp.result import Status
from dpdlp.support.log import watching_stages

# Reading and loading may overrun the time limit by this much, for the sake of returning a point.
_GRACE_SECONDS = 5.0

_running: list["Stop"] = []


class Abandoned(BaseException):
    """The solve ends before it has a point. Like `KeyboardInterrupt`, nothing should swallow it."""

    def __init__(self, status: Status) -> None:
        self.status = status


class Stop:
    """One solve's clock, and whether it has been asked to end.

    While `is_deferred`, a request waits for the end of the round. Otherwise there is nothing to
    lose, and it raises at once.
    """

    def __init__(self, time_limit: float | None) -> None:
        self.is_requested = self.is_deferred = False
        self._started = time.perf_counter()
        self._limit = math.inf if time_limit is None else time_limit
        self._thread = threading.current_thread()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def seconds_left(self) -> float:
        return self._limit - self.seconds

    @property
    def status(self) -> Status | None:
        if self.is_requested:
            return Status.INTERRUPTED
        return Status.TIME_LIMIT if self.seconds_left <= 0 else None

    def poll(self) -> None:
        """Abandon a solve that should have ended, and has no point to lose."""
        if not self.is_deferred and (self.is_requested or self.seconds_left < -_GRACE_SECONDS):
            raise Abandoned(self.status or Status.INTERRUPTED)

    def request(self) -> None:
        was_requested, self.is_requested = self.is_requested, True
        if (
            not was_requested
            and not self.is_deferred
            and self._thread is threading.current_thread()
        ):
            raise KeyboardInterrupt

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Hear of `request_stop`, and of Ctrl-C unless the program handles that itself."""
        takes_interrupts = (
            self._thread is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        _running.append(self)
        try:
            if takes_interrupts:
                signal.signal(signal.SIGINT, self._on_interrupt)
            with watching_stages(lambda report: self.poll()):
                yield
        finally:
            self.is_deferred = True
            _running.remove(self)
            if takes_interrupts:
                signal.signal(signal.SIGINT, signal.default_int_handler)

    def _on_interrupt(self, *_: object) -> None:
        if self.is_requested:
            raise KeyboardInterrupt
        self.request()


def request_stop() -> None:
    """End every running solve as `interrupted`, after its checkpoint. Safe in a signal handler."""
    if not _running:
        raise KeyboardInterrupt
    for stop in sorted(_running, key=lambda stop: stop._thread is threading.current_thread()):
        stop.request()
