"""From a rank's share of the problem to its shard."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dpdlp.collective.interface import Collective
from dpdlp.device.interface import Device
from dpdlp.errors import InputError
from dpdlp.shard.data import ShardData
from dpdlp.shard.flaws import Data, Flaw
from dpdlp.shard.halo import Numbering, agree_routes, find_halo
from dpdlp.shard.matrix import MatrixBuilder, cut_rows
from dpdlp.shard.memory import MB, Allowance, HostBudget, Memory, resident_size
from dpdlp.shard.partition import Partition
from dpdlp.shard.ports import Ports
from dpdlp.shard.shard import Shard
from dpdlp.shard.share import Share
from dpdlp.shard.vector import Axis
from dpdlp.support.process import release_free_memory


class LoadedShard(NamedTuple):
    """A shard, its costs (as for a minimisation), column and row bounds, and its worst flaw."""

    shard: Shard
    vectors: Data
    flaw: Flaw | None
    streamed_bytes: Callable[[], int]
    data: ShardData


def load_shard(
    share: Share,
    partition: Partition,
    device: Device,
    collective: Collective,
    *,
    maximize: bool = False,
    allowance: Allowance | None = None,
    spare: float = math.inf,
) -> LoadedShard:
    """Build this rank's shard, keeping at most `spare` streamable bytes and within `allowance`."""
    rank = collective.rank
    own_rows, own_columns = partition.rows(rank), partition.columns(rank)
    cuts, entries, free = partition.extended_cuts, partition.entries[rank], device.free_memory()
    own = range(*cuts[rank : rank + 2].tolist())
    budget = HostBudget(allowance if free is None else None, collective, entries)
    # Finding the halo takes memory too, so a limit is first tried without it.
    most_halo = min(cuts[-1] - len(own), entries + cuts[-1] - partition.column_cuts[-1])
    budget.fit(device, resident_size(len(own), 0), resident_size(len(own), most_halo))

    row_cuts = cut_rows(share, partition, rank, device.threads)
    builder = MatrixBuilder(share, partition, rank, row_cuts)
    touched = builder.touched_columns() if collective.size > 1 else ()
    numbering = Numbering(find_halo(touched, own, cuts[-1]), cuts, rank)
    resident = resident_size(len(own), len(numbering.halo))
    spare = min(spare, budget.fit(device, resident, resident))
    if free is not None:
        if free < resident:
            raise InputError(
                f"a GPU has {free / MB:,.0f} MB to spare, but needs {resident / MB:,.0f} MB for x "
                "and Aᵀy alone; use more workers"
            )
        spare = min(spare, free - resident)
    memory = Memory(device, spare, len(own_rows) + len(own_columns))

    column_cuts = [*range(0, len(own_columns), partition.column_chunk), len(own_columns)]
    rows = Axis(device, memory, own_rows, row_cuts)
    columns = Axis(device, memory, own_columns, column_cuts)
    data = ShardData(columns, rows, share.vector, maximize)
    matrix = builder.build(device, memory, numbering)
    x = device.zeros(numbering.layout.size)
    routes, messages = agree_routes(device, collective, numbering, x)
    ports = Ports(device, collective, memory, matrix, columns, rows, x, messages)
    shard = Shard(ports, columns, rows, matrix, np.float64, routes)
    data.empty_rows = builder.empty_rows
    vectors, flaw = data.examined()
    if allowance:
        release_free_memory()
    return LoadedShard(shard, vectors, flaw, memory.streamed_bytes, data)
