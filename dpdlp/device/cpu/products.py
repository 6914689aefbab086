"""The CPU's block format and its products.

A block lists its nonzeros as (16-bit row, 32-bit column, value), in column order. Its slice of y
then stays in cache while x is read in order, no branch depends on a row's length, and the same
list serves both products. Where a large block has few distinct values, 16-bit codes stand for them.
"""

import math
from typing import Any

import numpy as np

from dpdlp.device.interface import Block, Mode
from dpdlp.device.kernel import compiled
from dpdlp.device.kernels import steps

# Neighbouring entries of one column would wait for each other's sums, so each band is dealt
# from this many places in turn.
_STREAMS = 4
_LEAST_CODED = 1 << 16
_MOST_CODES = 1 << 13  # the table must stay in cache
_PRODUCT, _ABSOLUTE, _LARGEST, _PATTERN = map(int, list(Mode)[:4])


def pack(rows: np.ndarray, columns: np.ndarray, values: np.ndarray, cuts: np.ndarray) -> Block:
    """The block of these nonzeros, which are sorted by column."""
    band_starts = np.searchsorted(columns, cuts).tolist()

    def dealt(array: np.ndarray, dtype: type) -> np.ndarray:
        out: np.ndarray = array.astype(dtype)
        for start, stop in zip(band_starts, band_starts[1:], strict=False):
            length = (stop - start) // _STREAMS
            for stream in range(_STREAMS):
                source = array[start + stream * length : start + (stream + 1) * length]
                out[start + stream : start + _STREAMS * length : _STREAMS] = source
        return out

    positions = dealt(rows, np.uint16), dealt(columns, np.uint32)
    if len(values) >= _LEAST_CODED:
        codes, table = np.empty(len(values), np.uint16), np.empty(_MOST_CODES)
        if count := _encode(values, values.view(np.uint64), codes, table):
            return Block((*positions, dealt(codes, np.uint16), table[:count]), band_starts)
    return Block((*positions, None, dealt(values, np.float64)), band_starts)


@compiled
def _encode(values: np.ndarray, bits: np.ndarray, codes: np.ndarray, table: np.ndarray) -> int:
    """Fill in codes and their table, and return its length, or 0 if it overflows."""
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
        codes[k] = slots[slot]
    return count


@compiled
def fold(
    mode: int,
    start: int,
    stop: int,
    targets: np.ndarray,
    sources: np.ndarray,
    codes: Any,
    values: np.ndarray,
    vector: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fold the entries `start:stop` times `vector[sources]` into `out[targets]`."""
    entries = range(np.uint64(start), np.uint64(stop))
    if mode == _PRODUCT:
        for k in entries:
            out[targets[k]] += values[k if codes is None else codes[k]] * vector[sources[k]]
    elif mode == _ABSOLUTE:
        for k in entries:
            out[targets[k]] += abs(values[k if codes is None else codes[k]] * vector[sources[k]])
    elif mode == _LARGEST:
        for k in entries:
            term = abs(values[k if codes is None else codes[k]] * vector[sources[k]])
            out[targets[k]] = max(out[targets[k]], term)
    elif mode == _PATTERN:
        for k in entries:
            out[targets[k]] += vector[sources[k]]
    else:
        for k in entries:
            value = values[k if codes is None else codes[k]]
            out[targets[k]] += math.log(abs(value)) + vector[sources[k]]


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
    rows, columns, codes, values = block
    aty, x_in, ax, y_in = primal[-2], primal[-1], dual[-2], dual[-1]
    for k in range(count):
        if is_halpern:
            _halpern_primal(inner + k, *primal)
        else:
            _averaged_primal(inner + k, *primal)
        ax[:] = 0.0
        fold(np.int64(_PRODUCT), np.int64(0), len(rows), rows, columns, codes, values, x_in, ax)
        if is_halpern:
            _halpern_dual(inner + k, *dual)
        else:
            _averaged_dual(inner + k, *dual)
        aty[:] = 0.0
        fold(np.int64(_PRODUCT), np.int64(0), len(rows), columns, rows, codes, values, y_in, aty)
