"""The order in which a product visits a rank's blocks.

A *wave* is the blocks that are in memory together, and a *slab* is a run of bands. A product takes
all of a wave's blocks through one slab before the next, so that they find its part of x or Aᵀy in
the cache. The rank's own slabs are apart from its halo's, and are worked on while that travels.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dpdlp.device.interface import Block

_LINE_COST = 0.5  # of fetching eight columns, in entries

Slab = tuple[int, int]


class Bands(NamedTuple):
    """The local column at which each band starts, and the slabs that they form."""

    columns: list[int]
    own: list[Slab]
    halo: list[Slab]


class Wave(NamedTuple):
    """Row chunks, and the runs of bands that each thread takes in their transposed product."""

    chunks: range
    own: list[list[Slab]]
    halo: list[list[Slab]]


def group_bands(columns: list[int], slab_columns: list[int], own: range | None) -> Bands:
    """Bands in slabs that start at these columns. Without `own`, the halo is not set apart."""
    edges = {0, columns[-1], *slab_columns, *((own.start, own.stop) if own is not None else ())}
    cuts = [band for band, column in enumerate(columns[:-1]) if column in edges]
    bands = Bands(columns, [], [])
    for slab in pairwise([*cuts, len(columns) - 1]):
        (bands.own if own is None or columns[slab[0]] in own else bands.halo).append(slab)
    return bands


def is_scattered(blocks: list[Block], bands: Bands) -> bool:
    """Whether blocks spread their entries over the slabs, rather than keep each to its own."""
    starts = np.array([block.band_starts for block in blocks])
    firsts, lasts = map(list, zip(*bands.own, *bands.halo, strict=True))
    tiles = starts[:, lasts] - starts[:, firsts]
    return bool(tiles.max(axis=1).sum() < 0.9 * tiles.sum())


def plan_waves(blocks: list[Block], bands: Bands, size: int, threads: int) -> list[Wave]:
    waves = []
    for start in range(0, len(blocks), size):
        chunks = range(start, min(start + size, len(blocks)))
        if threads == 1:
            waves.append(Wave(chunks, [bands.own], [bands.halo] if bands.halo else []))
            continue
        entries = np.diff([blocks[chunk].band_starts for chunk in chunks], axis=1)
        lines = np.minimum(entries, np.diff(bands.columns) // 8)
        costs = (entries + _LINE_COST * lines).sum(axis=0)
        own, halo = (_split_among_threads(slabs, costs, threads) for slabs in bands[1:])
        waves.append(Wave(chunks, own, halo))
    return waves


def _split_among_threads(slabs: list[Slab], costs: np.ndarray, threads: int) -> list[list[Slab]]:
    """An equal share of the slabs' entries and of their cache lines for each thread."""
    total = sum(costs[first:last].sum() for first, last in slabs) or 1.0
    shares: list[list[Slab]] = [[] for _ in range(threads)]
    before = 0.0
    for first, last in slabs:
        for band in range(first, last):
            share = shares[min(int((before + costs[band] / 2) / total * threads), threads - 1)]
            before += costs[band]
            goes_on = band > first and share and share[-1][1] == band
            share.append((share.pop()[0] if goes_on else band, band + 1))
    return [share for share in shares if share]
