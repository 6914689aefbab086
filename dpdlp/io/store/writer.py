"""Writing a store: its arrays in any order and from any process, and then its manifest."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from dpdlp.errors import InputError
from dpdlp.files.arrays import LARGEST_TEXT_CHUNK, Array
from dpdlp.files.atomic import refuse_overwriting, write_errors
from dpdlp.files.drafts import ObjectDraft, begin_draft, group_metadata
from dpdlp.files.folder import AnyPath, Folder
from dpdlp.files.group import METADATA, GroupFiles
from dpdlp.io.computed_source import index_type, row_ranges, spans
from dpdlp.io.store.manifest import Block, Manifest
from dpdlp.io.store.reader import StoreSource
from dpdlp.problem.source import AXIS_OF, Axis, Entries, Source
from dpdlp.support.log import printable, report_stage

# Chunks of 2 MB amortise the cost of a file, and a reader's cache still holds a dozen.
CHUNK_LENGTH = 1 << 18
NAMES_PER_CHUNK = 1 << 14
BLOCK_ROWS = 1 << 20
BLOCK_ENTRIES = 1 << 23


class StoreDraft:
    """A store in the making. Any process writes arrays into `folder`; this one then finishes."""

    def __init__(self, path: AnyPath) -> None:
        self._draft = begin_draft(path)
        self.folder, self.label = self._draft.folder, os.fsdecode(path)

    def finish(self, manifest: Manifest, offset: float, *, check: bool = True) -> None:
        """Publish the store. `check` first proves that all which others wrote has arrived."""
        with write_errors(self.label):
            create_array(self.folder, "offset", 1, np.float64)[:] = [offset]
            _create_group(self.folder, "blocks")
            if isinstance(self._draft, ObjectDraft):
                self.folder.write(METADATA, group_metadata({}))
        if check:
            StoreSource(GroupFiles(self.folder), manifest).check()
        if isinstance(self._draft, ObjectDraft):
            manifest = replace(manifest, edition=self._draft.edition)
        self._draft.publish(group_metadata(manifest.attributes()))


@contextmanager
def new_store(path: AnyPath) -> Iterator[StoreDraft]:
    """Yield a draft to `finish` within the block. An error leaves `path` as it was."""
    store = StoreDraft(path)
    try:
        yield store
    except BaseException:
        store._draft.discard()
        raise


def write_store(source: Source, path: AnyPath) -> None:
    """Write all of `source` as a store, a few chunks at a time.

    The store appears whole or not at all. It replaces only a folder that is empty or ours.
    """
    if isinstance(source, StoreSource):
        refuse_overwriting(path, source.path)
    with new_store(path) as store, write_errors(path):
        folder = store.folder

        def entries(start: int, stop: int) -> Entries:
            report_stage("writing", start, source.nonzeros)
            return source.entries(start, stop)

        blocks = [
            write_block(folder, number, source.columns, source.row_starts(*rows), entries)
            for number, rows in enumerate(row_ranges(source, BLOCK_ROWS, BLOCK_ENTRIES))
        ]
        for name, axis in AXIS_OF.items():
            array = create_array(folder, name, source.size(axis), np.float64)
            array.fill(partial(source.vector, name))
        manifest = Manifest(
            columns=int(source.columns),
            maximize=bool(source.maximize),
            relaxed=bool(source.relaxed),
            has_row_names=_write_names(folder, source, "row"),
            has_column_names=_write_names(folder, source, "column"),
            blocks=blocks,
        )
        store.finish(manifest, source.offset, check=False)


class ArrayWriter(NamedTuple):
    """An array to which different processes may write different chunks. It pickles."""

    folder: Folder
    array: Array

    def __setitem__(self, where: slice, values: Any) -> None:
        """Write whole chunks. Only the array's last may be short."""
        first, end, _ = where.indices(self.array.length)
        self.folder.in_parallel(self.writes(first, end, lambda a, b: values[a - first : b - first]))

    def fill(self, read: Callable[[int, int], Any]) -> None:
        """Write all chunks, with the values that `read(start, stop)` gives in order."""

        def reported(start: int, stop: int) -> Any:
            report_stage(f"writing {self.array.name}", start, self.array.length)
            return read(start, stop)

        self.folder.in_parallel(self.writes(0, self.array.length, reported))

    def writes(
        self, first: int, end: int, read: Callable[[int, int], Any]
    ) -> Iterator[Callable[[], None]]:
        step = self.array.chunk_length
        if first < end and (first % step or (end % step and end != self.array.length)):
            raise ValueError(f"{first}:{end} are not whole chunks of {self.array.name}")
        for start, stop in spans(first, end, step):
            yield partial(self.write_chunk, start, read(start, stop))

    def write_chunk(self, start: int, values: Any) -> None:
        self.folder.write(self.array.file_at(start), self.array.encode(values))


