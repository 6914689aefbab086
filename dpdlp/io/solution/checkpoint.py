"""A folder that always holds one whole checkpoint of one problem, once it has held any.

Each checkpoint is a new set of files. A small index names the latest, and replacing the index is
the only step that changes what a later run sees. In version 1 the files were a Zarr group.
"""

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from dpdlp.errors import InputError
from dpdlp.files.atomic import LITTER, STAGED, replacing, write_errors
from dpdlp.files.exact_json import from_json, to_json
from dpdlp.files.folder import AnyPath, Folder
from dpdlp.files.lease import LEASE_FILE, Lease
from dpdlp.io.solution.state_files import SavedState, StateWriter
from dpdlp.io.solution.vectors import Vectors, ZarrVectors, check_version, json_checksum

VERSION = 2
INDEX_FILE = "dpdlp-checkpoint.json"
_STATE = re.compile(r"(state-[0-9a-f]{12})(\.\d+|\.zarr)?")
_LARGEST_INDEX = 1 << 25


@contextmanager
def claimed_folder(path: AnyPath) -> Iterator["CheckpointFolder"]:
    """The folder, for this solve alone. One that another job uses, or that holds other content
    or cannot be written, is refused with an `InputError` and left as it is.
    """
    checkpoints = CheckpointFolder(path)
    try:
        with write_errors(path):
            checkpoints.folder.create()
            checkpoints.lease.take()
        checkpoints.refresh()  # the last holder may have saved meanwhile
        yield checkpoints
    finally:
        checkpoints.lease.release()


class CheckpointFolder:
    """The checkpoints at `path`. Saving is `begin`, the ranks' writes, `commit` and `leftovers`."""

    def __init__(self, path: AnyPath) -> None:
        self.folder, self.label = Folder(path), os.fsdecode(path)
        self.lease = Lease(self.folder, f"the checkpoint folder {self.label}")
        self.fingerprint: str | None = None
        self._latest: Vectors | None = None
        if self.folder.is_file():
            raise InputError(f"checkpoint {self.label} is a file, and must be a folder")
        self.refresh()

    def expect(self, fingerprint: str) -> None:
        """Name the problem, and refuse a checkpoint of another."""
        self.fingerprint = fingerprint
        if self._index.get("latest") and self._index.get("fingerprint") != fingerprint:
            raise InputError(
                f"{self.label} holds the checkpoint of another problem; "
                "choose another folder, or remove that one"
            )

    def latest(self) -> Vectors | None:
        """The last committed checkpoint, which is readable until the next commit."""
        if self._latest is None and (name := self._index.get("latest")):
            try:
                if self._index["version"] == 1:
                    self._latest = ZarrVectors(self.folder.sub(name))
                else:
                    (state := self._state()).check()
                    self._latest = state
            except InputError as error:
                advice = f"; remove {self.label} to start afresh" * (" is damaged" in str(error))
                raise InputError(f"{error}{advice}") from None
        return self._latest

    def begin(self) -> StateWriter:
        """Start the next checkpoint."""
        if not self._index:
            self.refresh()
        if not self._index:
            self._write_index({"latest": None})
        return StateWriter(self.folder, f"state-{os.urandom(6).hex()}", self.label)

    def commit(
        self,
        writer: StateWriter,
        slices: Sequence[Mapping[str, int]],
        attributes: Mapping[str, Any],
    ) -> None:
        """Make `writer`'s checkpoint the latest, given what each rank's `write` returned."""
        lengths = {name: [own[name] for own in slices] for name in slices[0]}
        self.lease.confirm(self.refresh())
        self.folder.flush()
        content = {"lengths": lengths, "attributes": to_json(attributes)}
        self._write_index({"latest": writer.name, **content, "crc32c": json_checksum(content)})
        self._latest = self._state()

    def leftovers(self) -> list[str]:
        """The entries of all checkpoints but the latest, which this job may remove."""
        self.lease.confirm(listing := self.refresh())
        latest = (self._index.get("latest") or "").removesuffix(".zarr")
        states = filter(None, map(_STATE.fullmatch, sorted(listing)))
        staged = [name for name in listing if STAGED.fullmatch(name)]
        return [state[0] for state in states if state[1] != latest] + staged

    def refresh(self) -> dict[str, Any]:
        """Read the index, and return the folder's entries."""
        try:
            listing = self.folder.listing()
            content = (
                self.folder.read(INDEX_FILE, _LARGEST_INDEX) if INDEX_FILE in listing else None
            )
        except OSError as error:
            raise InputError(f"cannot use checkpoint {self.label}: {error.strerror}") from None
        index = {} if content is None else self._parsed(content)
        others = (n for n in listing.keys() - LITTER if not LEASE_FILE.fullmatch(n))
        if not index and not all(map(STAGED.fullmatch, others)):
            raise InputError(
                f"checkpoint folder {self.label} is not empty and has no {INDEX_FILE}; "
                "choose a new or empty folder"
            )
        if index != vars(self).get("_index"):
            self._index: dict[str, Any] = index
            self._latest = None
        if self.fingerprint is not None:
            self.expect(self.fingerprint)
        return listing

    def _parsed(self, content: bytes) -> dict[str, Any]:
        path = self.folder / INDEX_FILE
        try:
            index = dict(json.loads(content))
            version = index["version"]
        except (ValueError, LookupError, TypeError, RecursionError):
            raise InputError(f"{path} is damaged: it is not a checkpoint's index") from None
        check_version(path, version, VERSION)
        if (latest := index.get("latest", "")) is None:
            return index
        if not _STATE.fullmatch(str(latest)):
            raise InputError(f"{path} is damaged: it names no checkpoint")
        checksum = json_checksum({key: index.get(key) for key in ("lengths", "attributes")})
        if version > 1 and index.get("crc32c") != checksum:
            raise InputError(f"{path} is damaged: its checksum does not match")
        return index

    def _state(self) -> SavedState:
        index = self._index
        attributes = from_json(index["attributes"])
        return SavedState(self.folder, index["latest"], index["lengths"], attributes)

    def _write_index(self, content: dict[str, Any]) -> None:
        index = {"version": VERSION, "fingerprint": self.fingerprint, **content}
        with write_errors(self.label):
            self.folder.create()
            with replacing(self.folder, INDEX_FILE) as file:
                file.write(json.dumps(index).encode())
        self._index = index
