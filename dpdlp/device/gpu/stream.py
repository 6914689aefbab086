"""A CUDA stream that any thread may use, and whose failures are `ClusterError`s."""

import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from dpdlp.device.interface import Array
from dpdlp.errors import ClusterError, Error

_entered: dict[int, float] = {}  # when each thread that is in a call to CuPy began it


def blocked_seconds() -> float:
    """How long the oldest of this process's unfinished calls to CuPy has taken."""
    now = time.monotonic()
    return now - min(_entered.copy().values(), default=now)


class Stream:
    """A queue of work on GPU 0, which dask-cuda makes a different GPU for each worker.

    CuPy's current device and stream belong to a thread, and each round may run on another, so
    every call to CuPy is made inside `with stream as cupy`. `after_wait` is called whenever the
    host has waited for work, and may raise if that work was cut short.
    """

    def __init__(self) -> None:
        try:
            import cupy

            self._cupy, self._device = cupy, cupy.cuda.Device(0)
            with self._device:
                self._stream = cupy.cuda.Stream(non_blocking=True)
        except Exception as error:
            raise _failure(error) from error
        self.pointer: int = self._stream.ptr
        self.after_wait: Callable[[], None] | None = None

    def __enter__(self) -> Any:
        try:  # after a fault, even these calls may report it
            self._device.__enter__()
            self._stream.__enter__()
        except RuntimeError as error:
            raise _failure(error) from error
        _entered[threading.get_ident()] = time.monotonic()
        return self._cupy

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        _entered.pop(threading.get_ident(), None)
        try:
            self._stream.__exit__(kind, error, traceback)
            self._device.__exit__(kind, error, traceback)
        except RuntimeError as later:
            error = error or later
        if isinstance(error, Exception) and not isinstance(error, Error):
            raise _failure(error) from error

    def event(self) -> Any:
        """A new event. Waiting for one that was never recorded takes no time."""
        with self as cupy:
            return cupy.cuda.Event(disable_timing=True)

    def record(self, event: Any) -> None:
        """Make an event stand for the work queued so far."""
        with self:
            event.record(self._stream)

    def follow(self, event: Any) -> None:
        """Hold back later work, but not the host, until what the event now stands for is done."""
        with self:
            self._stream.wait_event(event)

    def wait(self, event: Any = None) -> None:
        """Block the host until an event, or else all the work queued so far, is done."""
        with self:
            (self._stream if event is None else event).synchronize()
        if self.after_wait:
            self.after_wait()

    def is_idle(self) -> bool:
        with self:
            return bool(self._stream.done)

    def upload(self, host: np.ndarray, array: Array) -> None:
        """Queue a copy. `host` is contiguous, and must stay as it is until the copy is done."""
        self._copy(array.data.ptr, host.ctypes.data, host, array, "memcpyHostToDevice")

    def download(self, array: Array, host: np.ndarray) -> None:
        """Queue a copy. `host` is contiguous, and must live until the copy is done."""
        self._copy(host.ctypes.data, array.data.ptr, host, array, "memcpyDeviceToHost")

    def clear(self, array: Array) -> None:
        if array.nbytes:
            with self as cupy:
                cupy.cuda.runtime.memsetAsync(array.data.ptr, 0, array.nbytes, self.pointer)

    def _copy(self, target: int, source: int, host: np.ndarray, array: Array, kind: str) -> None:
        if host.nbytes != array.nbytes:
            raise ValueError(f"cannot copy between {host.nbytes} and {array.nbytes} bytes")
        if host.nbytes:
            with self as cupy:
                direction = getattr(cupy.cuda.runtime, kind)
                cupy.cuda.runtime.memcpyAsync(target, source, host.nbytes, direction, self.pointer)


def _failure(error: Exception) -> ClusterError:
    reason = " ".join(str(error).split())
    if isinstance(error, MemoryError):
        return ClusterError(f"a GPU ran out of memory ({reason}); is something else using it?")
    return ClusterError(f"a GPU failed with {type(error).__name__}: {reason}")
