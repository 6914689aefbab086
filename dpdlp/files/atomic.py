"""Outputs that appear whole or not at all, and that never replace what is not ours."""

import errno
import os
import re
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO, NamedTuple

from dpdlp.errors import Error, InputError
from dpdlp.files.folder import AnyPath, Folder, locate
from dpdlp.files.remote import file_system, is_url, remote_errors

STAGED = re.compile(r"\..*\.[0-9a-f]{12}\.partial", re.DOTALL)
# Made by file managers and file systems, not by people.
LITTER = frozenset({".DS_Store", "Thumbs.db", "lost+found"})
SHARE_IT = "every worker must see that folder, on a shared file system or at a URL"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_MOST_LINKS = 40


@contextmanager
def write_errors(path: AnyPath) -> Iterator[None]:
    """Turn an `OSError` into an `Error` for a full or failing disk, else an `InputError`."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        prefix, reason = f"cannot write {os.fsdecode(path)}", error.strerror or repr(error)
        if error.errno in _NO_ROOM:
            raise Error(
                f"{prefix}: the disk is full or a quota is reached ({reason}); "
                "what was there before is unchanged"
            ) from None
        parent = os.path.dirname(locate(path))
        if error.errno == errno.ENOENT and not is_url(parent) and not os.path.isdir(parent):
            reason = "its folder does not exist"
        raise (Error if error.errno == errno.EIO else InputError)(f"{prefix}: {reason}") from None


def hidden_name(name: str) -> str:
    """A new name for what is not finished, which `STAGED` matches."""
    return f".{name[:50]}.{os.urandom(6).hex()}.partial"


def linked_place(path: AnyPath) -> tuple[Folder, str]:
    """The folder and the name that writing `path` replaces: if it is a link, its target's."""
    target = locate(path)
    for _ in range(_MOST_LINKS):
        if not is_url(target) and os.path.islink(target):
            target = locate(os.path.join(os.path.dirname(target), os.readlink(target)))
    target = os.path.realpath(target) if target.endswith("/..") else target
    parent, _, name = target.rpartition("/")
    if parent.endswith(":/"):  # the root of a URL's file system
        root = Folder(target)
        root.path = f"{parent}/"
        return root, name
    return Folder(parent or "/"), name


@contextmanager
def atomic_file(path: AnyPath) -> Iterator[BinaryIO]:
    """Yield a binary file whose content replaces `path` only if the block succeeds.

    A link is followed, an existing file keeps its permissions, and a device or a pipe is
    written to directly.
    """
    with write_errors(path):
        if is_stream(path):
            with open(path, "wb") as stream:
                yield stream
            return
        _check_replaceable_file(path)
        with replacing(*linked_place(path)) as file:
            yield file


@contextmanager
def replacing(folder: Folder, name: str) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `name` in one step, if the block succeeds."""
    if folder.remote and file_system(folder / name, folder.options)[0].async_impl:
        with folder.writing(name) as upload:  # an object store, where any write is one step
            yield upload
        return
    staged = hidden_name(name)
    try:
        with folder.writing(staged) as file:
            copy_permissions(folder / name, folder / staged)
            yield file
        if folder.remote:
            _move(folder, staged, name)
        else:
            os.replace(folder / staged, folder / name)
            folder.flush()
    except BaseException:
        folder.delete(staged)
        raise


def _move(folder: Folder, old: str, new: str) -> None:
    from fsspec import AbstractFileSystem

    system, source = file_system(folder / old, folder.options)
    target = file_system(folder / new, folder.options)[1]
    with remote_errors(folder.options):
        if type(system).mv is AbstractFileSystem.mv:  # which reads names as patterns
            system.cp_file(source, target)
            system.rm_file(source)
        else:
            system.mv(source, target)


class Trial(NamedTuple):
    """A file that this process has written, by which others find out if they share its folder."""

    folder: Folder
    name: str
    label: str

    def repeat(self) -> None:
        """Raise an `Error` unless this process, too, sees the file and can write beside it."""
        own = hidden_name("trial")
        with write_errors(self.label):
            try:
                self.folder.read(self.name, 1)
            except FileNotFoundError:
                raise InputError(f"cannot write {self.label}: {SHARE_IT}") from None
            try:
                self.folder.write(own, b"?")
            finally:
                self.folder.delete(own)


@contextmanager
def trial_write(folder: Folder, label: AnyPath) -> Iterator[Trial]:
    """Prove that `folder` can be written, for the output `label`."""
    trial = Trial(folder, hidden_name("trial"), os.fsdecode(label))
    try:
        with write_errors(label):
            folder.write(trial.name, b"?")
        yield trial
    finally:
        folder.delete(trial.name)


def check_writable_file(path: AnyPath) -> None:
    """Raise now what `atomic_file(path)` would raise after the work is done."""
    if not is_stream(path):
        with trial_write(linked_place(path)[0], path):
            _check_replaceable_file(path)


def refuse_overwriting(output: AnyPath, *inputs: object) -> None:
    """Raise an `InputError` if `output` is an input, holds one, or lies inside one.

    Inputs that are not paths are passed over.
    """
    target = _resolved(output)
    for given in inputs:
        if not isinstance(given, str | os.PathLike) or is_stream(output):
            continue
        source = _resolved(given)
        same = source == target
        with suppress(OSError):  # hard links, and file systems that ignore letter case
            same = same or os.path.samefile(source, target)
        if same or source.startswith(f"{target}/") or target.startswith(f"{source}/"):
            raise InputError(
                f"writing {os.fsdecode(output)} would overwrite {os.fsdecode(given)}; "
                "choose another output path"
            )


def _resolved(path: AnyPath) -> str:
    location = locate(path)
    return location if is_url(location) else os.path.realpath(location)


def is_stream(path: AnyPath) -> bool:
    """Whether `path` is a device or a pipe."""
    try:
        mode = os.stat(path).st_mode
    except (OSError, ValueError):
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


def copy_permissions(old: str, new: str) -> None:
    with suppress(OSError):
        shutil.copymode(old, new)


def _check_replaceable_file(path: AnyPath) -> None:
    target = locate(path)
    if os.path.isdir(target):
        raise InputError(f"cannot write {os.fsdecode(path)}: it is a folder")
    # A rename would get round the protection that someone put on the file.
    if os.path.exists(target) and not os.access(target, os.W_OK):
        raise InputError(f"cannot write {os.fsdecode(path)}: it is read-only")
