"""The library's logger, and the reports of long stages that go through it."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

logger = logging.getLogger("dpdlp")

Report = tuple[str, float, float | None]  # a stage, how much of it is done, and its total

_watcher: ContextVar[Callable[[Report], None] | None] = ContextVar("dpdlp_watcher", default=None)


@contextmanager
def watching_stages(watcher: Callable[[Report], None]) -> Iterator[None]:
    """Call `watcher` with each of this thread's reports. It may raise, to end the stage."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def report_stage(stage: str, done: float = 0, total: float | None = None) -> None:
    """Tell a progress display how far a long stage, such as "reading", has come."""
    if watcher := _watcher.get():
        watcher((stage, done, total))
    logger.debug("%s: %s of %s", stage, done, total, extra={"stage": (stage, done, total)})


class _Compiling:
    """What this process's compiler is doing. Its own lock lets one thread at a time come here."""

    def __init__(self) -> None:
        self.depth = 0  # of the functions under way, each of which is called by the one before
        self.count = 0

    def begin(self) -> None:
        if not self.count:
            announce_compiling("for this machine")
        self.depth, self.count = self.depth + 1, self.count + 1
        if self.depth == 1:
            logger.debug("compiling", extra={"is_compiling": True})

    def end(self) -> None:
        self.depth -= 1
        if not self.depth:
            logger.debug("compiled", extra={"is_compiling": False})


compiling = _Compiling()


def announce_compiling(where: str) -> None:
    logger.info("compiling %s, which is kept for later runs (`dpdlp compile` does it ahead)", where)


def printable(text: object) -> str:
    """`text` with control characters escaped, so that a name cannot steer a terminal."""
    return "".join(
        letter if letter.isprintable() else letter.encode("unicode_escape").decode()
        for letter in str(text)
    )
