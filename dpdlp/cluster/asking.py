"""Requests to the Dask scheduler, which outlast a stall, and can be interrupted."""

import asyncio
import concurrent.futures
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from dpdlp.control.config import patience
from dpdlp.errors import ClusterError

T = TypeVar("T")

_TICK_SECONDS = 0.1


def ask(client: Any, operation: str, **message: Any) -> Any:
    """The scheduler's reply to a request that takes it no time."""
    asked = time.monotonic()
    return outcome(client, request(client, operation, **message), lambda: check_silence(asked))


def request(client: Any, operation: str, **message: Any) -> Future:
    """Send a request, and again whenever its connection fails, so it must bear repeating."""

    async def insist() -> Any:
        while client.status == "running":
            try:
                return await getattr(client.scheduler, operation)(**message)
            except OSError:
                await asyncio.sleep(_TICK_SECONDS)

    _check_client(client)
    return asyncio.run_coroutine_threadsafe(insist(), client.loop.asyncio_loop)


def in_background(action: Callable[[], T]) -> "Future[T]":
    """A blocking call on the client, made on a thread that nothing waits for at exit."""
    future: Future[T] = Future()

    def act() -> None:
        try:
            future.set_result(action())
        except BaseException as error:
            future.set_exception(error)

    future.set_running_or_notify_cancel()
    threading.Thread(target=act, name="dpdlp-driver", daemon=True).start()
    return future


def outcome(client: Any, future: "Future[T]", meanwhile: Callable[[], None]) -> T:
    """Wait for a future. `meanwhile` is called ten times a second, and may raise to give up."""
    try:
        while True:
            concurrent.futures.wait([future], _TICK_SECONDS)
            _check_client(client)
            if future.done():
                return future.result()
            meanwhile()
    finally:
        future.cancel()


def check_silence(asked: float) -> None:
    if time.monotonic() - asked > (seconds := patience()):
        raise ClusterError(
            f"lost the Dask scheduler: it has not answered for {seconds:g} s, which Dask's "
            "setting dpdlp.patience allows"
        )


def _check_client(client: Any) -> None:
    if client.status != "running":
        raise ClusterError(f"lost the Dask scheduler: the client is {client.status}")
