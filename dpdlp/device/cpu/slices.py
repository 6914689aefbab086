"""A second format for a small block that is used many times: its rows, or its columns, in slices.

A slice is eight lines of about one length, with their entries interleaved. Their sums stay in
registers, which takes two thirds of the time of adding each entry to memory. Each line keeps the
block's order, so the products are the same to the bit.
"""

from typing import Any

import numpy as np

from dpdlp.device.cpu.blocks import half_word_bits
from dpdlp.device.kernel import compiled
from dpdlp.support.jit import cached_njit, jitable

_LINES = 8


@cached_njit(error_model="numpy")
def sliced(words: np.ndarray, values: np.ndarray, by_column: bool, lines: int) -> Any:
    """Each slice's length, the lines that its lanes sum, and the entries' sources and values."""
    half, is_coded = half_word_bits(words), len(values) < len(words)
    low = np.uint64(0xFFFF) if is_coded else (np.uint64(1) << half) - np.uint64(1)
    counts = np.zeros(lines, np.uint32)
    for word in words:
        counts[np.uint64(word) >> half if by_column else np.uint64(word) & low] += 1
    # NumPy's functions would take longer to compile than all of these loops.
    longest = np.uint32(0)
    for count in counts:
        longest = count if count > longest else longest
    places = np.zeros(longest + 2, np.uint32)
    for count in counts:
        places[count + 1] += 1
    for length in range(1, len(places)):
        places[length] += places[length - 1]
    # The lines rise in length, after enough empty lanes to fill the first slice.
    spare = -lines % _LINES
    targets = np.zeros(spare + lines, np.uint32)
    for line in range(lines):
        targets[spare + np.int64(places[counts[line]])] = line
        places[counts[line]] += 1
    for lane in range(spare):
        targets[lane] = targets[spare]  # which the lane of its own then overwrites
    lengths, size = np.zeros(len(targets) // _LINES, np.uint32), 0
    for index in range(len(lengths)):
        lengths[index] = counts[targets[_LINES * index + _LINES - 1]]
    for lane in range(len(targets)):
        counts[targets[lane]] = size + lane % _LINES  # from now on, the line's next place
        if lane % _LINES == _LINES - 1:
            size += _LINES * lengths[lane // _LINES]
    sources, new_values = np.zeros(size, np.uint32), np.zeros(size, np.float32)
    for k in range(len(words)):
        word = np.uint64(words[k])
        target, source = (word >> half, word & low) if by_column else (word & low, word >> half)
        place = counts[target]
        counts[target] = place + _LINES
        sources[place] = source
        new_values[place] = values[np.int64((word >> np.uint64(16)) & low) if is_coded else k]
    return lengths, targets, sources, new_values


@compiled
def sliced_product(slices: Any, vector: np.ndarray, out: np.ndarray, adds: bool) -> None:
    """The lines times `vector`, which overwrites `out` unless it `adds`."""
    lengths, targets, sources, values = slices
    first = np.uint64(0)
    for index in range(len(lengths)):
        to = targets[_LINES * index :]
        a = b = c = d = e = f = g = h = np.float32(0)
        if adds:
            a, b, c, d = out[to[0]], out[to[1]], out[to[2]], out[to[3]]
            e, f, g, h = out[to[4]], out[to[5]], out[to[6]], out[to[7]]
        for _ in range(lengths[index]):
            a += _term(values, sources, vector, first, 0)
            b += _term(values, sources, vector, first, 1)
            c += _term(values, sources, vector, first, 2)
            d += _term(values, sources, vector, first, 3)
            e += _term(values, sources, vector, first, 4)
            f += _term(values, sources, vector, first, 5)
            g += _term(values, sources, vector, first, 6)
            h += _term(values, sources, vector, first, 7)
            first += np.uint64(_LINES)
        out[to[0]], out[to[1]], out[to[2]], out[to[3]] = a, b, c, d
        out[to[4]], out[to[5]], out[to[6]], out[to[7]] = e, f, g, h


@jitable()
def _term(
    values: np.ndarray, sources: np.ndarray, vector: np.ndarray, first: int, lane: int
) -> Any:
    place = first + np.uint64(lane)
    return values[place] * vector[sources[place]]