def create_array(folder: Folder, name: str, length: int, dtype: Any) -> ArrayWriter:
    """Begin an array of numbers, or of names if `dtype` is `str`."""
    kind = "string" if dtype is str else np.dtype(dtype).name
    most = NAMES_PER_CHUNK if dtype is str else CHUNK_LENGTH
    array = Array(name, kind, int(length), max(min(int(length), most), 1))
    folder.sub(f"{name}/c" if length else name).create()
    folder.write(f"{name}/{METADATA}", array.metadata())
    return ArrayWriter(folder, array)


def write_matrix(folder: Folder, number: int, matrix: sp.csr_array) -> Block:
    """Write a matrix with sorted, distinct columns as the block `number`."""

    def entries(start: int, stop: int) -> Entries:
        return Entries(matrix.indices[start:stop], matrix.data[start:stop])

    return write_block(folder, number, matrix.shape[1], matrix.indptr, entries)


def write_block(
    folder: Folder,
    number: int,
    columns: int,
    indptr: np.ndarray,
    entries: Callable[[int, int], Entries],
) -> Block:
    """Write the rows whose pointers are `indptr`, taking their entries from `entries` in order."""
    name, base = f"blocks/{number}", int(indptr[0])
    sizes = Block(len(indptr) - 1, int(indptr[-1]) - base, int(np.diff(indptr).max(initial=0)))
    _create_group(folder, name)
    pointers = create_array(folder, f"{name}/indptr", len(indptr), np.int64)
    indices = create_array(folder, f"{name}/indices", sizes.nonzeros, index_type(columns))
    data = create_array(folder, f"{name}/data", sizes.nonzeros, np.float64)

    def writes() -> Iterator[Callable[[], None]]:
        yield from pointers.writes(0, len(indptr), lambda start, stop: indptr[start:stop] - base)
        for start, stop in spans(0, sizes.nonzeros, CHUNK_LENGTH):
            piece = entries(base + start, base + stop)
            yield partial(indices.write_chunk, start, piece[0])
            yield partial(data.write_chunk, start, piece[1])

    folder.in_parallel(writes())
    return sizes


def _create_group(folder: Folder, name: str) -> None:
    folder.sub(name).create()
    folder.write(f"{name}/{METADATA}", group_metadata({}))


def _write_names(folder: Folder, source: Source, axis: Axis) -> bool:
    if not source.has_names(axis):
        return False
    array = create_array(folder, f"{axis}_names", source.size(axis), str)
    array.fill(lambda start, stop: check_names(axis, source.names(axis, start, stop) or []))
    return True


def check_names(axis: Axis, names: Sequence[str]) -> Sequence[str]:
    """`names`, if a chunk can hold them."""
    try:
        size = len("".join(names).encode())
    except UnicodeEncodeError as error:
        letter = error.object[error.start]
        name = next(name for name in names if letter in name)
        raise InputError(f"the {axis} name '{printable(name)}' is not valid Unicode") from None
    if size + 4 * (NAMES_PER_CHUNK + 1) > LARGEST_TEXT_CHUNK:
        raise InputError(f"the {axis} names are too long for a store: the limit averages 4 kB")
    return names
