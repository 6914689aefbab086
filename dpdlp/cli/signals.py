"""The signals by which a batch system asks the command to stop."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGUSR1") if hasattr(signal, name)]


@contextmanager
def on_stop_signals(action: Callable[[], object]) -> Iterator[None]:
    """Call `action` on SIGTERM and SIGUSR1 within the block. Only the main thread can."""
    numbers = STOP_SIGNALS if threading.current_thread() is threading.main_thread() else []
    before = {number: signal.signal(number, lambda *_: action()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def interrupt_once() -> Callable[[], None]:
    """An action that works as Ctrl-C the first time, and then leaves the clean-up in peace."""
    interruptions = [KeyboardInterrupt]

    def interrupt() -> None:
        if interruptions:
            raise interruptions.pop()

    return interrupt
