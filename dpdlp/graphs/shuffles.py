"""The workers' steps from a graph's spooled edges to the rows of its PageRank LP.

Cuts divide the nodes' codes into ranges that have about as many ends of edges each. Three shuffles
then bring each range what it needs:

1. its distinct codes, whose places in rising order number the nodes;
2. the edges that leave it, which get their columns and values;
3. the edges that arrive in it, which become a block of rows.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp

from dpdlp.graphs.exchange import Parcels, packed, routed, unpacked
from dpdlp.graphs.rows import DanglingShare, link_values
from dpdlp.graphs.spool import Spool
from dpdlp.io.computed_source import index_type
from dpdlp.io.external_sort import sorted_sums

_SPARSEST_MARKS = 16  # marking keys in a table beats sorting them unless it is mostly empty


class Census(NamedTuple):
    """How many of a range's nodes there are: in all, with a number for an id, with no way out."""

    nodes: int
    numbers: int
    dangling: int
    unknown: list[int]  # the code of a personalised node that is not there


@dataclass(frozen=True)
class Ranges:
    """Range k holds the codes from `cuts[k]` up to `cuts[k + 1]`."""

    spool: Spool
    cuts: np.ndarray
    is_weighted: bool
    is_personalized: bool

    @property
    def count(self) -> int:
        return len(self.cuts) - 1

    def send_codes(self, part: int) -> Parcels:
        """A part's distinct codes, doubled, and with 1 added if no link in it leaves the node."""
        edges = self.spool.edges(part)
        keys = np.concatenate([edges["source"], edges["target"]])
        keys = keys.view(f"u{keys.itemsize}") << 1
        keys[len(keys) // 2 :] |= 1
        if "weight" in edges:
            keys[: len(keys) // 2] |= edges["weight"] == 0
        keys = _least_of_each_code(keys)
        return packed({"key": keys}, self._counts(keys, 1))

    def number_nodes(self, number: int, parcels: Parcels) -> Census:
        keys, scratch = _least_of_each_code(unpacked(parcels)["key"]), self.spool.scratch
        codes, dangling = (keys >> 1).view(f"i{keys.itemsize}"), np.flatnonzero(keys & 1)
        scratch.put(f"nodes-{number}", code=codes)
        scratch.put(f"dangling-{number}", node=dangling)
        unknown = []
        if self.is_personalized:
            jumps, chances = scratch.get(f"jumps-{number}"), np.zeros(len(codes))
            places = _places(codes, jumps["code"])
            unknown = jumps["code"][places < 0][:1].tolist()
            chances[places] = jumps["chance"]
            scratch.put(f"chances-{number}", chance=chances)
        numbers = int(np.count_nonzero(codes < self.spool.first_text))
        return Census(len(codes), numbers, len(dangling), unknown)

    def send_edges(self, part: int) -> Parcels:
        edges = self.spool.edges(part)
        if "weight" in edges:
            is_link = (edges["weight"] if self.is_weighted else edges.pop("weight")) > 0
            edges = {name: column[is_link] for name, column in edges.items()}
        return routed(edges, self._range_of(edges["source"]), self.count)

    def send_links(
        self, damping: float, first_nodes: np.ndarray, number: int, parcels: Parcels
    ) -> Parcels:
        """The distinct links that leave a range, each with its column and its value."""
        edges, codes = unpacked(parcels), self._codes(number)
        targets, distinct, bits = edges.pop("target"), None, len(codes).bit_length()
        if self.spool.span << bits >> 63:  # codes too long to share a key with the source
            distinct, targets = np.unique(targets, return_inverse=True)
        keys = targets.astype(np.int64) << bits
        keys |= _places(codes, edges.pop("source"))
        if self.is_weighted:
            keys, weights = sorted_sums(keys, edges.pop("weight").copy())
        else:
            keys.sort()
            keys, weights = keys[_is_new(keys)], None
        sources, targets = keys & ((1 << bits) - 1), keys >> bits
        targets = targets.astype(codes.dtype) if distinct is None else distinct[targets]
        totals = np.bincount(sources, weights)[sources]
        links = {
            "target": targets,
            "column": (sources + first_nodes[number]).astype(index_type(first_nodes[-1] + 1)),
            "value": link_values(damping, 1.0 if weights is None else weights, totals),
        }
        return packed(links, self._counts(targets, 0))

    def rows(
        self,
        damping: float,
        first_nodes: np.ndarray,
        share: DanglingShare | None,
        number: int,
        parcels: Parcels,
    ) -> sp.csr_array:
        """The rows of a range's nodes."""
        links, codes, nodes = unpacked(parcels), self._codes(number), int(first_nodes[-1])
        own = np.arange(len(codes))
        rows = [_places(codes, links.pop("target")), own]
        columns = [links["column"], own + first_nodes[number]]
        values = [links["value"], np.full(len(own), -1.0)]
        if share is not None:
            chances = None
            if self.is_personalized:
                chances = self.spool.scratch.get(f"chances-{number}")["chance"]
            pulls = share.pulls(damping, chances, len(own))
            rows.append(np.flatnonzero(pulls))
            columns.append(np.full(len(rows[-1]), nodes))
            values.append(pulls[rows[-1]])
        places = [np.concatenate(axis, dtype=index_type(nodes + 1)) for axis in (rows, columns)]
        shape = (len(own), nodes + (share is not None))
        return sp.csr_array((np.concatenate(values), places), shape)

    def _codes(self, number: int) -> np.ndarray:
        return self.spool.scratch.get(f"nodes-{number}")["code"]

    def _range_of(self, codes: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.cuts[1:-1].astype(codes.dtype), codes, side="right")

    def _counts(self, rising: np.ndarray, shift: int) -> np.ndarray:
        """How many of some rising codes, each shifted left, are in each range."""
        return np.diff(np.searchsorted(rising, (self.cuts << shift).astype(rising.dtype)))


def _places(rising: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Where each of `codes` is in `rising`, or −1, by hashing, which is faster than a search."""
    return pd.Index(rising).get_indexer(codes)


def _least_of_each_code(keys: np.ndarray) -> np.ndarray:
    least = keys.min()
    if (extent := int(keys.max() - least) + 1) <= _SPARSEST_MARKS * len(keys):
        is_there = np.zeros(extent, bool)
        is_there[keys - least] = True
        keys = np.flatnonzero(is_there).astype(keys.dtype) + least
    else:
        keys = np.sort(keys)
    return keys[_is_new(keys >> 1)]


def _is_new(rising: np.ndarray) -> np.ndarray:
    is_new = np.ones(len(rising), bool)
    np.not_equal(rising[1:], rising[:-1], out=is_new[1:])
    return is_new
