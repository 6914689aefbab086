"""The names that go with a result: all of them, or the way to those of a large store."""

import operator
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from dpdlp.errors import Error, InputError
from dpdlp.files.arrays import CHECKSUM_BYTES, Array, ArrayReader
from dpdlp.files.atomic import write_errors
from dpdlp.files.folder import Folder
from dpdlp.files.group import GroupFiles
from dpdlp.files.remote import storage_in_force, using_storage
from dpdlp.io.computed_source import spans
from dpdlp.io.solution.conflict import CONFLICT
from dpdlp.io.solution.vectors import Vectors, VectorWriter, ZarrVectors
from dpdlp.io.store import open_store
from dpdlp.io.store.reader import StoreSource
from dpdlp.io.store.writer import NAMES_PER_CHUNK, check_names
from dpdlp.problem.names import SlicedNames
from dpdlp.problem.source import AXES, Axis, Source, source_names
from dpdlp.support.log import logger

NAMES_FIELD = "names"
NAMED_AXES = (*AXES, CONFLICT)
_MOST_COPIED = 1 << 20  # names of a store; copying more would make one process walk every chunk


class LazyNames(SlicedNames):
    """Names that are read as slices of them are asked for. It pickles."""

    length: int
    _last: tuple[int, list[str]] | None = None  # the chunk that a single name was last taken from

    def __len__(self) -> int:
        return self.length

    def _read_one(self, position: int) -> str:
        start = position - position % NAMES_PER_CHUNK
        if self._last is None or self._last[0] != start:
            self._last = start, self.read(start, min(start + NAMES_PER_CHUNK, self.length))
        return self._last[1][position - start]


class StoreNames(LazyNames):
    """The names in the store at `path`, as long as it holds the problem that was solved."""

    def __init__(
        self, axis: Axis, length: int, path: str, fingerprint: str, source: Source | None = None
    ) -> None:
        self.axis, self.length, self.path, self.fingerprint = axis, length, path, fingerprint
        self._source, self._options = source, storage_in_force()

    def read(self, start: int, stop: int) -> list[str]:
        try:
            if self._source is None:
                with using_storage(self._options):
                    source = open_store(self.path)
                if source.fingerprint() != self.fingerprint:
                    raise InputError("it now holds another problem")
                self._source = source
            if (names := self._source.names(self.axis, start, stop)) is None:
                raise InputError("it has none now")
        except InputError as error:
            raise InputError(f"the result's names are in the store {self.path}: {error}") from None
        return names


class ArrayNames(LazyNames):
    """The names in an array of a `.zarr` solution, or of a store on their way to one."""

    def __init__(self, files: GroupFiles, array: Array) -> None:
        self.files, self.array, self.length = files, array, array.length

    def read(self, start: int, stop: int) -> list[str]:
        return ArrayReader(self.files).strings(self.array, start, stop)


def names_of(source: Source, *, unread: bool = False) -> dict[str, Sequence[str]]:
    """The names along each axis that has them, for a result that outlives `source`.

    With `unread`, a store's are left for whichever process copies them into a solution.
    """
    found: dict[str, Any] = {}
    source = getattr(source, "original", source)  # of a problem that has been updated
    for axis in AXES:
        length = source.size(axis)
        try:
            if not isinstance(source, StoreSource) or (length <= _MOST_COPIED and not unread):
                found[axis] = source_names(source, axis)
            elif not source.has_names(axis):
                continue
            elif length <= _MOST_COPIED:
                found[axis] = ArrayNames(source.files, source.check()[f"{axis}_names"])
            else:
                found[axis] = StoreNames(axis, length, source.path, source.fingerprint(), source)
        except Error as error:  # the answer matters more
            logger.warning("the result has no %s names: %s", axis, error)
    return {axis: names for axis, names in found.items() if names}


def reference(names: Sequence[str]) -> list[str] | None:
    """What a file records in place of a large store's names. A URL may hold a secret."""
    if isinstance(names, StoreNames):
        return [] if re.search(r"://.*[@?]", names.path) else [names.path, names.fingerprint]
    return None


def write_names(
    writer: VectorWriter,
    names: Mapping[str, Sequence[str]],
    delegate: Callable[[Callable[[], Any]], Any] = operator.call,
) -> dict[str, Any]:
    """Add names to a `.zarr` solution, and return the attributes that lead to them.

    `delegate` runs the copying of names that this process has not read.
    """
    record: dict[str, Any] = {}
    for axis, own in names.items():
        if (store := reference(own)) is not None:
            record[axis] = {"length": len(own), "store": store}
            continue
        array, outcome = _array(axis, len(own), writer.separator), None
        copy = partial(_copy, own, axis, writer.folder, array, writer.label)
        try:
            outcome = delegate(copy) if isinstance(own, ArrayNames) else copy()
        finally:
            if not isinstance(outcome, str):
                writer.declare(array)  # even after a failure, so that its chunks are discarded
        if isinstance(outcome, str):
            logger.warning("%s is written without its %s names: %s", writer.label, axis, outcome)
        else:
            record[axis] = {"length": len(own), "checksums": outcome.hex()}
    # xarray takes the arrays in this attribute for labels of the vectors.
    labels = " ".join(f"{axis}_names" for axis in record if "checksums" in record[axis])
    return {NAMES_FIELD: record, "coordinates": labels} if record else {}


def _copy(names: Sequence[str], axis: Any, folder: Folder, array: Array, label: str) -> bytes | str:
    """Write the chunks, and give their checksums, or else why the names cannot be had."""
    try:
        parts = spans(0, len(names), array.chunk_length)
        chunks = [array.encode(check_names(axis, names[start:stop])) for start, stop in parts]
    except InputError as error:
        return str(error)
    with write_errors(label):
        folder.sub(array.name).create()
        writes = enumerate(chunks)
        folder.in_parallel(partial(folder.write, array.chunk_file(k), chunk) for k, chunk in writes)
    return b"".join(chunk[-CHECKSUM_BYTES:] for chunk in chunks)


def read_names(stored: Vectors, path: str) -> dict[str, Sequence[str]]:
    """The names in a solution file of any format."""
    found: dict[str, Sequence[str]] = {}
    try:
        for axis, entry in stored.attributes.get(NAMES_FIELD, {}).items():
            if not isinstance(entry, dict):
                found[axis] = entry
            elif entry.get("store"):
                store, fingerprint = map(str, entry["store"])
                found[axis] = StoreNames(axis, int(entry["length"]), store, fingerprint)
            elif "checksums" in entry and isinstance(stored, ZarrVectors) and axis in NAMED_AXES:
                array = _array(axis, int(entry["length"]), stored.separator)
                array = array._replace(checksums=bytes.fromhex(entry["checksums"]))
                found[axis] = ArrayNames(stored.folder, array)
    except (AttributeError, LookupError, TypeError, ValueError):
        raise InputError(f"{path} is damaged: its names are malformed") from None
    return found


def _array(axis: str, length: int, separator: str) -> Array:
    chunk_length = max(min(length, NAMES_PER_CHUNK), 1)
    return Array(
        f"{axis}_names", "string", length, chunk_length, separator=separator, dimension=axis
    )
