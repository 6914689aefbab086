"""Data lines of an MPS file, formatted in compiled code."""

from collections.abc import Iterator

import numpy as np
from numba import uint64

from dpdlp.io.mps.decimals import MAX_NUMBER_BYTES, put_decimal
from dpdlp.problem.names import Names
from dpdlp.support.jit import cached_njit, read_only

Field = tuple[Names, np.ndarray]

_BATCH = 1 << 15
_SPACE, _NEWLINE = b" \n"
# Fields begin where fixed form wants them, as long as the names before them fit.
_FIRST_NAME, _SECOND_NAME, _VALUE = 4, 14, 24


def format_lines(
    kinds: np.ndarray | bytes, first: Field | str, second: Field | str, values: np.ndarray
) -> Iterator[bytes]:
    """Text of one line per value: a kind of up to two letters, two names and the value.

    A field is names with an index for each line, or one name for all lines. A NaN value, and an
    empty second name, are left out.
    """
    codes = np.broadcast_to(np.asarray(kinds, "S2"), len(values))
    fields = [
        (Names.pack([field]), np.broadcast_to(0, len(values))) if isinstance(field, str) else field
        for field in (first, second)
    ]
    for start in range(0, len(values), _BATCH):
        batch = slice(start, start + _BATCH)
        spans = []
        room = len(values[batch]) * (_VALUE + MAX_NUMBER_BYTES + 1)
        for names, indices in fields:
            starts, ends = names.offsets[:-1][indices[batch]], names.offsets[1:][indices[batch]]
            spans.append((read_only(names.text), starts, ends))
            room += int((ends - starts).sum())
        text = np.empty(room, np.uint8)
        letters = codes[batch].copy().view(np.uint8)
        length = _format(letters, *spans[0], *spans[1], np.array(values[batch]), text)
        yield text[:length].tobytes()


@cached_njit()
def _format(
    kinds: np.ndarray,
    first_text: np.ndarray,
    first_starts: np.ndarray,
    first_ends: np.ndarray,
    second_text: np.ndarray,
    second_starts: np.ndarray,
    second_ends: np.ndarray,
    values: np.ndarray,
    text: np.ndarray,
) -> int:
    """Fill `text` with the lines, and return their length."""
    text[:] = _SPACE
    end = 0
    for line in range(len(values)):
        origin = end
        text[origin + 1] = max(kinds[2 * line], _SPACE)
        text[origin + 2] = max(kinds[2 * line + 1], _SPACE)
        end = origin + _FIRST_NAME
        for place in range(first_starts[line], first_ends[line]):
            text[uint64(end)] = first_text[uint64(place)]
            end += 1
        if second_ends[line] > second_starts[line]:
            end = max(end + 2, origin + _SECOND_NAME)
            for place in range(second_starts[line], second_ends[line]):
                text[uint64(end)] = second_text[uint64(place)]
                end += 1
        if not np.isnan(values[line]):
            end = put_decimal(text, max(end + 2, origin + _VALUE), values[line])
        text[end] = _NEWLINE
        end += 1
    return end
