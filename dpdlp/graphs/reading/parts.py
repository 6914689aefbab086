"""The files that hold a graph: one, or those in a folder, or those that match a pattern."""

import glob
import os
import re
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import unquote

from dpdlp.errors import InputError
from dpdlp.files.remote import file_system, is_url
from dpdlp.files.text import open_binary, read_errors
from dpdlp.support.log import printable

# Beside the parts lie _SUCCESS, .part-0.crc and the like, and perhaps a store made of them.
_NOT_EDGES = re.compile(r"(^|/)([._][^/=]*|[^/=]*\.zarr)(/|$)|(^|/)(?i:readme|licen[cs]e)[^/=]*$")
_PARQUET_SUFFIXES = (".parquet", ".parq", ".pq")
# Such a table keeps the files that its log has replaced, and may record deleted rows elsewhere.
_TABLE_LOGS = {"_delta_log": "Delta", ".hoodie": "Hudi", "metadata/*.metadata.json": "Iceberg"}


class Part(NamedTuple):
    """A file, and the columns that folders such as `source=7` give to all its rows."""

    path: str
    keys: dict[str, str]
    is_whole: bool = True  # whether the graph has no other part


def find_parts(path: str) -> list[Part]:
    """The files, with part-2 before part-10."""
    if re.match(r"(\w+::)*https?://", path):
        return [Part(path, {})]
    with read_errors(printable(path)):
        if is_url(path):
            system, inner = file_system(path)
            system.invalidate_cache()
        else:
            system, inner = _Local, os.path.abspath(os.path.expanduser(path))
        is_pattern = re.search(r"[*?[]", inner) and not system.exists(inner)
        if not is_pattern and not system.isdir(inner):
            return [Part(path, {})]
        if is_pattern:
            root = re.split(r"[*?[]", inner)[0].rpartition("/")[0]
            matches = system.glob(inner, detail=True)
        else:
            root, matches = inner.rstrip("/"), {inner: {"type": "directory"}}
        listed = {
            name
            for match, about in matches.items()
            for name in (system.find(match) if about["type"] == "directory" else [match])
        }
        kind = _table_format(system, root, listed)
    if kind:
        raise InputError(
            f"{printable(path)} is in {kind}'s format, where only the log says which rows count; "
            "read the table with Polars or its own library, and pass the DataFrame"
        )
    found = [
        n for n in listed if not n.endswith("/") and not _NOT_EDGES.search(n.removeprefix(root))
    ]
    if not found:
        cause = "no file matches the pattern" if is_pattern else "the folder holds no edges"
        raise InputError(f"cannot read {printable(path)}: {cause}")
    around = re.fullmatch(r"(.*?://).*?(::.*)?", path) if is_url(path) else None
    protocol, container = around.groups("") if around else ("", "")  # as zip://*.csv::links.zip
    return [
        Part(protocol + name + container, _keys(name.removeprefix(root)), len(found) == 1)
        for name in sorted(found, key=_natural_order)
    ]


def _keys(path: str) -> dict[str, str]:
    pairs = re.findall(r"([^/=]+)=([^/]*)/", path.replace("__HIVE_DEFAULT_PARTITION__", ""))
    return {unquote(key): unquote(value) for key, value in pairs}


def _table_format(system: Any, root: str, listed: set[str]) -> str | None:
    """The format of a table with a log that is within `root`, or that `root` is the data of."""
    table = re.sub(r"(/data)?(/[^/]*=[^/]*)*$", "", root)
    for log, kind in _TABLE_LOGS.items():
        within = re.compile(f"/{log.replace('*', '[^/]*')}(/|$)")
        with suppress(OSError):  # one may have the right to list only the data
            if any(map(within.search, listed)) or any(
                system.glob(f"{folder}/{log}", detail=True) for folder in {root, table}
            ):
                return kind
    return None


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
