"""The CPU's block format and its products.

A block lists its nonzeros in column order, each as one word. Its slice of y then stays in cache
while x is read in order, no branch depends on a row's length, and one list serves both products.

A word has the row in its low 16 bits and the column in its upper half. Where a large block has
few distinct values, bits 16 to 31 index a table of them. Otherwise each entry has its own value,
and a block of up to 65,536 columns needs only 32-bit words.
"""

import math
from typing import Any

import numpy as np
from numba.extending import overload

from dpdlp.device.interface import Block, Mode
from dpdlp.device.kernel import compiled
from dpdlp.device.kernels import steps

# Neighbouring entries of one column would wait for each other's sums, so each band is dealt
# from this many places in turn.
_STREAMS = 8
_LEAST_CODED = 1 << 16
_MOST_CODES = 1 << 13  # the table must stay in cache
_PRODUCT, _ABSOLUTE, _LARGEST, _PATTERN = map(int, list(Mode)[:4])


def pack(rows: np.ndarray, columns: np.ndarray, values: np.ndarray, cuts: np.ndarray) -> Block:
    """The block of these nonzeros, which are sorted by column."""
    band_starts = np.searchsorted(columns, cuts).tolist()

    def dealt(array: np.ndarray) -> np.ndarray:
        out = array.copy()
        for start, stop in zip(band_starts, band_starts[1:], strict=False):
            length = (stop - start) // _STREAMS
            for stream in range(_STREAMS):
                source = array[start + stream * length : start + (stream + 1) * length]
                out[start + stream : start + _STREAMS * length : _STREAMS] = source
        return out

    def words(dtype: type) -> np.ndarray:
        packed: np.ndarray = columns.astype(dtype)
        packed <<= 4 * packed.itemsize
        packed |= rows.astype(np.uint16)
        return packed

    if len(values) >= _LEAST_CODED:
        coded, table = words(np.uint64), np.empty(_MOST_CODES)
        if count := _encode(values, values.view(np.uint64), coded, table):
            return Block((dealt(coded), table[:count]), band_starts)
    plain = words(np.uint32 if cuts[-1] <= 1 << 16 else np.uint64)
    return Block((dealt(plain), dealt(values)), band_starts)


@compiled
def _encode(values: np.ndarray, bits: np.ndarray, words: np.ndarray, table: np.ndarray) -> int:
    """Add codes to the words, fill their table, and return its length, or 0 if it overflows."""
    slots = np.full(1 << 16, -1, np.int32)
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


def _half(words: np.ndarray) -> Any:
    """The bits in half a word."""
    return np.uint64(4 * words.itemsize)


@overload(_half)
def _half_as_a_constant(words):  # type: ignore[no-untyped-def]
    bits = words.dtype.bitwidth // 2
    return lambda words: np.uint64(bits)


@compiled
def fold(
    mode: int,
    is_transposed: bool,
    start: int,
    stop: int,
    words: np.ndarray,
    values: np.ndarray,
    vector: np.ndarray,
    out: np.ndarray,
) -> float:
    """Fold the entries `start:stop` times `vector` into `out`. The result means nothing."""
    entries = range(np.uint64(start), np.uint64(stop))
    half, low, sixteen = _half(words), np.uint64(0xFFFF), np.uint64(16)
    is_coded = len(values) < len(words)
    # Reading the rows' vector once in order is far cheaper than missing the cache on it at random.
    touched, rows = 0.0, vector if is_transposed else out
    if (
        (is_transposed or start > 0)
        and len(words) >= _LEAST_CODED
        and stop - start > len(rows) / 16
    ):
        for i in range(0, len(rows), 8):
            touched += rows[i]
    # The loops of an iteration are spelt out, so that nothing is decided inside them.
    if mode == _PRODUCT and is_coded and is_transposed:
        for k in entries:
            word = np.uint64(words[k])
            out[word >> half] += values[(word >> sixteen) & low] * vector[word & low]
    elif mode == _PRODUCT and is_coded:
        for k in entries:
            word = np.uint64(words[k])
            out[word & low] += values[(word >> sixteen) & low] * vector[word >> half]
    elif mode == _PRODUCT and is_transposed:
        for k in entries:
            word = np.uint64(words[k])
            out[word >> half] += values[k] * vector[word & low]
    elif mode == _PRODUCT:
        for k in entries:
            word = np.uint64(words[k])
            out[word & low] += values[k] * vector[word >> half]
    else:
        for k in entries:
            word = np.uint64(words[k])
            source, target = word >> half, word & low
            if is_transposed:
                source, target = target, source
            value, element = values[(word >> sixteen) & low if is_coded else k], vector[source]
            if mode == _ABSOLUTE:
                out[target] += abs(value * element)
            elif mode == _LARGEST:
                out[target] = max(out[target], abs(value * element))
            elif mode == _PATTERN:
                out[target] += element
            else:
                out[target] += math.log(abs(value)) + element
    return touched


@compiled
def gather(indices: np.ndarray, source: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(indices)):
        out[k] = source[indices[k]]


@compiled
def scatter(indices: np.ndarray, source: np.ndarray, out: np.ndarray, mode: int) -> None:
    for k in range(len(indices)):
        old = out[indices[k]]
        out[indices[k]] = max(old, source[k]) if mode == _LARGEST else old + source[k]


_halpern_primal, _halpern_dual = steps.halpern_primal.function, steps.halpern_dual.function
_averaged_primal, _averaged_dual = steps.averaged_primal.function, steps.averaged_dual.function


@compiled
def repeat_steps(
    count: int, is_halpern: bool, inner: float, primal: Any, dual: Any, block: Any
) -> None:
    """Whole iterations on a problem of one block, from the kernels that larger ones launch."""
    words, values = block
    mode, start, stop = np.int64(_PRODUCT), np.int64(0), len(words)
    aty, x_in, ax, y_in = primal[-2], primal[-1], dual[-2], dual[-1]
    for k in range(count):
        if is_halpern:
            _halpern_primal(inner + k, *primal)
        else:
            _averaged_primal(inner + k, *primal)
        ax[:] = 0.0
        fold(mode, np.bool_(False), start, stop, words, values, x_in, ax)
        if is_halpern:
            _halpern_dual(inner + k, *dual)
        else:
            _averaged_dual(inner + k, *dual)
        aty[:] = 0.0
        fold(mode, np.bool_(True), start, stop, words, values, y_in, aty)
