"""Edges in the columns of Parquet files and DataFrames, through Arrow."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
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
from dpdlp.graphs.reading.columns import SAMPLE_ROWS, Table, choose_columns
from dpdlp.graphs.reading.notes import Notes, Reader
from dpdlp.graphs.reading.options import ReadOptions
from dpdlp.graphs.reading.parts import Part
from dpdlp.graphs.reading.text_layout import Layout
from dpdlp.io.computed_source import spans
from dpdlp.support.log import printable, report_stage

TEXT = pa.large_string()
_SHORTEST_LINE = len("a,b\n")


def read_parquet(
    part: Part, options: ReadOptions, first: Layout | None, share: int, shares: int, notes: Notes
) -> Iterator[Edges]:
    """The edges in one of `shares` even runs of a Parquet file's row groups."""
    import pyarrow.parquet as pq

    label = printable(part.path)
    damage = partial(read_errors, label, "it is damaged, or is not Parquet: ")
    with open_binary(part.path, label) as (file, size):
        with damage():
            parquet = pq.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
            stored, index = parquet.schema_arrow.names, _index_in(parquet.schema_arrow)
            groups = [parquet.metadata.row_group(k) for k in range(parquet.num_row_groups)]
        if not (rows := parquet.metadata.num_rows):
            return
        expanded = max(sum(group.total_byte_size for group in groups), _SHORTEST_LINE * rows)
        check_expansion(label, expanded, size or expanded)
        keys = {key: text for key, text in part.keys.items() if key not in stored}
        names = [*(name for name in stored if name not in index), *(index | keys)]

        def column(batch: Any, name: str, row: int) -> Any:
            if name in keys:  # Spark writes a float key as 7.0
                return pa.repeat(re.sub(r"^(\d+)\.0$", r"\1", keys[name]), len(batch))
            if counted := index.get(name):
                return pa.array(counted["start"] + counted["step"] * (row + np.arange(len(batch))))
            return batch.column(name)

        def batches(wanted: list[str], run: range, size: int) -> Iterator[tuple[list[Any], int]]:
            row = sum(group.num_rows for group in groups[: run.start])
            own = [name for name in dict.fromkeys(wanted) if name in stored] or None
            with damage():
                for batch in parquet.iter_batches(size, run, own, use_threads=False) if run else ():
                    yield [column(batch, name, row) for name in wanted], row
                    row += len(batch)

        def sample() -> list[tuple[str, ...]]:
            return _as_text(next(batches(names, range(len(groups)), SAMPLE_ROWS))[0])

        table = Table(label, names, sample, [*map(names.index, index)], [*map(names.index, keys)])
        columns = choose_columns(
            table, options, Notes() if share else notes, first.columns if first else None
        )
        notes.layout = Layout(columns)
        run = range(len(groups) * share // shares, len(groups) * (share + 1) // shares)
        for arrays, row in batches([names[k] for k in columns.chosen], run, BATCH):
            yield _edges(arrays, label, row)
            report_stage("reading", row + len(arrays[0]), rows)


def frame_readers(frame: Any, options: ReadOptions, notes: Notes) -> list[Reader]:
    """Readers of a pandas, Polars or Arrow table, or delayed ones of a Dask DataFrame."""
    label, is_dask = "the DataFrame", hasattr(type(frame), "to_delayed")
    if hasattr(frame, "iloc"):
        own, levels = list(frame.columns), (frame._meta if is_dask else frame).index.names
        names = own + ["__index_level_0__" if k is None or k in own else k for k in levels]
        index = list(range(len(own), len(names)))
    else:
        with read_errors(label):
            frame = frame.collect() if hasattr(frame, "collect") else frame
            frame = frame.to_arrow() if hasattr(frame, "to_arrow") else pa.table(frame)
        names = frame.column_names
        index = [k for k, name in enumerate(names) if name in _index_in(frame.schema)]

    def sample() -> list[tuple[str, ...]]:
        top = frame.partitions[0].compute() if is_dask else frame
        return _as_text([_column(top, k, slice(SAMPLE_ROWS), label) for k in range(len(names))])

    chosen = choose_columns(Table(label, names, sample, index), options, notes).chosen
    if not is_dask:
        return [partial(_read_frame, frame, chosen, label)]
    from dask import delayed

    if max(chosen) < index[0]:  # so that Dask reads no other column
        frame, chosen = frame.iloc[:, chosen], list(range(len(chosen)))
    return [
        delayed(partial(partial, _read_frame))(partition, chosen, f"partition {number} of {label}")
        for number, partition in enumerate(frame.to_delayed())
    ]


def _index_in(schema: pa.Schema) -> dict[str, Any]:
    """The levels of pandas' index. One that only counts is not stored, and comes with its range."""
    index: dict[str, Any] = {}
    for level in (schema.pandas_metadata or {}).get("index_columns", []):
        if level in schema.names:
            index[level] = None
        elif isinstance(level, dict) and level["name"] and level["name"] not in schema.names:
            index[str(level["name"])] = level
    return index


def _as_text(columns: list[Any]) -> list[tuple[str, ...]]:
    values = (["" if v is None else as_id(v) for v in column.to_pylist()] for column in columns)
    return list(zip(*values, strict=True))


def _read_frame(frame: Any, chosen: list[int], label: str, notes: Notes) -> Iterator[Edges]:
    for start, stop in spans(0, len(frame), BATCH):
        yield _edges([_column(frame, k, slice(start, stop), label) for k in chosen], label, start)


def _column(frame: Any, position: int, rows: slice, label: str) -> Any:
    """Part of a column, as one Arrow array. The levels of pandas' index follow the last column."""
    if isinstance(frame, pa.Table):
        return frame.column(position)[rows].combine_chunks()
    frame, level = frame.iloc[rows], position - len(frame.columns)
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
