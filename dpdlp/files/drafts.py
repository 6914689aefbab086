"""A Zarr group in the making, which takes the place of an earlier one in a single step.

On a disk, it is written beside its name and then renamed. An object store cannot rename, so there
the new files join the old ones under other names, and the group's own `zarr.json`, which says
which of them count, is written last.
"""

import json
import os
import re
from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from functools import partial
from itertools import filterfalse
from typing import Any

from dpdlp.errors import Error, InputError
from dpdlp.files.atomic import (
    LITTER,
    STAGED,
    Trial,
    copy_permissions,
    hidden_name,
    linked_place,
    trial_write,
    write_errors,
)
from dpdlp.files.folder import AnyPath, Folder
from dpdlp.files.group import METADATA, set_aside
from dpdlp.files.lease import LEASE_FILE, Lease
from dpdlp.support.log import logger

_CLAIM = re.compile(r"\.draft\.[0-9a-f]{12}\.partial")


def begin_draft(path: AnyPath, mark: str = "dpdlp_") -> "DiskDraft | ObjectDraft":
    """Start a group at `path`, which `check_replaceable` must allow."""
    with write_errors(path):
        check_replaceable(path, mark)
        return (ObjectDraft if Folder(path).remote else DiskDraft)(path, mark)


def check_replaceable(path: AnyPath, mark: str = "dpdlp_") -> None:
    """Refuse all but nothing, an empty folder, or a group with an attribute that begins so."""
    folder, refusal = Folder(path), f"will not replace {os.fsdecode(path)}"
    if folder.is_file():
        raise InputError(f"{refusal}: it is a file, and the output is a folder")
    with write_errors(path):
        entries = folder.listing()
        attributes = _attributes(folder) if METADATA in entries else {}
    names = sorted(name for name in entries.keys() - LITTER if not _is_passing(name))
    is_abandoned = METADATA not in entries and any(map(_CLAIM.fullmatch, entries))
    if names and not is_abandoned and not any(key.startswith(mark) for key in attributes):
        if any(key.startswith("dpdlp_") for key in attributes):
            raise InputError(f"{refusal}: it is a store or other data, not a solution")
        raise InputError(f"{refusal}: it is a folder that dpdlp did not write")
    for name in names:
        if name != METADATA and entries[name] is not None:
            raise InputError(f"{refusal}: it holds {name}, which dpdlp did not write")


def trial_of_group(path: AnyPath) -> AbstractContextManager[Trial]:
    """A trial write where the draft of `path` would be."""
    return trial_write(Folder(path) if Folder(path).remote else linked_place(path)[0], path)


def check_writable_group(path: AnyPath, mark: str = "dpdlp_") -> None:
    """Raise now what `begin_draft` would raise after the work is done."""
    check_replaceable(path, mark)
    with trial_of_group(path):
        pass


def group_metadata(attributes: Mapping[str, Any], **more: Any) -> bytes:
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    return json.dumps(group | more).encode()


class DiskDraft:
    """Write into `folder`, and then `publish` or `discard`."""

    def __init__(self, path: AnyPath, mark: str) -> None:
        self.label, self._mark = os.fsdecode(path), mark
        self._parent, self._name = linked_place(path)
        self.folder = self._parent.sub(hidden_name(self._name))
        os.mkdir(self.folder.path)

    def publish(self, metadata: bytes) -> None:
        target = self._parent / self._name
        old = set_aside(target)  # where readers look, should this process die between the renames
        with write_errors(self.label):
            self.folder.write(METADATA, metadata)
            self.folder.flush()
            check_replaceable(target, self._mark)
            copy_permissions(target, self.folder.path)
            if os.path.exists(target):
                self._drop(old)
            try:
                with suppress(FileNotFoundError):
                    os.rename(target, old)
                os.rename(self.folder.path, target)
            except BaseException:
                with suppress(OSError):
                    os.rename(old, target)
                raise
        self._parent.flush()
        self._drop(old)

    def discard(self) -> None:
        self.folder.remove()

    def _drop(self, path: str) -> None:
        """Remove a folder, which is never seen in part under its name."""
        doomed = self._parent.sub(hidden_name(self._name))
        with suppress(OSError):
            os.rename(path, doomed.path)
            doomed.remove()


