"""Writes a problem as free-form MPS that reads back to the same numbers and names."""

import bz2
import gzip
import lzma
import os
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any, BinaryIO

import numpy as np
import scipy.sparse as sp

from dpdlp.errors import InputError
from dpdlp.files.atomic import atomic_file
from dpdlp.files.folder import AnyPath
from dpdlp.io.computed_source import spans
from dpdlp.io.mps.formatting import format_lines
from dpdlp.io.mps.labels import Labels
from dpdlp.io.mps.lines import quote
from dpdlp.problem.in_memory import INFINITE_BOUND
from dpdlp.problem.names import Names
from dpdlp.problem.source import Source, load
from dpdlp.support.log import report_stage

_BATCH = 1 << 16
# The spelling of infinity that every reader knows.
_INFINITY = 1e30


def write_mps(source: Source, path: AnyPath, blocks: Iterable[sp.csc_array] | None = None) -> None:
    """Write `source` atomically, compressed if `path` ends in .gz, .bz2, .xz or .zst.

    `blocks` is the matrix as CSC arrays of all rows and consecutive columns, which together cover
    every column. Without it, the matrix is transposed in memory.
    """
    with atomic_file(path) as file, _compressing(file, os.fspath(path).lower()) as stream:
        for text in _Writer(source).text(blocks):
            stream.write(text)


def _compressing(file: BinaryIO, name: str) -> AbstractContextManager[Any]:
    """The levels favour speed, since these files run to gigabytes."""
    if name.endswith(".gz"):
        return gzip.GzipFile("", "wb", compresslevel=3, fileobj=file, mtime=0)
    if name.endswith(".bz2"):
        return bz2.BZ2File(file, "wb")
    if name.endswith(".xz"):
        return lzma.LZMAFile(file, "wb", preset=1)
    if name.endswith(".zst"):
        import zstandard

        return zstandard.ZstdCompressor(write_checksum=True).stream_writer(file, closefd=False)
    return nullcontext(file)


