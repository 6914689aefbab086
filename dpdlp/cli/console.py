"""What the command hands back: its exit status, and text that is safe for any terminal."""

import json
import math
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from enum import IntEnum
from typing import Any, TextIO

from dpdlp.errors import Error
from dpdlp.support.log import printable


class Exit(IntEnum):
    SUCCESS = 0
    FAILURE = 1
    BAD_INPUT = 2
    NO_OPTIMUM = 3
    LIMIT = 4
    SIGNAL = 5


def say(text: str) -> None:
    """Print on standard output. A reader that has left, as `head` does, is no error."""
    try:
        _print("\n".join(map(printable, text.split("\n"))), sys.stdout)
    except BrokenPipeError:
        pass
    except OSError as error:
        raise Error(f"cannot write to standard output: {error.strerror}") from None


def say_table(lines: Iterable[tuple[str, str]]) -> None:
    """Print values beside their labels."""
    lines = list(lines)
    width = max(len(label) for label, _ in lines)
    say("\n".join(printable(f"{label:<{width}}  {text}") for label, text in lines))


def say_json(record: dict[str, Any]) -> None:
    """Print one strict JSON object, with null for what is not finite."""
    say(json.dumps(_strict(record), allow_nan=False))


def complain(text: str) -> None:
    """Print one line on standard error."""
    with suppress(OSError):
        _print(printable(f"dpdlp: {text}"), sys.stderr)


def _print(text: str, stream: TextIO | None) -> None:
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError:
        # Python flushes the stream again as it exits, and would report that failure too.
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
