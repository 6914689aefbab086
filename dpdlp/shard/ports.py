"""The buffers through which a rank's products go, whichever shard makes them."""

from itertools import accumulate

from dpdlp.collective.interface import Collective
from dpdlp.device.interface import Array, Device, Mode
from dpdlp.shard.matrix import Matrix
from dpdlp.shard.memory import Memory
from dpdlp.shard.totals import TotalsTable
from dpdlp.shard.vector import Axis, Vector


class Ports:
    """A shard and its restrictions take turns, so they share these, and what is known of them.

    `ax` and `y_in` have a slot for each block of a wave. Where a block's product is made in one
    visit, a slot of `ax` for each thread is enough, and stays in the cache.
    """

    def __init__(
        self,
        device: Device,
        collective: Collective,
        memory: Memory,
        matrix: Matrix,
        columns: Axis,
        rows: Axis,
        x: Array,
        messages: Array,
    ) -> None:
        self.device, self.collective, self.memory = device, collective, memory
        self.x, self.aty, self.messages = x, device.zeros(x.size), messages
        wave = sum(_slot_sizes(rows, matrix.wave_size))
        self.ax = device.zeros(max(wave * matrix.has_slabs, device.threads * rows.widest))
        self.y_in = device.zeros(wave)
        self.stages = [device.stage() for _ in range(device.threads)]
        slots = max(device.threads, matrix.wave_size if matrix.is_streamed else 1)
        self.block_stages = [device.stage() for _ in range(slots)]
        self.totals = TotalsTable(device, collective, max(len(rows.spans), len(columns.spans)))
        self.products = 0
        self.is_cancelled = False
        self.aty_of: dict[Vector, int] = {}  # the versions of the vectors that `aty` belongs to
        self.pending_dense: Mode | None = None  # the dense rows' part of `aty`, left to its reader


def row_port(rows: Axis, slots: int, buffer: Array) -> Vector:
    """A vector whose chunks take turns in so many slots of a buffer."""
    starts = [0, *accumulate(_slot_sizes(rows, slots))]
    return Vector(
        rows, [buffer[starts[i % slots] :][: b - a] for i, (a, b) in enumerate(rows.spans)]
    )


def _slot_sizes(rows: Axis, slots: int) -> list[int]:
    heights = [stop - start for start, stop in rows.spans]
    return [max(heights[slot::slots], default=0) for slot in range(slots)]
