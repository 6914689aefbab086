"""Long vectors in a Zarr group, written in slices by many workers and read in any other slices.

The group is plain Zarr 3, of raw float64 chunks with a CRC-32C. Zarr can name a chunk `c.0` or
`c/0`, and on an object store each new group uses the names that the one before did not. So the
two lie side by side until the switch, and other programs always find `x` at the same path.
"""

import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from dpdlp.errors import InputError
from dpdlp.files.arrays import CHECKSUM_BYTES, Array, ArrayReader, crc32c
from dpdlp.files.atomic import SHARE_IT, write_errors
from dpdlp.files.drafts import ObjectDraft, begin_draft, group_metadata
from dpdlp.files.exact_json import from_json, to_json
from dpdlp.files.folder import AnyPath, Folder
from dpdlp.files.group import METADATA, GroupFiles

VERSION = 2  # which adds `separator` and `checksums` to the header, and is written only at a URL
HEADER_KEY = "dpdlp_vectors"
# Half a megabyte: two partial chunks of each vector travel from each worker to the driver.
CHUNK_LENGTH = 1 << 16
_NAME = re.compile(r"\w[\w.-]*")


class Vectors(Protocol):
    """Named float64 vectors that are read in slices, with JSON attributes. It pickles."""

    sizes: dict[str, int]
    attributes: dict[str, Any]

    def read(self, name: str, start: int, stop: int) -> np.ndarray:
        """A new array that holds `start:stop` of a vector."""
        ...


class Written(NamedTuple):
    """The checksums of the whole chunks of a slice, and the rest, which neighbours may share."""

    name: str
    start: int
    head: np.ndarray
    checksums: bytes
    tail: np.ndarray


class ArrayVectors:
    """`Vectors` in memory. Arrays that are None are left out."""

    def __init__(
        self, arrays: Mapping[str, Any], attributes: Mapping[str, Any] | None = None
    ) -> None:
        self.arrays = {name: array for name, array in arrays.items() if array is not None}
        self.sizes = {name: len(array) for name, array in self.arrays.items()}
        self.attributes = dict(attributes or {})

    def read(self, name: str, start: int, stop: int) -> np.ndarray:
        check_range(name, start, stop, self.sizes[name])
        piece = self.arrays[name][start:stop]
        if hasattr(piece, "dask"):  # A task that waits for other tasks can deadlock its worker.
            piece = piece.compute(scheduler="synchronous")
        return np.array(piece, dtype=np.float64)


