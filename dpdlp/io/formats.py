"""Reading and writing problems, in the format that the path implies."""

import os
from typing import Any

from dpdlp.errors import InputError
from dpdlp.files.folder import AnyPath
from dpdlp.files.remote import StorageOptions, using_storage
from dpdlp.problem import Problem
from dpdlp.problem.source import MemorySource, Source, load
from dpdlp.support.log import printable

COMPRESSION_SUFFIXES = (".gz", ".bz2", ".xz", ".zst")


def read(path: AnyPath, *, storage_options: StorageOptions = None) -> Problem:
    """The problem in an MPS file, an LP file (`.lp`) or a store (`.zarr`), held in memory.

    `path` may be a URL that fsspec opens with `storage_options`. Compression and encoding are
    told by content.
    """
    with using_storage(storage_options):
        if is_store(path):
            return load(open_source(path))
        if is_lp_file(path):
            from dpdlp.io.lp.reader import read_lp

            return read_lp(path)
        from dpdlp.io.mps import read_mps

        return read_mps(path)


def write(problem: Any, path: AnyPath, *, storage_options: StorageOptions = None) -> None:
    """Write a problem, or the problem at another path, as a store (`.zarr`) or else as MPS.

    MPS is compressed where `path` ends in `.gz`, `.bz2`, `.xz` or `.zst`. The output appears
    whole or not at all.
    """
    from dpdlp.files.atomic import refuse_overwriting

    if is_lp_file(path):
        raise InputError(f"cannot write {printable(path)}: the LP format is read only; use .mps")
    with using_storage(storage_options):
        refuse_overwriting(path, problem)
        source = open_source(problem)
        if is_store(path):
            from dpdlp.io.store import write_store

            write_store(source, path)
        else:
            from dpdlp.io.mps import write_mps

            write_mps(source, path)


def is_store(path: AnyPath) -> bool:
    """Whether `path` ends in `.zarr`, or is a local folder that holds a Zarr group."""
    if _file_name(path).endswith(".zarr"):
        return True
    return os.path.isfile(os.path.join(os.path.expanduser(path), "zarr.json"))


def is_lp_file(path: AnyPath) -> bool:
    """Whether `path` ends in `.lp`, before any suffix of compression."""
    return _file_name(path).endswith((".lp", *(f".lp{end}" for end in COMPRESSION_SUFFIXES)))


def open_source(problem: Any) -> Source:
    """A problem, source or path as a `Source`. A store stays on disk; other files are read."""
    if isinstance(problem, Problem):
        return MemorySource(problem)
    if isinstance(problem, Source):
        return problem
    if not isinstance(problem, str | os.PathLike):
        raise InputError(f"a problem is a Problem or a path, not {type(problem).__name__}")
    if is_store(problem):
        from dpdlp.io.store import open_store

        return open_store(problem)
    return MemorySource(read(problem))


def _file_name(path: AnyPath) -> str:
    """The path in lower case, without a web address's query or a closing slash."""
    location = os.fspath(path) if isinstance(path, os.PathLike) else path
    if not isinstance(location, str):
        raise InputError(f"a path is a string or a Path, not {type(path).__name__}")
    if location.lower().startswith(("http://", "https://")):
        location = location.partition("?")[0]
    return location.rstrip("/" + os.sep).lower()
