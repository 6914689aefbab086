"""The columns that a rank touches but does not own, and their exchange with the owners."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from dpdlp.collective.interface import Collective, HostLinks
from dpdlp.device.interface import Array, Device, Mode
from dpdlp.device.kernels.vectors import copy
from dpdlp.errors import InputError

# Every message starts and ends on a multiple of this many elements, which is 16 bytes in single
# precision. NCCL copies any other a byte at a time.
_ALIGNMENT = 4
_MOST_MARKS = 16  # for each own column, which then take the bytes that x and Aᵀy will

Spans = dict[int, tuple[int, int]]  # for each peer that has a message


def find_halo(touched: Iterable[np.ndarray], own: range, size: int) -> np.ndarray:
    """The distinct columns outside `own`, of `size` in all, rising.

    A mark for each column is faster than sorting, but only a few ranks can afford one.
    """
    if size <= _MOST_MARKS * len(own):
        is_touched = np.zeros(size, bool)
        for columns in touched:
            is_touched[columns] = True
        is_touched[own.start : own.stop] = False
        return np.flatnonzero(is_touched)
    found = [np.zeros(0, np.int64)]
    for columns in touched:
        found.append(_distinct(columns[(columns < own.start) | (columns >= own.stop)]))
        if sum(map(len, found)) > 2 * len(found[0]):
            found = [_distinct(np.concatenate(found))]
    return _distinct(np.concatenate(found))


def _distinct(values: np.ndarray) -> np.ndarray:
    values.sort()
    return np.delete(values, np.flatnonzero(values[1:] == values[:-1]))


class ColumnLayout(NamedTuple):
    """Where a rank's local columns lie: its own and each peer's in rank order, each run aligned.

    `own` includes the pieces of split rows, and `counts` leaves out the padding.
    """

    own: range
    halo: Spans
    counts: list[int]
    size: int

    @classmethod
    def of(cls, counts: list[int], rank: int) -> "ColumnLayout":
        spans, size = _aligned_spans(counts)
        start = sum(map(_aligned, counts[:rank]))
        spans.pop(rank, None)
        if size >= 1 << 32:
            raise InputError(f"one worker would hold {size:,} columns; use more workers")
        return cls(range(start, start + counts[rank]), spans, counts, size)


class Numbering:
    """The way from global columns to a rank's local ones, which keep their order."""

    def __init__(self, halo: np.ndarray, cuts: np.ndarray, rank: int) -> None:
        self.own = range(*cuts[rank : rank + 2].tolist())
        parts = np.split(halo, np.searchsorted(halo, cuts[1:-1]))
        counts = [len(self.own) if peer == rank else len(part) for peer, part in enumerate(parts)]
        self.layout, self.halo = ColumnLayout.of(counts, rank), _padded(parts)

    def local(self, columns: np.ndarray) -> np.ndarray:
        """The local numbers of rising global columns."""
        if not len(self.halo):
            return columns - self.own.start if self.own.start else columns
        low, high = np.searchsorted(columns, [self.own.start, self.own.stop])
        return np.concatenate(
            [
                np.searchsorted(self.halo, columns[:low]),
                columns[low:high] + (self.layout.own.start - self.own.start),
                np.searchsorted(self.halo, columns[high:]) + _aligned(len(self.own)),
            ]
        )


class Routes(NamedTuple):
    """What a rank sends of x: the elements at `indices`, of which each peer gets a run."""

    counts: list[int]
    indices: Array
    chains: Any  # the device's means of folding all peers' answers in one launch

    @classmethod
    def of(cls, parts: list[np.ndarray], device: Device, put: Callable[..., Array]) -> "Routes":
        """From the local columns that each peer wants. `put` copies an array to the device."""
        indices = _padded(parts).astype(np.uint32)
        chains = device.chains(indices)
        return cls([*map(len, parts)], put(indices), None if chains is None else put(chains))

    def wanted(self, device: Device) -> list[np.ndarray]:
        indices, starts = device.get(self.indices), np.cumsum([0, *map(_aligned, self.counts)])
        return [indices[start:][:count] for start, count in zip(starts, self.counts, strict=False)]


