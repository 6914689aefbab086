"""A store as a `Source`. Compiled kernels trust what it returns, so it checks all of it."""

import copy
import hashlib
import os
from bisect import bisect_right
from collections.abc import Iterable, Iterator

import numpy as np

from dpdlp.files.arrays import INTEGERS, NUMBERS, TEXT, Array, ArrayReader, open_array
from dpdlp.files.group import METADATA, GroupFiles
from dpdlp.io.computed_source import join_entries, overlaps, pointers, spans
from dpdlp.io.store.manifest import Block, Manifest, read_manifest
from dpdlp.problem.in_memory import INFINITE_BOUND
from dpdlp.problem.source import AXIS_OF, Axis, Entries, Source, VectorName
from dpdlp.support.log import report_stage

_CACHE_BYTES = 24 << 20


def open_store(path: str | os.PathLike[str]) -> Source:
    """Open the store at a path or URL, having read only its manifest and objective constant.

    The source is thread-safe and pickles without its data. Each fault, now or in a later read,
    is an `InputError` that names the file.
    """
    files = GroupFiles(path)
    return StoreSource(files, read_manifest(files))


def _require(files: GroupFiles, array: Array, start: int, valid: np.ndarray, cause: str) -> None:
    """Refuse the first of the values from `start` on that is not `valid`."""
    if not valid.all():
        position = start + int(np.argmin(valid))
        raise files.fault(array.file_at(position), f"{array.name}[{position}] {cause}")


class _StoredBlock:
    """The CSR arrays of one block of rows. All positions are local to it."""

    def __init__(
        self, reader: ArrayReader, arrays: list[Array], sizes: Block, columns: int
    ) -> None:
        self.reader, self.sizes, self.columns = reader, sizes, columns
        self.indptr, self.indices, self.data = arrays

    def row_starts(self, start: int, stop: int) -> np.ndarray:
        """`indptr[start : stop + 1]`."""
        for chunk, _ in self.indptr.chunks(start, stop + 1):
            if (file := self.indptr.chunk_file(chunk)) not in self.reader.checked:
                self._check_pointers(chunk)
                self.reader.checked.add(file)
        return self.reader.numbers(self.indptr, start, stop + 1).astype(np.int64, copy=False)

    def _check_pointers(self, chunk: int) -> None:
        """Check a whole chunk with the pointer before it, so that a binary search sees a rise."""
        step, sizes = self.indptr.chunk_length, self.sizes
        first, end = max(chunk * step - 1, 0), min((chunk + 1) * step, sizes.rows + 1)
        starts = self.reader.numbers(self.indptr, first, end).astype(np.int64, copy=False)
        valid = (starts >= 0) & (starts <= sizes.nonzeros)
        valid[0] &= first > 0 or starts[0] == 0
        valid[-1] &= end <= sizes.rows or starts[-1] == sizes.nonzeros
        valid[1:] &= starts[1:] >= starts[:-1]
        files = self.reader.files
        cause = f"is out of order: row pointers must rise from 0 to {sizes.nonzeros}"
        _require(files, self.indptr, first, valid, cause)
        cause = f"ends a row that is longer than the block's longest_row, {sizes.longest_row}"
        _require(files, self.indptr, first + 1, np.diff(starts) <= sizes.longest_row, cause)

    def entries(self, start: int, stop: int) -> Iterator[Entries]:
        """A chunk at a time, so that each is checked while it is in the cache."""
        for _, part in self.indices.chunks(start, stop):
            end = start + part.stop - part.start
            yield self._checked_entries(start, end)
            start = end

    def _checked_entries(self, start: int, stop: int) -> Entries:
        files = self.reader.files
        columns = self.reader.numbers(self.indices, start, stop)
        if columns.min() < 0 or columns.max() >= self.columns:
            inside = (columns >= 0) & (columns < self.columns)
            cause = f"is not one of the {self.columns} columns"
            _require(files, self.indices, start, inside, cause)
        rising = np.empty(len(columns), bool)
        # With the entry before, order is checked between calls too.
        rising[0] = not start or self.reader.numbers(self.indices, start - 1, start)[0] < columns[0]
        np.greater(columns[1:], columns[:-1], out=rising[1:])
        if not rising.all():
            for starts in self._row_starts_within(start, stop):
                rising[starts - start] = True
            cause = "is out of order: columns must rise within a row, with none repeated"
            _require(files, self.indices, start, rising, cause)
        values = self.reader.numbers(self.data, start, stop)
        _require(files, self.data, start, np.isfinite(values), "is NaN or infinite")
        return Entries(columns, values)

    def _row_starts_within(self, start: int, stop: int) -> Iterator[np.ndarray]:
        """The pointers whose values are in `start:stop`, a chunk at a time."""
        step, end = self.indptr.chunk_length, self.sizes.rows + 1
        later_chunks = range(step, end, step)
        chunk = bisect_right(later_chunks, start, key=lambda row: self.row_starts(row, row)[0])
        for first, last in spans(chunk * step, end, step):
            starts = self.row_starts(first, last - 1)
            yield starts[np.searchsorted(starts, start) : np.searchsorted(starts, stop)]
            if starts[-1] >= stop:
                return

    def long_rows(self, length: int) -> Iterator[np.ndarray]:
        if self.sizes.longest_row >= length:
            for start, stop in spans(0, self.sizes.rows, self.indptr.chunk_length):
                yield start + np.flatnonzero(np.diff(self.row_starts(start, stop)) >= length)


