"""Dask's DataFrame shuffle, with a row for each slice of a table that goes to one partition.

Dask sorts and copies what it shuffles several times over, at a cost for each row. A parcel of
thousands of edges costs it little more than the copies.
"""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from itertools import pairwise
from typing import Any, TypeAlias

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa

from dpdlp.io.computed_source import pointers

Parcels: TypeAlias = pd.DataFrame


def packed(columns: Mapping[str, Any], counts: np.ndarray) -> Parcels:
    """Parcels that take the first `counts[0]` rows to partition 0, the next to 1, and so on."""
    table, sink, offsets = pa.table(columns), pa.BufferOutputStream(), [0]
    for start, stop in pairwise(pointers([counts]).tolist()):
        with pa.ipc.new_stream(sink, table.schema) as stream:
            stream.write_table(table.slice(start, stop - start))
        offsets.append(sink.tell())
    buffers = [None, pa.py_buffer(np.array(offsets, np.int64)), sink.getvalue()]
    return _parcels(pa.Array.from_buffers(pa.large_binary(), len(counts), buffers))


def routed(columns: Mapping[str, Any], destinations: np.ndarray, partitions: int) -> Parcels:
    """Parcels that take each row to the partition in `destinations`."""
    narrow = destinations.astype(np.min_scalar_type(partitions))  # which NumPy sorts by counting
    order = np.argsort(narrow, kind="stable")
    counts = np.bincount(narrow, minlength=partitions)
    return packed({name: column.take(order) for name, column in columns.items()}, counts)


def unpacked(parcels: Parcels) -> dict[str, Any]:
    """The columns of all that a partition has received: text in Arrow, and numbers in NumPy."""
    table = pa.concat_tables(
        pa.ipc.open_stream(parcel.as_buffer()).read_all() for parcel in pa.array(parcels["content"])
    )
    return {name: as_column(table[name]) for name in table.column_names}


def as_column(column: pa.ChunkedArray) -> Any:
    return column.combine_chunks() if pa.types.is_large_string(column.type) else column.to_numpy()


def shuffled(make: Callable[[int], Parcels], parts: int, partitions: int) -> dd.DataFrame:
    """The parcels that `make` gives for each of `parts`, at their destinations."""
    frame = dd.from_map(make, range(parts), meta=_empty(), label="send", enforce_metadata=False)
    return _delivered(frame, partitions)


def reshuffled(
    frame: dd.DataFrame, remake: Callable[[int, Parcels], Parcels], partitions: int
) -> dd.DataFrame:
    """The parcels that `remake` gives for each numbered partition, at their destinations."""
    relay = partial(_relay, remake)
    sent = frame.map_partitions(
        relay, meta=_empty(), enforce_metadata=False, clear_divisions=True, align_dataframes=False
    )
    return _delivered(sent, partitions)


@contextmanager
def quiet_shuffles(client: Any) -> Iterator[None]:
    """Dask's scheduler warns whenever a shuffle begins or ends. Let only its troubles through."""
    client.run_on_scheduler(_filter_log, True)
    try:
        yield
    finally:
        with suppress(Exception):  # a lost scheduler must not hide the build's own error
            client.run_on_scheduler(_filter_log, False)


def _filter_log(is_on: bool) -> None:
    log = logging.getLogger("distributed.shuffle._scheduler_plugin")
    (log.addFilter if is_on else log.removeFilter)(_is_trouble)


def _is_trouble(record: logging.LogRecord) -> bool:
    return not any(words in str(record.msg) for words in ("initialized by", "deactivated due to"))


def _relay(remake: Callable[..., Parcels], parcels: Parcels, partition_info: Any = None) -> Parcels:
    return remake(partition_info["number"], parcels)


def _delivered(frame: dd.DataFrame, partitions: int) -> dd.DataFrame:
    # This method keeps what is in transit on the workers' disks, and starts again if one is lost.
    return frame.set_index("to", divisions=list(range(partitions + 1)), shuffle_method="p2p")


def _parcels(content: pa.Array) -> Parcels:
    columns = {"to": np.arange(len(content)), "content": pd.arrays.ArrowExtensionArray(content)}
    return pd.DataFrame(columns, copy=False)


def _empty() -> Parcels:
    return _parcels(pa.array([], pa.large_binary()))
