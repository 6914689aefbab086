"""The CPU's block format.

A block lists its nonzeros in column order, each as one word. Its slice of y then stays in cache
while x is read in order, no branch depends on a row's length, and one list serves both products.

A word has the row in its lower half and the column in its upper half. A block of up to 65,536 rows
and columns needs only 32-bit words. Where a large block has few distinct values, the row takes 16
bits of a 64-bit word, and the next 16 index a table of them. Otherwise each entry has its value.
"""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any

import numpy as np
from numba.extending import overload

from dpdlp.device.interface import Block
from dpdlp.device.kernel import compiled
from dpdlp.support.jit import read_only

# Neighbouring entries of one column would wait for each other's sums, so a band takes its entries
# from this many places in turn.
_STREAMS = 8
LEAST_CODED = 1 << 16
_MOST_CODES = 1 << 13  # the table must stay in cache


def pack(rows: np.ndarray, columns: np.ndarray, values: np.ndarray, cuts: np.ndarray) -> Block:
    """The block of these nonzeros, which are sorted by column."""
    starts = np.searchsorted(columns, cuts)

    def interleaved(array: np.ndarray) -> np.ndarray:
        out = np.empty_like(array)
        _interleave(read_only(_bits(array)), starts, _bits(out))
        return out

    def words(dtype: type) -> np.ndarray:
        packed: np.ndarray = columns.astype(dtype)
        packed <<= 4 * packed.itemsize
        packed |= rows.astype(np.uint16)
        return packed

    if len(values) >= LEAST_CODED:
        coded, table = words(np.uint64), np.empty(_MOST_CODES)
        slots = np.full(1 << 16, -1, np.int32)
        if count := _encode(read_only(values), read_only(_bits(values)), coded, table, slots):
            return Block((interleaved(coded), table[:count]), starts.tolist())
    return Block((interleaved(words(_word_type(cuts[-1]))), interleaved(values)), starts.tolist())


def restrict(
    parts: Iterable[tuple[Block, np.ndarray, np.ndarray]],
    shape: tuple[int, int],
    dtype: Any,
    take: Callable[[int, Any], np.ndarray],
    bands: int,
) -> Block:
    """`Device.restrict`. What is kept is interleaved again, to keep a column's entries apart."""
    word_type, kept = _word_type(max(shape)), []
    for block, rows, columns in parts:
        size = block.band_starts[-1]
        words: np.ndarray = np.empty(size + 1, word_type)
        values = np.empty(size + 1, dtype)
        starts = np.array(block.band_starts if bands > 1 else [0, size])
        _copy_kept(*block.arrays, rows, columns, starts, words, values)
        kept.append((starts, words[: starts[-1]], values[: starts[-1]]))
    cuts = np.cumsum([0, *(len(words) for _, words, _ in kept)]).tolist()
    arrays = take(cuts[-1], word_type), take(cuts[-1], dtype)
    for (start, stop), (starts, *found) in zip(pairwise(cuts), kept, strict=True):
        for array, out in zip(found, arrays, strict=True):
            _interleave(read_only(_bits(array)), starts, _bits(out[start:stop]))
    return Block(arrays, kept[0][0].tolist() if bands > 1 else [0, cuts[-1]])


def half_word_bits(words: np.ndarray) -> Any:
    """The bits in half a word."""
    return np.uint64(4 * words.itemsize)


@overload(half_word_bits)
def _half_word_bits_as_a_constant(words):  # type: ignore[no-untyped-def]
    bits = words.dtype.bitwidth // 2
    return lambda words: np.uint64(bits)


def _bits(array: np.ndarray) -> np.ndarray:
    return array.view(f"u{array.itemsize}")


def _word_type(side: int) -> type:
    return np.uint32 if side <= 1 << 16 else np.uint64


@compiled
def _interleave(source: np.ndarray, starts: np.ndarray, out: np.ndarray) -> None:
    for band in range(len(starts) - 1):
        given, mixed = source[starts[band] : starts[band + 1]], out[starts[band] : starts[band + 1]]
        length = len(given) // _STREAMS
        for k in range(length):
            for stream in range(_STREAMS):
                mixed[np.uint64(_STREAMS * k + stream)] = given[np.uint64(stream * length + k)]
        for k in range(_STREAMS * length, len(given)):
            mixed[k] = given[k]


@compiled
def _copy_kept(
    words: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    starts: np.ndarray,
    new_words: np.ndarray,
    new_values: np.ndarray,
) -> None:
    """Copy the kept entries, and move `starts` with them. All are written, to spare a branch."""
    half, new_half = half_word_bits(words), half_word_bits(new_words)
    low, one = np.uint64(0xFFFF), np.uint64(1)
    is_coded, count, start = len(values) < len(words), np.uint64(0), np.uint64(0)
    for band in range(1, len(starts)):
        for k in range(start, np.uint64(starts[band])):
            word = np.uint64(words[k])
            row, column = rows[word & low], columns[word >> half]
            new_words[count] = np.uint64(column) << new_half | np.uint64(row)
            new_values[count] = values[(word >> np.uint64(16)) & low if is_coded else k]
            count += one & ~np.uint64((row | column) >> 31)
        start, starts[band] = np.uint64(starts[band]), count


@compiled
def _encode(
    values: np.ndarray, bits: np.ndarray, words: np.ndarray, table: np.ndarray, slots: np.ndarray
) -> int:
    """Add codes to the words, fill their table, and return its length, or 0 if it overflows."""
    count = 0
    for k in range(len(values)):
        slot = np.int64((bits[k] * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(48))
        while slots[slot] >= 0 and table[slots[slot]] != values[k]:
            slot = (slot + 1) & 0xFFFF
        if slots[slot] < 0:
            if count == len(table):
                return 0
            table[count], slots[slot] = values[k], count
            count += 1
        words[k] |= np.uint64(slots[slot]) << np.uint64(16)
    return count
