"""Device memory that is handed out afresh for every epoch."""

import math
from typing import Any

import numpy as np

from dpdlp.device.interface import Array, Device
from dpdlp.errors import ClusterError
from dpdlp.shard.memory import Memory, Use

_LARGEST_PAGE = 256 << 20
_LEAST_PAGE = 1 << 12
_MOST_OF_SPARE = 0.9  # as a device may lose a little to the rounding of allocations


class NoRoom(Exception):
    """An arena cannot hold an array."""


class Arena:
    """Arrays cut from a few pages that are never freed, so memory neither fragments nor creeps.

    New pages come out of `memory`, up to `most` bytes in all.
    """

    def __init__(self, device: Device, memory: Memory, most: int) -> None:
        self._device, self._memory = device, memory
        self._most = int(min(most, _MOST_OF_SPARE * memory.spare))
        self._pages: list[Array] = []
        self._used: list[int] = []
        self._expected, self._allowed = 0, math.inf

    def reset(self) -> None:
        """Give up every array handed out so far."""
        self._used = [0] * len(self._pages)

    def expect(self, size: int, at_most: float = math.inf) -> None:
        """Hear how many bytes will be taken next, which sizes new pages, and how many may be."""
        self._expected, self._allowed = size, at_most

    def take_over(self, array: Array) -> None:
        """Take over the memory of an array that is no longer needed."""
        if array.nbytes >= _LEAST_PAGE:
            self._pages.append(array.view(np.uint8))
            self._used.append(0)

    def take(self, size: int, dtype: Any) -> Array:
        """An array with any content."""
        length = size * np.dtype(dtype).itemsize
        if length > self._allowed:
            raise NoRoom
        fitting = (i for i, page in enumerate(self._pages) if self._used[i] + length <= page.size)
        if (index := next(fitting, None)) is None:
            index = self._add_page(length)
        start = self._used[index]
        # An odd number of cache lines, so that equal arrays do not compete for the same sets.
        self._used[index] += ((length // 64 + 1) | 1) * 64
        self._expected, self._allowed = self._expected - length, self._allowed - length
        return self._pages[index][start : start + length].view(dtype)

    def put(self, values: np.ndarray) -> Array:
        array = self.take(len(values), values.dtype)
        self._device.assign(array, values)
        return array

    def _add_page(self, least: int) -> int:
        wanted = max(min(self._expected, _LARGEST_PAGE), least + 8, _LEAST_PAGE)
        size = int(min(wanted, self._most, self._memory.spare))
        if size < least + 8 or not self._memory.try_take(size, Use.HOT):
            raise NoRoom
        self._most -= size
        try:
            self._pages.append(self._device.zeros(size // 8).view(np.uint8))
        except ClusterError as error:
            if not isinstance(error.__cause__, MemoryError):
                raise
            raise NoRoom from None  # a GPU's free memory may be in smaller pieces
        self._used.append(0)
        return len(self._pages) - 1
