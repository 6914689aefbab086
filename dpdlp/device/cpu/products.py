"""The products of the CPU's blocks."""

import math

import numpy as np

from dpdlp.device.cpu.blocks import LEAST_CODED, half_word_bits
from dpdlp.device.interface import Block, Mode
from dpdlp.device.kernel import compiled
from dpdlp.support.jit import jitable

_ABSOLUTE, _LARGEST, _PATTERN = int(Mode.ABSOLUTE), int(Mode.LARGEST), int(Mode.PATTERN)
_RECIPROCAL = int(Mode.RECIPROCAL)


def fold(
    mode: Mode,
    is_transposed: bool,
    block: Block,
    first: int,
    last: int,
    vector: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fold the bands `first:last` times `vector` into `out`."""
    start, stop, (words, values) = block.band_starts[first], block.band_starts[last], block.arrays
    if mode is Mode.PRODUCT:
        product(is_transposed, start, stop, words, values, vector, out)
    else:
        if mode is Mode.LOGARITHM and len(values) < len(words):
            values = values.copy()  # a table, which is overwritten with its logarithms
        _fold_magnitudes(int(mode), is_transposed, start, stop, words, values, vector, out)


@compiled
def product(
    is_transposed: bool,
    start: int,
    stop: int,
    words: np.ndarray,
    values: np.ndarray,
    vector: np.ndarray,
    out: np.ndarray,
) -> float:
    """Add the entries `start:stop` times `vector` to `out`. The result means nothing."""
    entries, real = range(np.uint64(start), np.uint64(stop)), out.dtype.type
    half, low, sixteen = half_word_bits(words), np.uint64(0xFFFF), np.uint64(16)
    lower_half = (np.uint64(1) << half) - np.uint64(1)
    touched = _read_into_cache(is_transposed, start, stop, words, vector if is_transposed else out)
    # The loops of an iteration are spelt out, so that nothing is decided inside them.
    if len(values) < len(words) and is_transposed:
        for k in entries:
            word = np.uint64(words[k])
            out[word >> half] += real(values[(word >> sixteen) & low]) * vector[word & low]
    elif len(values) < len(words):
        for k in entries:
            word = np.uint64(words[k])
            out[word & low] += real(values[(word >> sixteen) & low]) * vector[word >> half]
    elif is_transposed:
        for k in entries:
            word = np.uint64(words[k])
            out[word >> half] += real(values[k]) * vector[word & lower_half]
    else:
        for k in entries:
            word = np.uint64(words[k])
            out[word & lower_half] += real(values[k]) * vector[word >> half]
    return touched


@jitable()
def _read_into_cache(
    is_transposed: bool, start: int, stop: int, words: np.ndarray, rows: np.ndarray
) -> float:
    """Reading the rows' vector once in order is far cheaper than missing the cache at random."""
    touched = 0.0
    if (is_transposed or start > 0) and len(words) >= LEAST_CODED and stop - start > len(rows) / 16:
        for i in range(0, len(rows), 64 // rows.itemsize):
            touched += rows[i]
    return touched


@compiled
def _fold_magnitudes(
    mode: int,
    is_transposed: bool,
    start: int,
    stop: int,
    words: np.ndarray,
    values: np.ndarray,
    vector: np.ndarray,
    out: np.ndarray,
) -> float:
    """The other modes, which only whole shards use."""
    entries = range(np.uint64(start), np.uint64(stop))
    touched = _read_into_cache(is_transposed, start, stop, words, vector if is_transposed else out)
    if mode == _ABSOLUTE:
        for k in entries:
            source, target, value = _entry(is_transposed, words, values, k)
            out[target] += abs(value * vector[source])
    elif mode == _LARGEST:
        for k in entries:
            source, target, value = _entry(is_transposed, words, values, k)
            size, old = abs(value * vector[source]), out[target]
            out[target] = size if size > old else old
    elif mode == _RECIPROCAL:
        for k in entries:
            source, target, value = _entry(is_transposed, words, values, k)
            out[target] = max(out[target], abs(vector[source] / value))
    elif mode == _PATTERN:
        for k in entries:
            source, target, value = _entry(is_transposed, words, values, k)
            out[target] += vector[source]
    elif len(values) < len(words):
        for code in range(len(values)):
            values[code] = math.log(abs(values[code]))
        for k in entries:
            source, target, value = _entry(is_transposed, words, values, k)
            out[target] += value + vector[source]
    else:
        for k in entries:
            source, target, value = _entry(is_transposed, words, values, k)
            out[target] += math.log(abs(value)) + vector[source]
    return touched


@jitable()
def _entry(is_transposed: bool, words: np.ndarray, values: np.ndarray, k: int) -> tuple:
    word, low = np.uint64(words[k]), np.uint64(0xFFFF)
    column, row = word >> half_word_bits(words), word & low
    value = values[(word >> np.uint64(16)) & low if len(values) < len(words) else k]
    return (row, column, value) if is_transposed else (column, row, value)


@compiled
def gather(indices: np.ndarray, source: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(indices)):
        out[k] = source[indices[k]]


@compiled
def scatter(indices: np.ndarray, source: np.ndarray, out: np.ndarray, mode: int) -> None:
    is_maximum = mode in (_LARGEST, _RECIPROCAL)
    for k in range(len(indices)):
        old = out[indices[k]]
        out[indices[k]] = max(old, source[k]) if is_maximum else old + source[k]
