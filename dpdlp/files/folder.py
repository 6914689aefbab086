"""A folder on a local disk or behind an fsspec URL, with the few operations that outputs need."""

import copy
import os
import shutil
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import PurePath
from typing import Any, BinaryIO, Self

from dpdlp.errors import InputError
from dpdlp.files.remote import file_system, is_url, remote_errors, storage_in_force

AnyPath = str | os.PathLike[str]

# Requests overlap to hide their latency; on a disk, compressing overlaps with flushing.
_REMOTE_THREADS, _LOCAL_THREADS = 12, 2
_UPLOAD_PART = 16 << 20  # S3 joins at most 10,000 into an object


def locate(path: AnyPath) -> str:
    """A URL, or an absolute path. Links stay, as another machine may know only their names."""
    text = os.fsdecode(path).removeprefix("file://")
    if not text or "\0" in text:
        raise InputError(f"{text!r} is not a path")
    if is_url(text):
        return text.rstrip("/")
    text = os.path.expanduser(text)
    return str(PurePath(text) if os.path.isabs(text) else PurePath(_working_folder(), text))


def _working_folder() -> str:
    """By the name that the shell came through, where that still leads here."""
    named = os.environ.get("PWD", "")
    with suppress(OSError):
        if os.path.isabs(named) and os.path.samefile(named, "."):
            return named
    return os.getcwd()


