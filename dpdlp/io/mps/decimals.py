"""Exact conversion between decimal text and float64, in compiled code.

Both directions multiply by a 128-bit power of ten, the method of Eisel and Lemire.
"""

import math
import re
from typing import Any

import numpy as np
from numba import uint64

from dpdlp.io.mps.intrinsics import leading_zeros, multiply_high
from dpdlp.support.jit import cached_njit, jitable

# A uint64 inside compiled code, where mixing one with a signed integer gives a float.
Unsigned = Any

MAX_NUMBER_BYTES = 25
_MAX_POWER = 345
_ZERO, _POINT, _PLUS, _MINUS, _LOWER_D, _LOWER_E = b"0.+-de"
_LOWER_CASE_BIT = 32

_DECIMAL = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?", re.ASCII)
_INFINITY = re.compile(r"[+-]?(inf|infinity|1\.#inf0*)")


def _powers_of_ten() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each power as (high · 2⁶⁴ + low) · 2^scale, rounded down, with the top bit of high set."""
    high, low, scale = [], [], []
    guard_bits = 1400
    for power in range(-_MAX_POWER, _MAX_POWER + 1):
        value = 10**power << guard_bits if power >= 0 else (1 << guard_bits) // 10**-power
        excess = value.bit_length() - 128
        upper, lower = divmod(value >> excess, 1 << 64)
        high.append(upper)
        low.append(lower)
        scale.append(excess - guard_bits)
    return np.array(high, np.uint64), np.array(low, np.uint64), np.array(scale)


_HIGH, _LOW, _SCALE = _powers_of_ten()


@jitable()
def _times_power_of_ten(factor: Unsigned, power: int) -> tuple[Unsigned, Unsigned, int]:
    """factor · 10^power as (high + low / 2⁶⁴) · 2^scale, short by less than 2 units of low."""
    entry = power + _MAX_POWER
    carried = multiply_high(factor, _LOW[entry])
    low = factor * _HIGH[entry] + carried
    high = multiply_high(factor, _HIGH[entry]) + uint64(low < carried)
    return high, low, _SCALE[entry] + 128


@jitable()
def _nearest_float(digits: Unsigned, power: int) -> float:
    """digits · 10^power correctly rounded, or NaN for a near tie or an extreme magnitude."""
    if digits == uint64(0):
        return 0.0
    if not -_MAX_POWER <= power <= _MAX_POWER:
        return np.nan
    padding = leading_zeros(digits)
    high, low, scale = _times_power_of_ten(digits << uint64(padding), power)
    spare_bits = 11 - leading_zeros(high)
    half = uint64(1 << (spare_bits - 1))
    rest = high & uint64((1 << spare_bits) - 1)
    if (rest == half and low == uint64(0)) or (rest + uint64(1) == half and ~low < uint64(2)):
        return np.nan
    mantissa = (high >> uint64(spare_bits)) + uint64(rest >= half)
    # The mantissa's leading bit adds the last 1 to the biased exponent, and carries if it must.
    exponent = scale + spare_bits - padding + 1074
    if not 0 <= exponent < 2045:
        return np.nan
    return np.uint64(uint64(exponent << 52) + mantissa).view(np.float64)


@cached_njit()
def parse_decimals(
    text: np.ndarray, starts: np.ndarray, ends: np.ndarray, values: np.ndarray
) -> None:
    """Fill `values` from the words of `text`, leaving NaN for `parse_rare` to settle."""
    for word in range(len(starts)):
        position, end = starts[word], ends[word]
        negative = text[position] == _MINUS
        position += negative or text[position] == _PLUS
        digits, power, digit_count = uint64(0), 0, 0
        after_point = truncated = False
        while position < end:
            letter = text[uint64(position)]
            if _ZERO <= letter <= _ZERO + 9:
                digit_count += 1
                if digits < uint64(10**18):
                    digits = digits * uint64(10) + uint64(letter - _ZERO)
                    power -= after_point
                else:
                    truncated = True
                    power += not after_point
            elif letter == _POINT and not after_point:
                after_point = True
            else:
                break
            position += 1
        if position + 1 < end and _LOWER_D <= text[position] | _LOWER_CASE_BIT <= _LOWER_E:
            position += 1
            direction = -1 if text[position] == _MINUS else 1
            position += position + 1 < end and (direction < 0 or text[position] == _PLUS)
            exponent = 0
            while position < end and _ZERO <= text[position] <= _ZERO + 9 and exponent < 10**8:
                exponent = exponent * 10 + text[position] - _ZERO
                position += 1
            power += direction * exponent
        value = _nearest_float(digits, power) if digit_count and position == end else np.nan
        if truncated and value != _nearest_float(digits + uint64(1), power):
            value = np.nan
        values[word] = -value if negative else value


def parse_rare(word: str) -> float | None:
    """Any number that MPS allows, infinities included, or None. Slow."""
    word = word.lower().replace("d", "e")
    if _INFINITY.fullmatch(word):
        return -math.inf if word[0] == "-" else math.inf
    return float(word) if _DECIMAL.fullmatch(word) else None


@jitable()
def _short_decimal(value: float) -> tuple[int, int]:
    """Digits and a power of ten that read back as the positive `value`: 15, 16 or 17 digits."""
    fraction, exponent = math.frexp(value)
    power = math.floor(math.log10(value)) - 16
    high, _, scale = _times_power_of_ten(np.uint64(fraction * 2.0**64), -power)
    digits: Any = (np.int64(high >> uint64(63 - scale - exponent)) + 1) >> 1
    if _nearest_float(uint64((digits + 50) // 100), power + 2) == value:
        digits, power = (digits + 50) // 100, power + 2
    elif _nearest_float(uint64((digits + 5) // 10), power + 1) == value:
        digits, power = (digits + 5) // 10, power + 1
    while digits % 10 == 0:
        digits, power = digits // 10, power + 1
    return digits, power


@jitable()
def _digit_count(number: int) -> int:
    count, limit = 1, 10
    while number >= limit:
        count, limit = count + 1, limit * 10
    return count


@jitable()
def put_digits(text: np.ndarray, position: int, number: int, decimals: Any) -> int:
    """Write number / 10^decimals in full."""
    end = position + max(_digit_count(number), decimals + 1) + (decimals > 0)
    point = end - 1 - decimals if decimals else -1
    remaining = uint64(number)
    for place in range(end - 1, position - 1, -1):
        if place == point:
            text[uint64(place)] = _POINT
        else:
            text[uint64(place)] = uint64(_ZERO) + remaining % uint64(10)
            remaining //= uint64(10)
    return end


@jitable()
def put_decimal(text: np.ndarray, position: int, value: float) -> int:
    """Write a finite `value` so that it reads back exactly, and return where it ends."""
    if value < 0:
        text[position] = _MINUS
        position += 1
    value = abs(value)
    if value < 1e11 and value == math.floor(value):
        digits, power = int(value), 0
    else:
        digits, power = _short_decimal(value)
    fraction_digits = _digit_count(digits) - 1
    exponent = power + fraction_digits
    plain = power <= 0 and exponent >= -4
    position = put_digits(text, position, digits, -power if plain else fraction_digits)
    if plain:
        return position
    text[position] = _LOWER_E
    text[position + 1] = _MINUS if exponent < 0 else _PLUS
    return put_digits(text, position + 2, abs(exponent), np.int64(0))
