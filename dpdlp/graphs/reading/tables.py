"""Edges in the columns of Parquet files and DataFrames, through Arrow."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpdlp.errors import InputError
from dpdlp.files.text import check_expansion, open_binary, read_errors
from dpdlp.graphs.reading.batch import (
    BATCH,
    MOST_DIGITS,
    PLAIN_NUMBER,
    Edges,
    as_id,
    checked_weights,
)
from dpdlp.graphs.reading.columns import SAMPLE_ROWS, Columns, Table, choose_columns
from dpdlp.graphs.reading.notes import Notes, Reader
from dpdlp.graphs.reading.options import ReadOptions
from dpdlp.graphs.reading.parts import Part
from dpdlp.io.computed_source import spans
from dpdlp.support.log import printable, report_stage

TEXT = pa.large_string()
_SHORTEST_LINE = len("a,b\n")


class ParquetPart:
    """An open Parquet file, with the columns that pandas' metadata and its folders add."""

    def __init__(self, part: Part, file: Any, size: int | None) -> None:
        import pyarrow.parquet as pq

        self.label = printable(part.path)
        self._damage = partial(read_errors, self.label, "it is damaged, or is not Parquet: ")
        with self._damage():
            self._file = pq.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
            self._schema, about = self._file.schema_arrow, self._file.metadata
            self._groups = [about.row_group(k) for k in range(about.num_row_groups)]
            self._index = _index_in(self._schema)
        self.rows = about.num_rows
        expanded = max(sum(g.total_byte_size for g in self._groups), _SHORTEST_LINE * self.rows)
        check_expansion(self.label, expanded, size or expanded)
        self._keys = {key: text for key, text in part.keys.items() if key not in self._schema.names}
        self._names = list(dict.fromkeys([*self._index, *self._keys]))
        self._names[:0] = [name for name in self._schema.names if name not in self._names]

    def columns(self, options: ReadOptions, notes: Notes, first_part: Columns | None) -> Columns:
        def sample() -> list[tuple[str, ...]]:
            return _as_text(
                next(self._batches(self._names, range(len(self._groups)), SAMPLE_ROWS))[0]
            )

        index, keys = ([*map(self._names.index, own)] for own in (self._index, self._keys))
        table = Table(self.label, self._names, sample, index, keys)
        return choose_columns(table, options, notes, first_part)

    def edges(self, columns: Columns, share: int, shares: int) -> Iterator[Edges]:
        """The edges in one of `shares` even runs of the row groups."""
        total = len(self._groups)
        groups = range(total * share // shares, total * (share + 1) // shares)
        for arrays, row in self._batches([self._names[k] for k in columns.chosen], groups, BATCH):
            yield _edges(arrays, self.label, row)
            report_stage("reading", row + len(arrays[0]), self.rows)

    def _batches(
        self, names: list[str], groups: range, size: int
    ) -> Iterator[tuple[list[Any], int]]:
        stored = [name for name in dict.fromkeys(names) if name in self._schema.names]
        row = sum(group.num_rows for group in self._groups[: groups.start])
        batches = self._file.iter_batches(size, list(groups), stored or None, use_threads=False)
        while groups:
            with self._damage():
                if (batch := next(batches, None)) is None:
                    return
                arrays = [self._column(batch, name, row) for name in names]
            yield arrays, row
            row += len(batch)

    def _column(self, batch: Any, name: str, row: int) -> Any:
        if name in self._keys:  # Spark writes a float key as 7.0
            return pa.repeat(re.sub(r"^(\d+)\.0$", r"\1", self._keys[name]), len(batch))
        if counted := self._index.get(name):
            return pa.array(counted["start"] + counted["step"] * np.arange(row, row + len(batch)))
        return batch.column(name)


@contextmanager
def open_parquet(part: Part) -> Iterator[ParquetPart]:
    with open_binary(part.path, printable(part.path)) as (file, size):
        yield ParquetPart(part, file, size)


def frame_readers(frame: Any, options: ReadOptions, notes: Notes) -> list[Reader]:
    """Readers of a pandas, Polars or Arrow table, or delayed ones of a Dask DataFrame."""
    label = "the DataFrame"
    if not hasattr(frame, "iloc"):
        frame = (
            frame.collect()
            if hasattr(frame, "collect_schema") and hasattr(frame, "collect")
            else frame
        )
        frame = frame.to_arrow() if hasattr(frame, "to_arrow") else pa.table(frame)
        index = [k for k, name in enumerate(frame.column_names) if name in _index_in(frame.schema)]
        table = Table(
            label, frame.column_names, lambda: _as_text(frame[:SAMPLE_ROWS].columns), index
        )
        return [
            partial(_read_arrow, frame.select(choose_columns(table, options, notes).chosen), label)
        ]
    width, levels = len(frame.columns), getattr(frame, "_meta", frame).index.names
    unnamed = "__index_level_0__"
    names = [
        *frame.columns,
        *(unnamed if n is None or n in list(frame.columns) else n for n in levels),
    ]

    def sample() -> list[tuple[str, ...]]:
        top = frame.partitions[0].compute() if hasattr(frame, "dask") else frame
        return _as_text(
            [_pandas_column(top.iloc[:SAMPLE_ROWS], k, label) for k in range(len(names))]
        )

    table = Table(label, names, sample, range(width, len(names)))
    chosen = choose_columns(table, options, notes).chosen
    if max(chosen) < width:  # so that Dask reads no other column
        frame, chosen = frame.iloc[:, chosen], list(range(len(chosen)))
    if not hasattr(frame, "dask"):
        return [partial(_read_pandas, frame, chosen, label)]
    from dask import delayed

    return [
        delayed(partial(partial, _read_pandas))(partition, chosen, f"partition {number} of {label}")
        for number, partition in enumerate(frame.to_delayed())
    ]


def _index_in(schema: pa.Schema) -> dict[str, Any]:
    """The levels of pandas' index. One that only counts is not stored, and comes with its range."""
    levels = (schema.pandas_metadata or {}).get("index_columns", [])
    counted = {
        k["name"]: k for k in levels if isinstance(k, dict) and k["name"] not in schema.names
    }
    return {k: None for k in levels if k in schema.names} | {
        str(k): v for k, v in counted.items() if k
    }


def _as_text(columns: list[Any]) -> list[tuple[str, ...]]:
    values = (["" if v is None else as_id(v) for v in column.to_pylist()] for column in columns)
    return list(zip(*values, strict=True))


def _read_arrow(table: pa.Table, label: str, notes: Notes) -> Iterator[Edges]:
    for start, stop in spans(0, len(table), BATCH):
        yield _edges(
            [column.combine_chunks() for column in table[start:stop].columns], label, start
        )


def _read_pandas(frame: Any, chosen: list[int], label: str, notes: Notes) -> Iterator[Edges]:
    for start, stop in spans(0, len(frame), BATCH):
        yield _edges(
            [_pandas_column(frame.iloc[start:stop], k, label) for k in chosen], label, start
        )


def _pandas_column(frame: Any, position: int, label: str) -> Any:
    """A column in Arrow. The index's levels follow the last."""
    level = position - len(frame.columns)
    column = frame.iloc[:, position] if level < 0 else frame.index.get_level_values(level)
    try:
        try:
            array = pa.array(column, from_pandas=True)
        except (pa.ArrowException, OverflowError, TypeError):  # numbers among text, or huge ones
            array = pa.array(list(map(as_id, column)), TEXT, mask=np.asarray(column.isna()))
    except UnicodeError:
        raise InputError(f"{label}: the column '{column.name}' is not valid Unicode") from None
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def _edges(columns: list[Any], label: str, first_row: int) -> Edges:
    def where(position: int) -> str:
        return f"{label}, row {first_row + position} (counted from 0)"

    columns = [c.dictionary_decode() if pa.types.is_dictionary(c.type) else c for c in columns]
    ids = [_checked_ids(columns[k], end, where) for k, end in enumerate(("source", "target"))]
    weights = None
    if len(columns) > 2:
        if pa.types.is_temporal(columns[2].type):
            raise InputError(f"{label}: the weights must be numbers, not {columns[2].type}")
        weights = checked_weights(columns[2].to_numpy(zero_copy_only=False), where)
    if all(map(_are_plain_numbers, ids)):
        return Edges(np.stack([array.to_numpy() for array in ids], 1, dtype=np.int64), weights)

    in_turn = np.arange(2 * len(ids[0])).reshape(2, -1).T.ravel()
    encoded = pa.concat_arrays([a.cast(TEXT) for a in ids]).take(in_turn).dictionary_encode()
    is_number = pc.match_substring_regex(encoded.dictionary, f"^({PLAIN_NUMBER.pattern})$")
    is_text = ~is_number.to_numpy(zero_copy_only=False)
    codes = -np.cumsum(is_text)
    codes[~is_text] = encoded.dictionary.filter(is_number).cast(pa.int64()).to_numpy()
    ends = codes[encoded.indices.to_numpy()].reshape(-1, 2)
    return Edges(ends, weights, encoded.dictionary.filter(is_text))


def _checked_ids(ids: Any, end: str, where: Callable[[int], str]) -> Any:
    """`ids` as integers or as text."""

    def refuse(wrong: Any, fault: str) -> None:
        if pc.any(wrong).as_py():
            position = pc.index(wrong, True).as_py()
            raise InputError(f"{where(position)}: the {end} {fault.format(ids[position])}")

    refuse(ids.is_null(nan_is_null=True), "is missing")
    if pa.types.is_integer(ids.type):
        return ids
    if pa.types.is_floating(ids.type):
        values = ids.to_numpy()
        exact = 2.0 ** (np.finfo(values.dtype).nmant + 1)
        refuse(pa.array(np.trunc(values) != values), "must be a whole number or text, not {}")
        refuse(pa.array(np.abs(values) >= exact), "{} is a float so large that it may be rounded")
        return pa.array(values.astype(np.int64))
    if pa.types.is_decimal(ids.type):
        with suppress(pa.ArrowInvalid):  # 3.00 is 3
            return ids.cast(pa.int64())
        ids = pa.array(map(as_id, ids.to_pylist()))
    if ids.type == pa.uuid():
        ids = pa.array(map(str, ids.to_pylist()))
    try:
        ids = ids.cast(TEXT)
    except pa.ArrowException:
        raise InputError(
            f"{where(0)}: each {end} must be a whole number or UTF-8 text, not {ids.type}"
        ) from None
    refuse(pc.equal(ids, ""), "is missing")
    return ids


def _are_plain_numbers(ids: Any) -> bool:
    if not pa.types.is_integer(ids.type):
        return False
    values = ids.to_numpy()
    return values.min(initial=0) >= 0 and int(values.max(initial=0)) < 10**MOST_DIGITS
