"""The files that hold a graph: one, or those in a folder, or those that match a pattern."""

import glob
import os
import re
from typing import Any

from dpdlp.errors import InputError
from dpdlp.files.remote import file_system, is_url
from dpdlp.files.text import open_binary, read_errors
from dpdlp.support.log import printable

# Beside the parts lie _SUCCESS, .part-0.crc and the like, and perhaps a store made of them.
_NOT_EDGES = re.compile(r"(^|/)([._][^/]*|[^/]*\.zarr)(/|$)|(^|/)(?i:readme|licen[cs]e)[^/]*$")
_PARQUET_SUFFIXES = (".parquet", ".parq", ".pq")


def find_parts(path: str) -> list[str]:
    """The paths or URLs of the files, with part-2 before part-10."""
    if re.match(r"(\w+::)*https?://", path):
        return [path]
    with read_errors(printable(path)):
        if is_url(path):
            system, inner = file_system(path)
            system.invalidate_cache()
        else:
            system, inner = _Local, os.path.abspath(os.path.expanduser(path))
        is_pattern = re.search(r"[*?[]", inner) and not system.exists(inner)
        if not is_pattern and not system.isdir(inner):
            return [path]
        if is_pattern:
            root = re.split(r"[*?[]", inner)[0].rpartition("/")[0]
            matches = system.glob(inner, detail=True)
        else:
            root, matches = inner.rstrip("/"), {inner: {"type": "directory"}}
        found = {
            name
            for match, about in matches.items()
            for name in (system.find(match) if about["type"] == "directory" else [match])
            if not name.endswith("/") and not _NOT_EDGES.search(name.removeprefix(root))
        }
    if not found:
        cause = "no file matches the pattern" if is_pattern else "the folder holds no edges"
        raise InputError(f"cannot read {printable(path)}: {cause}")
    around = re.fullmatch(r"(.*?://).*?(::.*)?", path) if is_url(path) else None
    protocol, container = around.groups("") if around else ("", "")  # as zip://*.csv::links.zip
    return [protocol + name + container for name in sorted(found, key=_natural_order)]


def is_stream(path: str) -> bool:
    """Whether only this process can read `path`, and only once."""
    local = os.path.expanduser(path)
    return local.startswith("/dev/fd/") or local == "/dev/stdin" or _is_special(local)


def is_parquet(path: str) -> bool:
    """By its suffix or, where a second look is cheap, by its first bytes."""
    if path.partition("?")[0].lower().endswith(_PARQUET_SUFFIXES):
        return True
    if is_stream(path) or path.startswith(("http:", "https:")):
        return False
    with open_binary(path, printable(path)) as (file, _), read_errors(printable(path)):
        head = file.read(5)
    return head.startswith(b"PAR1") and head[4:] < b" " and not head[4:].isspace()  # PAR1 is a gene


def _is_special(path: str) -> bool:
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def _natural_order(name: str) -> tuple[list[Any], str]:
    words = re.split("([0-9]+)", name)
    return [int(word) if k % 2 else word for k, word in enumerate(words)], name


class _Local:
    """What `find_parts` needs of a file system. fsspec's own passes over links to folders."""

    exists, isdir = staticmethod(os.path.exists), staticmethod(os.path.isdir)

    @staticmethod
    def glob(pattern: str, detail: bool) -> dict[str, dict[str, str]]:
        names = glob.glob(pattern, recursive=True)
        return {name: {"type": "directory" if os.path.isdir(name) else "file"} for name in names}

    @staticmethod
    def find(folder: str) -> list[str]:
        def fail(error: OSError) -> None:
            raise error

        walk = os.walk(folder, onerror=fail, followlinks=True)
        return [os.path.join(parent, name) for parent, _, names in walk for name in names]