def agree_routes(
    device: Device, collective: Collective, numbering: Numbering, x: Array
) -> tuple[Routes, Array]:
    """Tell each owner what this rank wants. Return the routes, and a buffer for their messages."""
    layout, rank = numbering.layout, collective.rank
    counts = [int(n) for n in collective.all_gather(np.array(layout.counts, float))[:, rank]]
    counts[rank] = 0
    spans, size = _aligned_spans(counts)
    buffer, requests = device.zeros(size), _parts(x, layout.halo)
    # Requests travel as floats, in the buffers of x, so they need no memory.
    for peer, (start, stop) in layout.halo.items():
        shift = _aligned(len(layout.own)) if peer > rank else 0
        device.assign(requests[peer], numbering.halo[start - shift : stop - shift].astype(float))
    wanted = [np.zeros(0, np.uint32)] * collective.size
    shift = layout.own.start - numbering.own.start
    for peer, request in collective.exchange(requests, _parts(buffer, spans)).items():
        wanted[peer] = (device.get(request)[: counts[peer]] + shift).astype(np.uint32)
    return Routes.of(wanted, device, device.put), buffer


class Halo:
    """The exchange that fills the halo of `x`, and returns that of `aty` to its owners.

    Each way returns the function that completes it, so that local work can go in between. A GPU
    packs all messages in one launch. A CPU packs each straight into the memory that carries it.
    """

    def __init__(
        self,
        device: Device,
        collective: Collective,
        layout: ColumnLayout,
        routes: Routes,
        arrays: tuple[Array, Array, Array],
    ) -> None:
        self._device, self._collective, self._routes = device, collective, routes
        self._links = collective if isinstance(collective, HostLinks) else None
        self._x, self._aty, buffer = arrays
        spans, size = _aligned_spans(routes.counts)
        self._buffer = buffer[:size]
        self._x_parts, self._aty_parts = (_parts(array, layout.halo) for array in arrays[:2])
        self._packed, self._indices = _parts(buffer, spans), _parts(routes.indices, spans)

    def fetch(self) -> Callable[[], None]:
        """Bring every halo column of x from its owner."""
        device, links = self._device, self._links
        if links is None:
            if self._packed:
                device.gather(self._routes.indices, self._x, self._buffer)
            self._collective.exchange(self._packed, self._x_parts)
            return _nothing
        packed = {peer: links.send_buffer(peer, like) for peer, like in self._packed.items()}
        for peer, indices in self._indices.items():
            device.gather(indices, self._x, packed[peer])
        arrivals = links.begin_exchange(packed, self._x_parts)

        def complete() -> None:
            for peer, part in arrivals().items():
                if part is not self._x_parts[peer]:
                    device.launch(copy, (part, self._x_parts[peer]))

        return complete

    def return_sums(self, mode: Mode) -> Callable[[], None]:
        """Fold every rank's partial Aᵀy into its owner's, in rank order."""
        device, routes = self._device, self._routes
        if self._links is None:
            self._collective.exchange(self._aty_parts, self._packed)
            fold = partial(device.scatter, routes.indices, routes.chains, self._buffer, self._aty)
            return partial(fold, mode) if self._packed else _nothing
        arrivals = self._links.begin_exchange(self._aty_parts, self._packed)

        def complete() -> None:
            parts = arrivals()
            for peer, indices in self._indices.items():
                device.scatter(indices, None, parts[peer], self._aty, mode)

        return complete


def _nothing() -> None:
    """The exchange is complete already."""


def _aligned(count: int) -> int:
    return -(-count // _ALIGNMENT) * _ALIGNMENT


def _aligned_spans(counts: list[int]) -> tuple[Spans, int]:
    cuts = np.cumsum([0, *map(_aligned, counts)]).tolist()
    return {peer: span for peer, span in enumerate(pairwise(cuts)) if counts[peer]}, cuts[-1]


def _padded(parts: list[np.ndarray]) -> np.ndarray:
    """The parts joined, each filled up with its last column. No entry refers to those copies."""
    return np.concatenate(
        [run for part in parts for run in (part, part[-1:].repeat(-len(part) % _ALIGNMENT))]
    )


def _parts(array: Array, spans: Spans) -> dict[int, Array]:
    return {peer: array[start:stop] for peer, (start, stop) in spans.items()}
