import logging
import os
import sys
import time
from contextlib import redirect_stderr, suppress
from itertools import pairwise

import pytest

from dpdlp import Progress
from dpdlp.driver import display
from dpdlp.driver.display import progress_display
from dpdlp.support.log import compiling, logger, report_stage


def progress(seconds):
    return Progress(int(100 * seconds), 0, seconds, 1.5, 1.25, 1e-3, 1e-4, 1e-5, 1.0, 0)


def test_a_log_gets_few_plain_lines_with_the_first_and_the_last(capsys):
    with progress_display(True) as show:
        for second in range(3600):
            report_stage("a stage that is over at once")
            show(progress(second))
    header, *rows = capsys.readouterr().err.split("\n")[:-1]
    assert header.split()[0] == "iterations"
    assert [rows[0].split()[0], rows[-1].split()[0]] == ["0", "359,900"]
    seconds = [float(row.split()[1]) for row in rows]
    assert len(rows) < 220 and max(b - a for a, b in pairwise(seconds)) <= 30
    assert all(row.isprintable() and len(row) == len(header) < 80 for row in rows)


def test_a_stage_that_cannot_report_is_shown_to_be_alive(capsys, monkeypatch):
    monkeypatch.setattr(display, "_REMINDER_SECONDS", 0.05)
    shown, deadline = "", time.monotonic() + 60
    with progress_display(True):
        report_stage("sorting")
        while "still sorting" not in shown and time.monotonic() < deadline:
            time.sleep(0.02)
            shown += capsys.readouterr().err
    assert "still sorting" in shown


def test_a_terminal_gets_a_live_line_that_leaves_no_trace():
    screen, terminal = os.openpty()
    with open(terminal, "w") as stream, redirect_stderr(stream), progress_display(True) as show:
        report_stage("reading", 1, 4)
        for seconds in (0, 0.1, 0.2):
            show(progress(seconds))
        logger.warning("odd name %s", "\x1b[2J")
        show(progress(0.3))
    text = ""
    with open(screen, "rb", buffering=0) as file, suppress(OSError):
        while piece := file.read(4096):
            text += piece.decode()
    assert "reading 25%" in text and "\x1b" not in text
    remaining = [line.rpartition("\r")[2].split()[0] for line in text.split("\r\n")[:-1]]
    assert remaining == ["iterations", "0", "warning:", "30"]


def test_nested_displays_show_a_message_once_and_restore_the_logger(capsys):
    with progress_display(True, level=logging.WARNING):
        logger.info("hidden")
        with progress_display(True):
            logger.info("hello")
            logger.debug("hidden")
        logger.warning("careful")
    with progress_display(False) as show:
        show(progress(0))
    assert capsys.readouterr().err == "hello\nwarning: careful\n"
    assert (logger.level, logger.filters) == (logging.NOTSET, [])


@pytest.mark.parametrize("owner", [logger, logging.root])
def test_the_programs_own_handlers_get_what_they_did_before(capsys, caplog, owner):
    handler = logging.StreamHandler(sys.stderr)
    owner.addHandler(handler)
    try:
        with progress_display(True):
            report_stage("reading")
            logger.info("hello")
            logger.warning("careful")
    finally:
        owner.removeHandler(handler)
    assert capsys.readouterr().err == "hello\ncareful\n"
    assert caplog.messages == ["careful"]


def test_compiling_is_announced_once_and_covers_the_stage_only_while_it_lasts(capsys, monkeypatch):
    monkeypatch.setattr(compiling, "count", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with progress_display(True):
        for _ in range(2):
            compiling.begin()
            compiling.end()
            report_stage("scaling")
    notice, live = capsys.readouterr().err.split("\n")
    assert notice.startswith("compiling") and "dpdlp compile" in notice
    assert live.split() == ["compiling", "scaling", "compiling", "scaling"]
