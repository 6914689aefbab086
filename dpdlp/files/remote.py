"""URLs: fsspec's file systems, the user's settings for them, and their many kinds of failure."""

import errno
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from dpdlp.errors import Error, InputError

StorageOptions = Mapping[str, Any] | None

_in_force: ContextVar[StorageOptions] = ContextVar("dpdlp_storage_options", default=None)
_PUBLIC_SETTING = re.compile("endpoint|region|host")
_SHORTEST_SECRET = 4
# Others, such as a broken pipe, would pass for faults of this machine's files.
_DISK_CODES = (errno.EIO, errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def is_url(path: str) -> bool:
    """Whether `path` is for fsspec to open."""
    return re.match(r"(\w+::)*[A-Za-z][\w+.-]+://", path) is not None


@contextmanager
def using_storage(options: StorageOptions) -> Iterator[None]:
    """Open URLs with these `storage_options` within the block. None keeps those in force.

    A `Folder` made here takes them along to other threads and processes.
    """
    token = _in_force.set(_in_force.get() if options is None else checked_storage(options))
    try:
        yield
    finally:
        _in_force.reset(token)


def checked_storage(options: Any) -> dict[str, Any]:
    if not isinstance(options, Mapping) or not all(isinstance(key, str) for key in options):
        # The value may hold a secret, so it is not shown.
        raise InputError("storage_options must be a dict of fsspec's settings by name")
    return dict(options)


def storage_in_force() -> StorageOptions:
    return _in_force.get()


def file_system(url: str, options: StorageOptions = None) -> tuple[Any, str]:
    """The fsspec file system of `url`, and the path within it.

    Settings under the name of a protocol, as in `{"s3": {...}}`, apply to that protocol alone.
    """
    from fsspec import available_protocols
    from fsspec.core import url_to_fs

    options = (_in_force.get() if options is None else options) or {}
    others = set(available_protocols()) - set(re.findall(r"([\w+.-]+):[:/]", url))
    settings = {
        name: dict(value) if isinstance(value, Mapping) else value  # which fsspec may change
        for name, value in options.items()
        if not (name in others and isinstance(value, Mapping))
    }
    try:
        return url_to_fs(url, **settings)
    except Exception as error:  # some connect at once
        raise InputError(f"cannot open {url}: {reason(error, options)}") from None


@contextmanager
def remote_errors(options: StorageOptions) -> Iterator[None]:
    """Turn any failure of a file system into an `OSError` whose `strerror` gives the reason."""
    try:
        yield
    except (Error, MemoryError):
        raise
    except Exception as error:
        kind = FileNotFoundError if isinstance(error, FileNotFoundError | KeyError) else OSError
        code = getattr(error, "errno", None)
        raise kind(code if code in _DISK_CODES else None, reason(error, options)) from None


def reason(error: BaseException, options: StorageOptions = None) -> str:
    """What the system or the server said, with no secret of the options in it."""
    text, cause = getattr(error, "strerror", None) or str(error), error.__cause__
    if isinstance(response := getattr(cause, "response", None), dict):
        text = f"{text} ({response.get('Error', {}).get('Code')})"
    elif isinstance(error, FileNotFoundError) and not error.strerror:  # the text is only a path
        text = str(cause or "no such file")
    for secret in _secrets(_in_force.get() if options is None else options):
        text = text.replace(secret, "***")
    return text or type(error).__name__


def _secrets(value: Any) -> Iterator[str]:
    if isinstance(value, Mapping):
        for name, inner in value.items():
            yield from () if _PUBLIC_SETTING.search(str(name)) else _secrets(inner)
    elif isinstance(value, str) and len(value.strip()) >= _SHORTEST_SECRET:
        yield value.strip()