class VectorWriter:
    """A group that will replace `path`, if that is free or has an attribute that begins `mark`.

    Workers are sent a copy and `write` slices that do not overlap. The driver then calls `commit`
    with all that they returned, or else `discard`. `dimensions` names the axes of the vectors.
    """

    def __init__(
        self,
        path: AnyPath,
        sizes: Mapping[str, int],
        mark: str = "dpdlp_",
        dimensions: Mapping[str, str] | None = None,
    ) -> None:
        self._draft = draft = begin_draft(path, mark)
        self.folder, self.label, self.separator = draft.folder, os.fsdecode(path), "."
        if isinstance(draft, ObjectDraft):
            self.folder, header = draft.target, draft.previous.get(HEADER_KEY)
            if isinstance(header, dict) and header.get("separator", ".") == ".":
                self.separator = "/"
        self._target, self._dimensions = Folder(path), dimensions or {}
        self._metadata: dict[str, Any] = {}
        self.sizes: dict[str, int] = {}
        try:
            for name, size in sizes.items():
                self.add(name, size)
        except BaseException:
            self.discard()
            raise

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_draft": None}

    def add(self, name: str, size: int) -> None:
        """Declare one more vector."""
        if not _NAME.fullmatch(name):
            raise ValueError(f"{name!r} cannot name a vector")
        self.sizes[name] = int(size)
        self.declare(self._array(name)._replace(dimension=self._dimensions.get(name)))

    def _array(self, name: str) -> Array:
        return _array(name, self.sizes[name], self.separator)

    def declare(self, array: Array) -> None:
        """Make room for an array with this writer's `separator`, whose chunks go into `folder`."""
        metadata = f"{array.name}/{METADATA}"
        self._metadata[array.name] = json.loads(array.metadata())
        if isinstance(self._draft, ObjectDraft):
            self._draft.late_files[metadata] = array.metadata()
            self._draft.files.update(map(array.chunk_file, range(array.chunk_count)))
            return
        with write_errors(self.label):
            self.folder.sub(array.name).create()
            self.folder.write(metadata, array.metadata())

    def write(self, name: str, start: int, pieces: Iterable[np.ndarray]) -> list[Written]:
        """Write the chunks that consecutive `pieces` cover from `start`, and return the rest.

        A piece's buffer may be reused as soon as the next one is asked for.
        """
        array = self._array(name)
        head, checksums, tail = [np.empty(0)], bytearray(), [np.empty(0)]

        def writes() -> Iterator[Callable[[], None]]:
            for first, values in by_chunk(int(start), pieces):
                check_range(name, first, first + len(values), array.length)
                if first % array.chunk_length:
                    head.append(values.copy())
                elif len(values) < min(array.chunk_length, array.length - first):
                    tail.append(values.copy())
                else:
                    content = array.encode(values)
                    checksums.extend(content[-CHECKSUM_BYTES:])
                    yield partial(self.folder.write, array.file_at(first), content)

        with write_errors(self.label):
            if not self.folder.remote and not os.path.isdir(self.folder.path):
                raise InputError(f"cannot write {self.label}: {SHARE_IT}")
            self.folder.in_parallel(writes())
        return [Written(name, int(start), head[-1], bytes(checksums), tail[-1])]

    def commit(self, parts: Iterable[Written], attributes: Mapping[str, Any]) -> "ZarrVectors":
        """Write the shared chunks, check that all have arrived, and publish the group."""
        checksums = {name: bytearray() for name in self.sizes}
        with write_errors(self.label):
            self.folder.in_parallel(self._shared_chunks(parts, checksums))
            for name in self.sizes:
                if missing := _first_missing_chunk(self.folder, self._array(name)):
                    raise InputError(
                        f"cannot write {self.label}: {missing} never arrived; {SHARE_IT}"
                    )
                self.folder.sub(name).flush()
        content = to_json(attributes)
        header = {"version": 1, "sizes": self.sizes, "crc32c": json_checksum(self.sizes, content)}
        if isinstance(self._draft, ObjectDraft):
            # The checksums tell this group's chunks from any that another writer left.
            header |= {"version": VERSION, "separator": self.separator}
            header["checksums"] = {name: found.hex() for name, found in checksums.items()}
        content[HEADER_KEY] = header
        # Readers then need not list the folder, and xarray warns where they must.
        inline = {"kind": "inline", "must_understand": False, "metadata": self._metadata}
        self._draft.publish(group_metadata(content, consolidated_metadata=inline))
        return ZarrVectors(self._target, content)

    def _shared_chunks(
        self, parts: Iterable[Written], checksums: dict[str, bytearray]
    ) -> Iterator[Callable[[], None]]:
        """The writes of the chunks that lie between slices. All checksums are noted, in order."""
        shared: list[np.ndarray] = []
        for part in sorted(parts, key=lambda part: (part.name, part.start)):
            array, known = self._array(part.name), checksums[part.name]
            shared.append(part.head)
            first = len(known) // CHECKSUM_BYTES * CHUNK_LENGTH
            if 0 < sum(map(len, shared)) == min(CHUNK_LENGTH, array.length - first):
                content, shared = array.encode(np.concatenate(shared)), []
                known += content[-CHECKSUM_BYTES:]
                yield partial(self.folder.write, array.file_at(first), content)
            known += part.checksums
            shared.append(part.tail)

    def discard(self) -> None:
        """Remove all that was written."""
        self._draft.discard()


class VectorFiles(GroupFiles):
    kind, verdict = "solution or checkpoint", " is damaged"