class _Writer:
    def __init__(self, source: Source) -> None:
        self.source = source
        rows, columns = Labels(source, "row"), Labels(source, "column")
        self.comments = rows.comments + columns.comments
        self.row_names, self.column_names = rows.names, columns.names
        # HiGHS takes a set name that is also a row's or a column's for a missing one.
        self.objective, self.rhs_set, self.range_set = map(rows.unused, ("OBJ", "RHS", "RNG"))
        self.bound_set = columns.unused("BND")

    def text(self, blocks: Iterable[sp.csc_array] | None) -> Iterator[bytes]:
        yield from self.comments
        yield b"NAME          DPDLP\n"
        if self.source.maximize:
            yield b"OBJSENSE\n    MAX\n"
        yield f"ROWS\n N  {self.objective}\n".encode()
        for rows, kinds, _, _ in self._row_forms():
            yield from format_lines(kinds, (self.row_names, rows), "", np.full(len(rows), np.nan))
        yield b"COLUMNS\n"
        yield from self._columns([load(self.source).A.tocsc()] if blocks is None else blocks)
        yield b"RHS\n"
        if self.source.offset:
            constant = np.array([-self.source.offset], np.float64)
            yield from format_lines(b"", self.rhs_set, self.objective, constant)
        sides = ((rows, sides) for rows, _, sides, _ in self._row_forms())
        yield from self._row_values(self.rhs_set, sides)
        ranges = ((rows, widths) for rows, _, _, widths in self._row_forms())
        yield from _section(b"RANGES\n", self._row_values(self.range_set, ranges))
        yield from _section(b"BOUNDS\n", self._bounds())
        yield b"ENDATA\n"

    def _row_forms(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """Batches of rows with their types, right-hand sides and ranges (0 for none).

        A free row is an L row with an infinite side, since readers drop an N row.
        """
        for start, stop in spans(0, self.source.rows, _BATCH):
            lower = self.source.vector("row_lower", start, stop)
            upper = self.source.vector("row_upper", start, stop)
            ranged = np.isfinite(lower) & np.isfinite(upper)
            widths = np.subtract(upper, lower, out=np.zeros(len(lower)), where=ranged)
            if (unwritable := (lower > upper) | (widths >= INFINITE_BOUND)).any():
                row = int(np.argmax(unwritable))
                raise InputError(
                    f"MPS cannot express the bounds [{lower[row]:g}, {upper[row]:g}] of row "
                    f"{quote(self.row_names[start + row])}; write a store (.zarr) instead"
                )
            # The reader adds the range to one side. Start from the side that makes that exact,
            # or else from the smaller, so that the larger one takes the rounding.
            rises_exactly, falls_exactly = lower + widths == upper, upper - widths == lower
            at_least = np.where(
                ranged & (rises_exactly != falls_exactly),
                rises_exactly,
                np.abs(lower) < np.abs(upper),
            )
            kinds = np.select([lower == upper, at_least], [b"E", b"G"], b"L")
            yield np.arange(start, stop), kinds, np.where(at_least, lower, upper), widths

    def _row_values(
        self, set_name: str, batches: Iterable[tuple[np.ndarray, np.ndarray]]
    ) -> Iterator[bytes]:
        for rows, values in batches:
            given = values != 0
            field = (self.row_names, rows[given])
            yield from format_lines(b"", set_name, field, _finite(values[given]))

    def _columns(self, blocks: Iterable[sp.csc_array]) -> Iterator[bytes]:
        objective = np.frombuffer(self.objective.encode(), np.uint8)
        text = np.append(self.row_names.text, objective)
        rows_and_objective = Names(text, np.append(self.row_names.offsets, len(text)))
        first = 0
        for block in blocks:
            for start, stop in _column_batches(block.indptr):
                starts = block.indptr[start : stop + 1]
                entries, lengths = slice(starts[0], starts[-1]), np.diff(starts)
                costs = self.source.vector("c", first + start, first + stop)
                # A column exists only through its lines, so an empty one states its cost of 0.
                costed = (costs != 0) | (lengths == 0)
                places = (starts[:-1] - starts[0])[costed]
                rows = np.insert(block.indices[entries].astype(np.int64), places, self.source.rows)
                columns = np.repeat(np.arange(first + start, first + stop), lengths + costed)
                yield from format_lines(
                    b"",
                    (self.column_names, columns),
                    (rows_and_objective, rows),
                    np.insert(block.data[entries], places, costs[costed]),
                )
                report_stage("writing", first + stop, self.source.columns)
            first += block.shape[1]
        if first != self.source.columns:
            raise ValueError(f"the blocks hold {first} of {self.source.columns} columns")

    def _bounds(self) -> Iterator[bytes]:
        for start, stop in spans(0, self.source.columns, _BATCH):
            lower = self.source.vector("lower", start, stop)
            upper = self.source.vector("upper", start, stop)
            fixed, no_lower, no_upper = lower == upper, lower == -np.inf, upper == np.inf
            # Readers differ on the lower bound that a negative upper one implies, so it is stated.
            lower_kinds = np.select(
                [fixed, no_lower & no_upper, no_lower, (lower != 0) | (upper < 0)],
                [b"FX", b"FR", b"MI", b"LO"],
                b"",
            )
            kinds = np.column_stack((lower_kinds, np.where(fixed | no_upper, b"", b"UP")))
            values = np.column_stack((np.where(no_lower & ~fixed, np.nan, lower), upper))
            given = kinds != b""
            field = (self.column_names, start + np.nonzero(given)[0])
            yield from format_lines(kinds[given], self.bound_set, field, _finite(values[given]))


def _finite(values: np.ndarray) -> np.ndarray:
    return np.clip(values, -_INFINITY, _INFINITY)


def _column_batches(starts: np.ndarray) -> Iterator[tuple[int, int]]:
    """Ranges of one column or more, with a bounded number of columns and of entries."""
    start = 0
    while start < len(starts) - 1:
        window = starts[start : start + _BATCH] - starts[start]
        stop = start + max(1, int(np.searchsorted(window, 4 * _BATCH)) - 1)
        yield start, stop
        start = stop


def _section(header: bytes, texts: Iterator[bytes]) -> Iterator[bytes]:
    """`texts` under `header`, or nothing where there are none."""
    if (first := next(texts, None)) is not None:
        yield header + first
        yield from texts
