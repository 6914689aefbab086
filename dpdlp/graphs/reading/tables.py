"""Edges in the columns of Parquet files and DataFrames, through Arrow."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpdlp.errors import InputError
from dpdlp.files.text import open_binary, read_errors
from dpdlp.graphs.reading.batch import (
    BATCH,
    MOST_DIGITS,
    PLAIN_NUMBER,
    Edges,
    Warn,
    Weight,
    as_id,
    checked_weights,
)
from dpdlp.graphs.reading.columns import choose_columns, is_row_index, named_ends
from dpdlp.io.computed_source import spans
from dpdlp.support.log import printable, report_stage

TEXT = pa.large_string()


def read_parquet(
    path: str, weight: Weight, share: int, shares: int, is_first: bool, warn: Warn
) -> Iterator[Edges]:
    """The edges in one of `shares` even runs of a Parquet file's row groups."""
    import pyarrow.parquet as pq

    label = printable(path)
    damage = partial(read_errors, label, "it is damaged, or is not Parquet: ")
    with open_binary(path, label) as (file, _):
        with damage():
            parquet = pq.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
        total, names = parquet.num_row_groups, parquet.schema_arrow.names
        groups = range(total * share // shares, total * (share + 1) // shares)
        if not groups or not parquet.metadata.num_rows:
            return
        chosen = [names[k] for k in _chosen(names, weight, label, warn if is_first else None)]
        row = sum(parquet.metadata.row_group(group).num_rows for group in range(groups.start))
        batches = parquet.iter_batches(BATCH, list(groups), chosen, use_threads=False)
        while True:
            with damage():
                batch = next(batches, None)
            if batch is None:
                return
            yield _edges([batch.column(name) for name in chosen], label, row)
            row += len(batch)
            report_stage("reading", row, parquet.metadata.num_rows)


def edge_columns(frame: Any, weight: Weight, label: str, warn: Warn) -> Any:
    """The source, the target and perhaps the weight of a pandas or Dask DataFrame."""
    levels = list(getattr(frame.index, "names", None) or [frame.index.name])
    if not named_ends(frame.columns) and named_ends([*levels, *frame.columns]):
        frame = frame.reset_index()
    return frame.iloc[:, _chosen(list(frame.columns), weight, label, warn)]


def read_frame(frame: Any, label: str, warn: Warn) -> Iterator[Edges]:
    """The edges of a pandas DataFrame that `edge_columns` has made."""
    for start, stop in spans(0, len(frame), BATCH):
        columns = [_as_arrow(column, label) for _, column in frame.iloc[start:stop].items()]
        yield _edges(columns, label, start)


def _chosen(names: Sequence[object], weight: Weight, label: str, warn: Warn | None) -> list[int]:
    columns = choose_columns(names, weight, label)
    source, target = (printable(names[k]) for k in columns[:2])
    has_others = sum(not is_row_index(name) for name in names) > 2 + (weight is not None)
    if warn and has_others and (weight is None or not named_ends(names)):
        ignored = "weights and other columns" if weight is None else "other columns"
        warn(f"{label}: edges run from '{source}' to '{target}'; {ignored} are ignored")
    return [k for k in columns if k is not None]


def _as_arrow(column: Any, label: str) -> Any:
    try:
        try:
            array = pa.array(column, from_pandas=True)
        except (pa.ArrowException, OverflowError):  # numbers among text, or huge ones
            array = pa.array(list(map(as_id, column)), TEXT, mask=column.isna().to_numpy())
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
