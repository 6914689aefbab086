"""How much memory a rank needs, and what it keeps when it cannot keep everything."""

import math
import threading
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from dpdlp.collective.interface import Collective
from dpdlp.device.interface import Device
from dpdlp.errors import InputError
from dpdlp.support.process import process_memory

MB = 10**6

# A process that has imported Numba, SciPy, Zarr and Dask, and has not yet solved anything.
IDLE_PROCESS = 200 * MB
_COMPILING = 90 * MB  # the kernels, where they are not yet cached
_FILES = 40 * MB  # the buffers of stores, checkpoints and solutions
_PER_THREAD = 30 * MB  # packing a full block, or streaming two
_PACKING_BYTES = 60  # for each nonzero
_DRIFT = 10 * MB  # of an idle process's size, from run to run
# The rest goes to what grows with the blocks: their padding, pages and Python objects.
_USABLE = 0.97
_HOT_VECTORS, _COLD_VECTORS = 5.5, 8.5  # of the default method, on each axis
_BYTES_PER_ENTRY = 16  # at most; 8 where values repeat


class Use(Enum):
    """How often an array is used, which decides who gets memory first."""

    HOT = auto()  # vectors, in every iteration
    MATRIX = auto()  # in every iteration too, but never written
    COLD = auto()  # at checks


class Estimate(NamedTuple):
    """Peak bytes per worker: with nothing streamed, and with everything that can be."""

    in_memory: int
    least: int


def estimate(rows: int, columns: int, nonzeros: int, workers: int = 1) -> Estimate:
    """The memory that a one-thread worker needs, if its nonzeros fall in random columns."""
    resident = resident_size(columns // workers, random_halo(columns, nonzeros, workers))
    least = IDLE_PROCESS + resident + _working_size(1, nonzeros // workers)
    return Estimate(int(least + full_size(rows, columns, nonzeros) / workers), least)


def random_halo(columns: int, nonzeros: int, workers: int) -> int:
    """The expected number of others' columns that a worker touches."""
    return int(columns * (1 - 1 / workers) * -math.expm1(-nonzeros / workers / max(columns, 1)))


def resident_size(own_columns: int, halo: int) -> int:
    """The bytes that cannot be streamed: x and Aᵀy, and the halo's indices and messages."""
    return 16 * (own_columns + halo) + 44 * halo


def full_size(rows: int, columns: int, nonzeros: int) -> int:
    """The bytes of everything that can be streamed."""
    return int(8 * (_HOT_VECTORS + _COLD_VECTORS) * (rows + columns) + _BYTES_PER_ENTRY * nonzeros)


def _working_size(threads: int, entries: int) -> int:
    """The bytes that come and go beside a shard's arrays."""
    per_thread = min(_PER_THREAD, _PACKING_BYTES * entries)
    return _COMPILING + min(_FILES, per_thread) + per_thread * threads


def copy_allowance(matrix_bytes: float) -> int:
    """What an epoch may take for its copy of a resident matrix, so that the peak grows little."""
    return int(min(1.5 * matrix_bytes, 48 * MB + 0.22 * matrix_bytes)) + (1 << 16)


class Allowance(NamedTuple):
    """The most that a process may hold, and the words for where that limit comes from."""

    size: int
    name: str
    share: float = 1.0  # of the limit that the user set

    def refusal(self, needed: float) -> InputError:
        least = math.ceil((needed + _DRIFT) / self.share / MB)
        return InputError(
            f"{self.name} of {self.size / self.share / MB:,.0f} MB is too small: this problem "
            f"needs at least {least} MB per process, with all the rest streamed from disk"
        )


class HostBudget:
    """Fits a rank that is about to load so many nonzeros into its process's allowance, if any."""

    _size_at_first_load: int | None = None

    def __init__(self, allowance: Allowance | None, collective: Collective, entries: int) -> None:
        self._allowance, self._collective, self._entries = allowance, collective, entries
        first = HostBudget._size_at_first_load
        self._used = process_memory() if allowance or first is None else 0
        HostBudget._size_at_first_load = first = first or self._used
        # A solve loads again after presolve or a lost worker. What compiling has taken by then
        # must not count twice, or a limit that was accepted would be refused halfway.
        self._compiled = min(max(self._used - first, 0), _COMPILING)

    def fit(self, device: Device, resident: int, most_resident: int) -> float:
        """Lower the device's threads to suit `resident` bytes, and say how many are then spare.

        All ranks call it, so that a refusal names a limit that suits each at its `most_resident`.
        """
        allowance, beside = self._allowance, self._used + _working_size(1, self._entries)
        own = beside + most_resident if allowance else 0
        needed = self._collective.all_gather(np.array([own], float)).max()
        if allowance is None:
            return math.inf
        spare = allowance.size - beside - resident
        if spare + self._compiled < 0:
            raise allowance.refusal(needed)
        # Threads may take up to half of what could hold the matrix.
        device.threads = min(device.threads, 1 + max(spare, 0) // (2 * _PER_THREAD))
        taken = self._used + resident + _working_size(device.threads, self._entries)
        return _USABLE * max(allowance.size - taken, 0)


class Memory:
    """Hands out `spare` bytes of the device's memory by use, and spills what comes after."""

    def __init__(self, device: Device, spare: float, elements: int) -> None:
        self._device, self._lock = device, threading.Lock()
        self.spare, self._elements = spare, elements
        # Loading comes first, so it must leave room for the iterates.
        self._owed_to_iterates = 8 * _HOT_VECTORS * elements
        self.spilled = dict.fromkeys(Use, 0)

    @property
    def _unpromised(self) -> float:
        return self.spare - self._owed_to_iterates

    def streamed_bytes(self) -> int:
        """What each iteration reads from the scratch file."""
        return self.spilled[Use.MATRIX] + self.spilled[Use.HOT]

    def could_hold(self, vectors: int, entries: int) -> bool:
        """Whether so many more vectors on each axis, and nonzeros, would all be resident."""
        return self._unpromised >= 8 * vectors * self._elements + _BYTES_PER_ENTRY * entries

    def entries_beside(self, entries: int) -> float:
        """How many nonzeros the loader may hold for a while, beside so many more of the matrix."""
        return self._unpromised / (2 * _BYTES_PER_ENTRY) - entries

    def try_take(self, size: int, use: Use) -> bool:
        """Take so many bytes if they are spare. Only the iterates may take what they are owed."""
        with self._lock:
            if size > (self.spare if use is Use.HOT else self._unpromised):
                return False
            self.spare -= size
            if use is Use.HOT:
                self._owed_to_iterates = max(self._owed_to_iterates - size, 0)
            return True

    def spill(self, array: np.ndarray, use: Use) -> Any:
        with self._lock:
            self.spilled[use] += array.nbytes
        return self._device.spill(array)

    def hold(self, array: np.ndarray, use: Use) -> Any:
        """A copy of a host array, on the device or spilled."""
        fits = not array.nbytes or self.try_take(array.nbytes, use)
        return self._device.put(array) if fits else self.spill(array, use)
