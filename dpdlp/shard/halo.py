"""The columns that a rank touches but does not own, and their exchange with the owners."""

from collections.abc import Iterable

import numpy as np

from dpdlp.collective.interface import Collective
from dpdlp.device.interface import Array, Device, Mode
from dpdlp.device.kernels.vectors import copy
from dpdlp.errors import InputError


def find_halo(touched: Iterable[np.ndarray], own: range) -> np.ndarray:
    """The distinct columns outside `own`, rising, in memory proportional to their number."""
    found = [np.zeros(0, np.int64)]
    for columns in touched:
        found.append(_distinct(columns[(columns < own.start) | (columns >= own.stop)]))
        if sum(map(len, found)) > 2 * len(found[0]):
            found = [_distinct(np.concatenate(found))]
    return _distinct(np.concatenate(found))


def _distinct(values: np.ndarray) -> np.ndarray:
    values.sort()
    return np.delete(values, np.flatnonzero(values[1:] == values[:-1]))


class Numbering:
    """A rank's local columns: its halo and its own range, in their global order."""

    def __init__(self, halo: np.ndarray, own: range) -> None:
        self.halo, self.own = halo, own
        self.own_start = int(np.searchsorted(halo, own.start))
        self.size = len(halo) + len(own)
        if self.size >= 1 << 32:
            raise InputError(f"one worker would hold {self.size:,} columns; use more workers")

    def local(self, columns: np.ndarray) -> np.ndarray:
        """The local numbers of rising global columns."""
        if not len(self.halo):
            return columns - self.own.start if self.own.start else columns
        low, high = np.searchsorted(columns, [self.own.start, self.own.stop])
        return np.concatenate(
            [
                np.searchsorted(self.halo, columns[:low]),
                columns[low:high] + (self.own_start - self.own.start),
                np.searchsorted(self.halo, columns[high:]) + len(self.own),
            ]
        )


class Halo:
    """The exchange that fills the halo of `x_in`, and returns that of `aty` to its owners."""

    def __init__(
        self,
        device: Device,
        collective: Collective,
        numbering: Numbering,
        cuts: np.ndarray,
        x_in: Array,
        aty: Array,
    ) -> None:
        self._device, self._collective, self._x_in, self._aty = device, collective, x_in, aty
        starts = np.searchsorted(numbering.halo, cuts).tolist()
        counts = collective.all_gather(np.diff(starts).astype(float))[:, collective.rank]
        self._x_parts, self._aty_parts, requests = {}, {}, {}
        for peer, (start, stop) in enumerate(zip(starts, starts[1:], strict=False)):
            if stop > start:
                shift = len(numbering.own) if peer > collective.rank else 0
                self._x_parts[peer] = x_in[start + shift : stop + shift]
                self._aty_parts[peer] = aty[start + shift : stop + shift]
                # Requests travel as floats, in the buffers of x, so they need no memory.
                requests[peer] = self._x_parts[peer]
                device.assign(requests[peer], numbering.halo[start:stop].astype(float))
        self._packed = {
            peer: device.zeros(int(count)) for peer, count in enumerate(counts) if count
        }
        shift = numbering.own_start - numbering.own.start
        self._indices = {
            peer: device.put((device.get(wanted) + shift).astype(np.uint32))
            for peer, wanted in collective.exchange(requests, self._packed).items()
        }

    def fetch(self) -> None:
        """Bring every halo column of x from its owner."""
        for peer, indices in self._indices.items():
            self._device.gather(indices, self._x_in, self._packed[peer])
        for peer, part in self._collective.exchange(self._packed, self._x_parts).items():
            if part is not self._x_parts[peer]:
                self._device.launch(copy, (part, self._x_parts[peer]))

    def give_back(self, mode: Mode) -> None:
        """Fold every rank's partial Aᵀy into its owner's, in rank order."""
        parts = self._collective.exchange(self._aty_parts, self._packed)
        for peer, indices in self._indices.items():
            self._device.scatter(indices, parts[peer], self._aty, mode)