class ZarrVectors:
    """The `Vectors` that a `VectorWriter` committed. Any damage is an `InputError`."""

    def __init__(self, path: AnyPath | Folder, written: dict[str, Any] | None = None) -> None:
        """`written` are the group's attributes, from the writer that has just checked its files."""
        self.folder = files = VectorFiles(path)
        self._read_header(written or files.read_json(METADATA).get("attributes"))
        for name, array in () if written else self._arrays.items():
            metadata = f"{name}/{METADATA}"
            counts = array.length and not array.checksums  # in version 2, the header alone does
            if counts and files.read_json(metadata).get("shape") != [array.length]:
                raise files.fault(metadata, f"its shape should be [{array.length}]")
            # Checked now, so that nobody allocates a vector on the header's word alone.
            with files.reading(name):
                if missing := _first_missing_chunk(files, array):
                    raise files.fault(missing, "it is missing or cut off")

    def read(self, name: str, start: int, stop: int) -> np.ndarray:
        check_range(name, start, stop, self.sizes[name])
        values = ArrayReader(self.folder).numbers(self._arrays[name], int(start), int(stop))
        return np.require(values, requirements="W")

    def _read_header(self, content: Any) -> None:
        if not isinstance(content, dict) or HEADER_KEY not in content:
            raise InputError(f"{self.folder.path} is not a dpdlp solution or checkpoint")
        header = content.pop(HEADER_KEY)
        try:
            check_version(self.folder.path, header["version"], VERSION)
            self.sizes: dict[str, int] = header["sizes"]
            if header["crc32c"] != json_checksum(self.sizes, content):
                raise self.folder.fault(METADATA, "its checksum does not match")
            self.separator, checksums = header.get("separator", "."), header.get("checksums", {})
            self._arrays = {
                name: _array(name, size, self.separator, bytes.fromhex(checksums.get(name, "")))
                for name, size in self.sizes.items()
                if _NAME.fullmatch(name) and type(size) is int and size >= 0
            }
            self.attributes: dict[str, Any] = from_json(content)
            if len(self._arrays) == len(self.sizes) and self.separator in (".", "/"):
                return
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError, RecursionError):
            pass
        raise self.folder.fault(METADATA, "its header is malformed")


def check_version(path: str, found: object, known: int) -> None:
    """Refuse a file whose format version this release does not know."""
    if type(found) is not int or found < 1:
        raise InputError(f"{path} is damaged: {found!r:.40} is not a format version")
    if found > known:
        raise InputError(
            f"{path} has format version {found}, newer than the {known} that this dpdlp reads; "
            "upgrade dpdlp"
        )


def check_range(name: str, start: int, stop: int, size: int) -> None:
    if not 0 <= start <= stop <= size:
        raise IndexError(f"{start}:{stop} is outside {name}, which has {size} entries")


def json_checksum(*content: object) -> str:
    return crc32c(json.dumps(content, sort_keys=True).encode()).hex()


def _array(name: str, size: int, separator: str, checksums: bytes = b"") -> Array:
    length = max(1, min(size, CHUNK_LENGTH))
    return Array(name, "float64", size, length, checksums, "crc32c", separator)


def by_chunk(start: int, pieces: Iterable[np.ndarray]) -> Iterator[tuple[int, np.ndarray]]:
    """Consecutive pieces cut again where chunks end, each with its position, in one buffer."""
    buffer, filled = np.empty(CHUNK_LENGTH), 0
    for piece in pieces:
        while len(piece):
            count = min(len(piece), len(buffer) - start % len(buffer) - filled)
            buffer[filled : filled + count] = piece[:count]
            piece, filled = piece[count:], filled + count
            if (start + filled) % len(buffer) == 0:
                yield start, buffer[:filled]
                start, filled = start + filled, 0
    if filled:
        yield start, buffer[:filled]


def _first_missing_chunk(folder: Folder, array: Array) -> str | None:
    found = folder.sub(array.chunk_file(0).rpartition("/")[0]).listing()
    files = map(array.chunk_file, range(array.chunk_count))
    size = 8 * array.chunk_length + CHECKSUM_BYTES
    return next((file for file in files if found.get(file.rpartition("/")[2]) != size), None)
