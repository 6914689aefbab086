"""The files of a Zarr group, read so that each failure is an `InputError` that names the file."""

import json
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from dpdlp.errors import InputError
from dpdlp.files.folder import AnyPath, Folder
from dpdlp.files.remote import remote_errors
from dpdlp.support.log import printable

METADATA = "zarr.json"
# Room for the list of a few hundred thousand blocks.
_LARGEST_METADATA = 1 << 25


def set_aside(path: str) -> str:
    """Where a local group waits in the instant between its own rename and its successor's."""
    parent, name = os.path.split(path)
    return os.path.join(parent, f".{name[:50]}.{zlib.crc32(os.fsencode(name)):08x}.previous")


class GroupFiles(Folder):
    """The folder of a store or solution that is being read."""

    kind, verdict = "store", ""

    def __init__(self, path: AnyPath | Folder) -> None:
        super().__init__(path)
        if not self.remote and not os.path.exists(self.path):
            aside = set_aside(os.path.realpath(self.path))
            self.path = aside if os.path.isdir(aside) else self.path

    def fault(self, name: str, cause: str) -> InputError:
        """The error for what is wrong with the file `name`."""
        return InputError(f"{printable(self / name)}{self.verdict}: {cause}")

    def read_whole(self, name: str, limit: int) -> bytes:
        """A file that must be no longer than `limit` bytes."""
        with self.reading(name):
            content = self.read(name, limit + 1)
        if len(content) > limit:
            raise self.fault(name, f"the file is longer than the {limit:,} bytes that it can need")
        return content

    def read_json(self, name: str) -> dict[str, Any]:
        content = self.read_whole(name, _LARGEST_METADATA)
        try:
            document = json.loads(content)
        except (ValueError, RecursionError) as error:
            raise self.fault(name, f"it is not a JSON object: {printable(error)}") from None
        if not isinstance(document, dict):
            raise self.fault(name, "the file is not Zarr metadata")
        return document

    def read_endings(self, names: list[str], size: int) -> bytes:
        """The last `size` bytes of each file, joined."""
        endings = (self._remote_endings if self.remote else self._local_endings)(names, size)
        checked = []
        for name in names:
            with self.reading(name):
                checked.append(next(endings)[-size:])
            if len(checked[-1]) < size:
                raise self.fault(name, "the file is cut off")
        return b"".join(checked)

    def _local_endings(self, names: list[str], size: int) -> Iterator[bytes]:
        for name in names:
            with open(self / name, "rb") as file:
                file.seek(max(file.seek(0, os.SEEK_END) - size, 0))
                ending = file.read()
            yield ending

    def _remote_endings(self, names: list[str], size: int) -> Iterator[bytes]:
        with self._reaching() as (system, root):
            paths = [f"{root}/{name}" for name in names]
            endings = system.cat_ranges(paths, [-size] * len(paths), [None] * len(paths))
        for ending in endings:
            with remote_errors(self.options):
                if isinstance(ending, Exception):
                    raise ending
            yield ending

    @contextmanager
    def reading(self, name: str) -> Iterator[None]:
        try:
            yield
        except (FileNotFoundError, NotADirectoryError) as error:
            raise self._missing(name, f" ({error.strerror})" * self.remote) from None
        except OSError as error:
            reason = printable(error.strerror or error)
            raise InputError(f"cannot read {printable(self / name)}: {reason}") from None

    def _missing(self, name: str, reason: str) -> InputError:
        if not self.remote and not os.path.isdir(self.path):
            cause = "it is a file, not a folder" if self.is_file() else f"no such {self.kind}"
            if name != METADATA:
                cause += " on this machine; every worker must see it, on a shared disk or at a URL"
            return InputError(f"cannot read {printable(self.path)}: {cause}")
        if name == METADATA:
            cause = f"it is missing{reason}: this is no {self.kind}, or a half-written one"
            return self.fault(name, cause)
        hint = " (Zarr leaves out chunks of zeros without write_empty_chunks)" * ("/c/" in name)
        cause = f"the file is missing{reason}, so the {self.kind} is incomplete or was replaced"
        return self.fault(name, cause + hint)
