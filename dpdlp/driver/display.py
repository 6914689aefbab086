"""Progress and messages on standard error, for a terminal, a notebook or a log file."""

import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from dpdlp.result import Progress
from dpdlp.support.log import compiling, logger, printable

_HEADER = (
    f"{'iterations':>11} {'seconds':>8} {'objective':>14} {'dual objective':>14} "
    f"{'primal':>8} {'dual':>8} {'gap':>8}"
)
_REDRAW_SECONDS = 0.1
# Lines that stay grow rarer, from one a second to one in this long.
_LONGEST_SILENCE = 20.0
# A step that takes longer, and cannot report, is shown to be alive after this long.
_REMINDER_SECONDS = 25.0


@contextmanager
def progress_display(
    enabled: bool, *, level: int = logging.INFO
) -> Iterator[Callable[[Progress], None]]:
    """Show the library's messages from `level` up, and yield a function that shows a `Progress`.

    Displays that are open at once, nested or in several threads, share one output. Handlers
    that the program has set up receive what they would without it.
    """
    if not enabled:
        yield lambda progress: None
        return
    _display.open(level)
    try:
        yield _display.show_progress
    finally:
        _display.close(level)


class _Screen:
    """Lines that stay, above one live line that is redrawn wherever somebody is watching."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream
        self.live, self.written_at = "", time.monotonic()
        self.watched = type(stream).__module__.startswith("ipykernel")
        with suppress(AttributeError, ValueError):
            self.watched = self.watched or stream.isatty()

    def print(self, line: str) -> None:
        self.clear()
        self._write(f"{line}\n")

    def draw(self, line: str) -> None:
        if self.watched:
            # A line that wraps cannot be redrawn. Notebooks know no escape to erase one.
            with suppress(OSError, ValueError):
                line = line[: (os.get_terminal_size(self.stream.fileno()).columns or 80) - 1]
            self._write(f"\r{line:<{len(self.live)}}")
            self.live = line

    def clear(self) -> None:
        if self.live:
            self._write(f"\r{'':<{len(self.live)}}\r")
            self.live = ""

    def _write(self, text: str) -> None:
        self.written_at = time.monotonic()
        # A closed or missing stream is no reason to lose a solve.
        with suppress(OSError, ValueError, AttributeError):
            self.stream.write(text)
            self.stream.flush()


class _Display(logging.Filter):
    """A filter, not a handler, as it must also keep stage reports from the program's handlers."""

    def __init__(self) -> None:
        super().__init__()
        self.lock = threading.RLock()
        self.levels: list[int] = []
        self.row_due: float | None = None  # None until the table has its header
        self.stage_began = self.stage_due = self.covered_at = 0.0

    def open(self, level: int) -> None:
        with self.lock:
            if not self.levels:
                self.screen = _Screen(sys.stderr)
                self.own_level, self.program_level = logger.level, logger.getEffectiveLevel()
                self.stage = ""
                self._start_table()
                logger.addFilter(self)
                logger.setLevel(logging.DEBUG)
                self.closed = threading.Event()
                threading.Thread(target=self._remind, args=(self.closed,), daemon=True).start()
            self.levels.append(level)

    def close(self, level: int) -> None:
        with self.lock:
            if self.unprinted:
                self.screen.print(self.unprinted)
            self.screen.clear()
            self._start_table()
            self.levels.remove(level)
            if not self.levels:
                logger.setLevel(self.own_level)
                logger.removeFilter(self)
                self.closed.set()

    def show_progress(self, progress: Progress) -> None:
        line = (
            f"{progress.iterations:>11,} {progress.seconds:>8.1f} {progress.objective:>14.7e} "
            f"{progress.dual_objective:>14.7e} {progress.primal_residual:>8.1e} "
            f"{progress.dual_residual:>8.1e} {progress.gap:>8.1e}"
        )
        with self.lock:
            self.stage = ""
            if self.row_due is None:
                self.screen.print(_HEADER)
            if self.row_due is None or progress.seconds >= self.row_due:
                self.screen.print(line)
                self.unprinted = ""
                silence = min(max(1.0, progress.seconds / 4), _LONGEST_SILENCE)
                self.row_due = progress.seconds + silence
            else:
                self.screen.draw(line)
                self.unprinted = line

    def filter(self, record: logging.LogRecord) -> bool:
        wanted = record.levelno >= self.program_level and logger.hasHandlers()
        with self.lock:
            if wanted and self._handled_on_screen(record):
                self.screen.clear()
            elif hasattr(record, "stage") and self._is_verbose():
                self._show_stage(*record.stage)
            elif hasattr(record, "is_compiling") and self._is_verbose():
                self._show_compiling(record.is_compiling)
            elif record.levelno >= min(self.levels, default=logging.INFO):
                prefix = f"{record.levelname.lower()}: " * (record.levelno >= logging.WARNING)
                self.screen.print(prefix + printable(record.getMessage()))
        return wanted

    def _remind(self, closed: threading.Event) -> None:
        began = time.monotonic()
        while not closed.wait(_REMINDER_SECONDS / 25):
            with self.lock:
                now, stage = time.monotonic(), "compiling" if compiling.depth else self.stage
                if self._is_verbose() and now - self.screen.written_at >= _REMINDER_SECONDS:
                    show = self.screen.draw if self.screen.watched else self.screen.print
                    show(f"still {printable(stage) or 'working'} ({now - began:.0f} s in all)")

    def _is_verbose(self) -> bool:
        return min(self.levels, default=logging.WARN) <= logging.INFO

    def _start_table(self) -> None:
        self.row_due = None
        self.unprinted = ""

    def _handled_on_screen(self, record: logging.LogRecord) -> bool:
        handlers = logger.handlers + (logging.root.handlers if logger.propagate else [])
        return any(
            getattr(handler, "stream", None) is self.screen.stream
            and record.levelno >= handler.level
            for handler in handlers
        )

    def _show_compiling(self, is_compiling: bool) -> None:
        """The word covers the live line for a while, and its time is not the stage's."""
        if is_compiling:
            self.covered, self.covered_at = self.screen.live, time.monotonic()
            self.screen.draw("compiling")
        elif self.covered_at:
            seconds, self.covered_at = time.monotonic() - self.covered_at, 0.0
            self.stage_began, self.stage_due = self.stage_began + seconds, self.stage_due + seconds
            self.screen.draw(self.covered)

    def _show_stage(self, stage: str, done: float, total: float | None) -> None:
        now = time.monotonic()
        if stage != self.stage:
            self.stage, self.stage_began = stage, now
            self.stage_due = now if self.screen.watched else now + 1
        if now < self.stage_due:
            return
        seconds = now - self.stage_began
        amount = f"{min(done / total, 1):.0%}" if total else f"{done:,.0f}" * bool(done)
        line = f"{printable(stage)} {amount}".rstrip() + f" ({seconds:.0f} s)" * (seconds >= 1)
        if self.screen.watched:
            self.screen.draw(line)
            self.stage_due = now + _REDRAW_SECONDS
        else:
            self.screen.print(line)
            self.stage_due = now + min(max(2.0, seconds / 2), _LONGEST_SILENCE)


_display = _Display()