class StoreSource(Source):
    """See `open_store`, and `Source` for the methods.

    Before the first read, every array is checked and its chunks' checksums are noted, so that all
    readers see one problem. Workers share that job by `part`, `examine` and `keep_examined`.
    """

    def __init__(self, files: GroupFiles, manifest: Manifest) -> None:
        self.path, self.files = files.path, files.sub(manifest.edition)
        self.rows = sum(block.rows for block in manifest.blocks)
        self.nonzeros = sum(block.nonzeros for block in manifest.blocks)
        self.columns = manifest.columns
        self.maximize, self.relaxed = manifest.maximize, manifest.relaxed
        for number, block in enumerate(manifest.blocks):
            if block.nonzeros > block.rows * block.longest_row or block.longest_row > self.columns:
                raise files.fault(METADATA, f"the sizes of block {number} contradict one another")
        if max(self.rows, self.nonzeros, self.columns) >= 1 << 62:
            raise files.fault(METADATA, "the sizes are too large to be true")
        # Each block's number and sizes; in a `part`, None stands for a run of the others.
        self._blocks: list[tuple[int, Block] | None] = list(enumerate(manifest.blocks))
        self.first_rows = pointers([[block.rows] for block in manifest.blocks])
        self.first_entries = pointers([[block.nonzeros] for block in manifest.blocks])
        self._lengths: dict[str, int] = {
            **{name: self.size(axis) for name, axis in AXIS_OF.items()},
            **({"row_names": self.rows} if manifest.has_row_names else {}),
            **({"column_names": self.columns} if manifest.has_column_names else {}),
        }
        self._arrays: dict[str, Array] | None = None
        self._reader = ArrayReader(self.files, _CACHE_BYTES)
        self._offset = open_array(self.files, "offset", 1, NUMBERS)
        self.offset = float(self._finite(self._offset, 0, 1)[0])

    def check(self) -> dict[str, Array]:
        """All arrays by name, which this process examines unless that has been done."""
        if self._arrays is None:
            self.keep_examined([self.examine(0, 1)])
        return self._arrays or {}

    def examine(self, part: int, parts: int) -> list[Array]:
        """Check the blocks, and one of `parts` of each vector. There is no need to do it twice."""
        if self._arrays is not None:
            return []
        arrays = [
            open_array(self.files, name, length, TEXT if "names" in name else NUMBERS, part, parts)
            for name, length in self._lengths.items()
        ]
        blocks = list(filter(None, self._blocks))
        for done, (number, sizes) in enumerate(blocks):
            report_stage("checking the store", done, len(blocks))
            lengths = (sizes.rows + 1, sizes.nonzeros, sizes.nonzeros)
            kinds = zip(_block_arrays(number), lengths, (INTEGERS, INTEGERS, NUMBERS), strict=True)
            arrays += [open_array(self.files, *array) for array in kinds]
        return arrays

    def keep_examined(self, examined: Iterable[list[Array]]) -> None:
        """Take up what `examine` gave for each of the parts, in their order."""
        arrays = dict(self._arrays or {})
        for array in (array for found in examined for array in found):
            before = arrays[array.name].checksums if array.name in arrays else b""
            arrays[array.name] = array._replace(checksums=before + array.checksums)
        self._arrays = arrays

    def part(self, blocks: Iterable[int], rows: range, columns: range) -> "StoreSource":
        """A source that knows only of these blocks, and of these ranges of the vectors."""
        part, wanted = copy.copy(self), set(blocks)
        edges = sorted({0, len(self._blocks), *wanted, *(number + 1 for number in wanted)})
        part._blocks = [self._blocks[edge] if edge in wanted else None for edge in edges[:-1]]
        part.first_rows, part.first_entries = self.first_rows[edges], self.first_entries[edges]
        part._reader = ArrayReader(self.files, _CACHE_BYTES)
        if self._arrays is not None:
            part._arrays = {name: self._arrays[name] for k in wanted for name in _block_arrays(k)}
            for name in self._lengths:  # names are only for messages, and any may be asked for
                own = range(0) if "names" in name else rows if name.startswith("row") else columns
                part._arrays[name] = self._arrays[name].narrowed(own)
        return part

    def own_rows(self) -> Iterator[range]:
        """The rows of each block that this source knows of."""
        edges = self.first_rows.tolist()
        return (range(*edges[k : k + 2]) for k, block in enumerate(self._blocks) if block)

    def _block(self, index: int) -> _StoredBlock:
        if (block := self._blocks[index]) is None:
            raise IndexError(f"row {self.first_rows[index]} is not in this part of the store")
        arrays = [self.check()[name] for name in _block_arrays(block[0])]
        return _StoredBlock(self._reader, arrays, block[1], self.columns)

    def row_starts(self, start: int, stop: int) -> np.ndarray:
        stop = min(stop, self.rows)
        block = int(np.searchsorted(self.first_rows, stop, side="right")) - 1
        last = self.first_entries[block : block + 1]
        if row := stop - int(self.first_rows[block]):
            last = last + self._block(block).row_starts(row, row)
        parts = [
            self._block(block).row_starts(first, end)[:-1] + self.first_entries[block]
            for block, first, end in overlaps(self.first_rows, start, stop)
        ]
        return np.concatenate([*parts, last])

    def entries(self, start: int, stop: int) -> Entries:
        self.check()  # before memory is allocated on the manifest's word
        stop = min(stop, self.nonzeros)
        parts = (
            part
            for index, first, end in overlaps(self.first_entries, start, stop)
            for part in self._block(index).entries(first, end)
        )
        return join_entries(parts, max(stop - start, 0), self.columns)

    def vector(self, name: VectorName, start: int, stop: int) -> np.ndarray:
        array = self.check()[name]
        if name == "c":
            return self._finite(array, start, stop)
        bounds = self._floats(array, start, stop)
        _require(self.files, array, start, ~np.isnan(bounds), "is NaN")
        return np.where(np.abs(bounds) >= INFINITE_BOUND, np.copysign(np.inf, bounds), bounds)

    def _floats(self, array: Array, start: int, stop: int) -> np.ndarray:
        return self._reader.numbers(array, start, min(stop, array.length)).astype(np.float64)

    def _finite(self, array: Array, start: int, stop: int) -> np.ndarray:
        values = self._floats(array, start, stop)
        _require(self.files, array, start, np.isfinite(values), "is NaN or infinite")
        return values

    def long_rows(self, length: int) -> np.ndarray:
        parts = [
            self.first_rows[index] + rows
            for index, block in enumerate(self._blocks)
            if block
            for rows in self._block(index).long_rows(length)
        ]
        return np.concatenate([np.empty(0, np.int64), *parts])

    def names(self, axis: Axis, start: int, stop: int) -> list[str] | None:
        if f"{axis}_names" not in self._lengths:
            return None
        array = self.check()[f"{axis}_names"]
        return self._reader.strings(array, start, min(stop, array.length))

    def fingerprint(self) -> str:
        # The chunks' own checksums follow an edit made with Zarr, as a stored digest would not.
        known = self.check()
        arrays = [*(known[name] for name in self._lengths if "names" not in name), self._offset]
        arrays += [known[name] for k in range(len(self._blocks)) for name in _block_arrays(k)]
        return hashlib.sha256(repr((self.maximize, [a[:5] for a in arrays])).encode()).hexdigest()


def _block_arrays(number: int) -> list[str]:
    return [f"blocks/{number}/{name}" for name in ("indptr", "indices", "data")]