class ObjectDraft:
    """Write into `folder`, a new subfolder of `target`, and then `publish` or `discard`.

    A writer may instead put files into `target` itself, under names that the group with the
    attributes `previous` does not use, and list them in `files`. `late_files` are those that it
    does use, and that only other programs read: they follow the switch.

    A lease keeps a second writer out, whose files would have the same names. A hidden file, the
    claim, outlasts the lease. It lets a retry clear what a killed writer left, and tells one that
    was only stalled that it has been followed.
    """

    def __init__(self, path: AnyPath, mark: str) -> None:
        self.label, self.target = os.fsdecode(path), Folder(path)
        self.edition = f"edition-{os.urandom(6).hex()}"
        self.folder = self.target.sub(self.edition)
        self.files: set[str] = set()
        self.late_files: dict[str, bytes] = {}
        self._claim, self._may_be_live = hidden_name("draft"), False
        self._lease = Lease(self.target, self.label)
        try:
            self._lease.take()
            self._before = set(filterfalse(LEASE_FILE.fullmatch, self.target.objects()))
            self.target.write(self._claim, self.edition.encode())
        except BaseException:
            self._lease.release()
            raise
        try:
            self.target.delete(*filter(_CLAIM.fullmatch, self._before))
            self.previous = _attributes(self.target)
        except BaseException:
            self.discard()
            raise

    def publish(self, metadata: bytes) -> None:
        with write_errors(self.label):
            if self._claim not in self.target.listing():
                raise Error(f"cannot write {self.label}: another job has begun to replace it")
            self._may_be_live = True
            try:
                self.target.write(METADATA, metadata)
            except OSError:
                # The request may have been carried out, and only its answer lost.
                with suppress(OSError):
                    self._may_be_live = _metadata(self.target) == metadata
                    if self._may_be_live:
                        return self._tidy()
                raise
        self._tidy()

    def discard(self) -> None:
        if not self._may_be_live:
            self._remove_own()
        self._lease.release()

    def _remove_own(self) -> None:
        with suppress(OSError):
            present = self.target.objects()
            own = self.files if self._claim in present else ()
            written = [name for name in present if name in own or name.startswith(self.edition)]
            # Without a group or a claim, what is left would pass for somebody else's.
            if self.target.delete(*written) and (METADATA in present or not self._before):
                self.target.delete(self._claim)

    def _tidy(self) -> None:
        def write(name: str) -> None:
            with suppress(OSError):
                return self.target.write(name, self.late_files[name])
            self.target.write(name, self.late_files[name])  # a second try

        try:
            self.target.in_parallel(partial(write, name) for name in self.late_files)
        except OSError as error:
            logger.warning(
                "%s is written, but other programs must open it as a group, not by its arrays' "
                "own paths, as their metadata could not be replaced: %s",
                self.label,
                error.strerror,
            )
        kept = {METADATA, *self.files, *self.late_files}
        self.target.delete(self._claim, *(name for name in self._before if name not in kept))
        self._lease.release()


def _is_passing(name: str) -> bool:
    """Whether a writer at work, or one that was killed, gives a file this name."""
    return bool(STAGED.fullmatch(name) or LEASE_FILE.fullmatch(name))


def _metadata(folder: Folder) -> bytes:
    with suppress(FileNotFoundError):
        return folder.read(METADATA)
    return b""


def _attributes(folder: Folder) -> dict[str, Any]:
    """Those of the group in `folder`, if it is one. A failure to look is an error."""
    content = _metadata(folder)
    try:
        return dict(json.loads(content)["attributes"])
    except (ValueError, LookupError, TypeError, RecursionError):
        return {}