class Folder:
    """A folder that may not exist yet. Its methods raise `OSError`.

    It pickles, with the storage options that were in force when it was made. No name is ever a
    pattern, which rules out fsspec's `rm`, `mv` and `copy`, and no bucket is ever created.
    Local paths bypass fsspec, which is slow to import and cannot flush a file to the disk.
    """

    def __init__(self, path: "AnyPath | Folder") -> None:
        self.path: str = path.path if isinstance(path, Folder) else locate(path)
        self.remote = is_url(self.path)
        self.options: Any = path.options if isinstance(path, Folder) else storage_in_force()

    def __truediv__(self, name: str) -> str:
        return f"{self.path}/{name}" if name else self.path

    def sub(self, name: str) -> Self:
        """The folder `name` within this one."""
        inner = copy.copy(self)
        inner.path = self / name
        return inner

    def create(self) -> None:
        """Make the folder, and its parents. At a URL, it comes with its first file."""
        if not self.remote:
            os.makedirs(self.path, exist_ok=True)

    def is_file(self) -> bool:
        """Whether something other than a folder has this path."""
        if not self.remote:
            return os.path.exists(self.path) and not os.path.isdir(self.path)
        with self._reaching() as (system, path):
            return system.isfile(path)

    def listing(self) -> dict[str, int | None]:
        """The size of each file by name, and None for a folder. A missing folder has neither."""
        found: dict[str, int | None] = {}
        with suppress(FileNotFoundError, NotADirectoryError):
            if self.remote:
                with self._reaching() as (system, path):
                    for entry in system.ls(path, detail=True):
                        # A folder made in a web console is an empty object within itself.
                        if (full := entry["name"].rstrip("/")) != path.rstrip("/"):
                            is_folder = entry["type"] == "directory"
                            found[full.rpartition("/")[2]] = None if is_folder else entry["size"]
                return found
            for item in list(os.scandir(self.path)):
                with suppress(FileNotFoundError):
                    size = item.stat(follow_symlinks=False).st_size
                    found[item.name] = None if item.is_dir() else size
        return found

    def objects(self) -> list[str]:
        """The names of the files at any depth below a URL."""
        with suppress(FileNotFoundError), self._reaching() as (system, path):
            inside = (name for name in system.find(path) if name.startswith(f"{path}/"))
            return [name[len(path) + 1 :] for name in inside if not name.endswith("/")]
        return []

    def read(self, name: str, most: int = -1, start: int = 0) -> bytes:
        """The file `name`, or `most` bytes of it from `start` on."""
        if self.remote:
            with self._reaching(name) as (system, path):
                span = {} if most < 0 else {"start": start, "end": start + most}
                return system.cat_file(path, **span)
        with open(self / name, "rb") as file:
            file.seek(start)
            return file.read(min(most, os.fstat(file.fileno()).st_size))

    def write(self, name: str, content: bytes) -> None:
        """Write the file `name` through to the disk."""
        if self.remote:
            with self._reaching(name) as (system, path):
                _with_parents(system, path, lambda: system.pipe_file(path, content))
        else:
            with self.writing(name) as file:
                file.write(content)

    @contextmanager
    def writing(self, name: str) -> Iterator[BinaryIO]:
        """Yield a new file. On an object store it appears only if the block succeeds."""
        if not self.remote:
            with open(self / name, "wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            return
        with self._reaching(name) as (system, path):
            opened = partial(system.open, path, "wb", block_size=_UPLOAD_PART)
            upload = _with_parents(system, path, opened)
            try:
                yield upload
                upload.close()
            except BaseException:
                with suppress(Exception):
                    upload.discard()
                with suppress(Exception):
                    upload.closed = True  # or collecting it would send what it holds
                raise

    def flush(self) -> None:
        """Make the folder's list of entries survive a power cut, where the system can."""
        if not self.remote:
            with suppress(OSError):
                descriptor = os.open(self.path, os.O_RDONLY)
                try:
                    os.fsync(descriptor)
                finally:
                    os.close(descriptor)

    def delete(self, *names: str) -> bool:
        """Remove these files as far as possible, and say whether all are gone."""
        left = []

        def delete(name: str) -> None:
            try:
                if not self.remote:
                    return os.unlink(self / name)
                with self._reaching(name) as (system, path):
                    system.rm_file(path)
            except FileNotFoundError:
                pass
            except OSError:
                left.append(name)

        self.in_parallel(partial(delete, name) for name in names)
        if self.remote:
            self._prune({str(up) for name in names for up in PurePath(name).parents[:-1]})
        return not left

    def remove(self) -> None:
        """Remove what has this path, as far as possible. It never fails."""
        if self.remote:
            with suppress(OSError):
                self.delete(*self.objects() or [""])
                self._prune([""])
        elif os.path.isdir(self.path):
            shutil.rmtree(self.path, ignore_errors=True)
        else:
            self.delete("")

    def in_parallel(self, calls: Iterable[Callable[[], object]]) -> None:
        """Make calls on this folder's files, a few at a time. None outlives an error."""
        width = _REMOTE_THREADS if self.remote else _LOCAL_THREADS
        running: deque[Future] = deque()
        with ThreadPoolExecutor(width, "dpdlp-files") as threads:
            for call in calls:
                if len(running) == width:
                    running.popleft().result()
                try:
                    running.append(threads.submit(call))
                except RuntimeError:  # Python starts no threads once the main one has ended
                    call()
            for future in running:
                future.result()

    def _prune(self, names: Iterable[str]) -> None:
        """Remove these folders if they are empty. An object store has none."""
        for name in sorted(names, reverse=True):
            with suppress(OSError), self._reaching(name) as (system, path):
                if not system.async_impl:
                    system.rmdir(path)

    @contextmanager
    def _reaching(self, name: str = "") -> Iterator[tuple[Any, str]]:
        system, path = file_system(self / name, self.options or {})
        with remote_errors(self.options):
            system.invalidate_cache()  # other processes write here too
            yield system, path


def _with_parents(system: Any, path: str, write: Callable[[], Any]) -> Any:
    """Write, making the folders on the way where the system has folders, but never a bucket."""
    try:
        return write()
    except FileNotFoundError:
        top = path.partition("/")[0]
        if system.async_impl or (top and not system.exists(top)):
            raise
    system.makedirs(path.rpartition("/")[0], exist_ok=True)
    return write()
