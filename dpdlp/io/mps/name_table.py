"""A hash table from names to their positions, filled and searched a chunk at a time."""

import os

import numpy as np
from numba import uint64

from dpdlp.io.mps.intrinsics import multiply_high, prefetch
from dpdlp.problem.names import Names
from dpdlp.support.jit import cached_njit, jitable, read_only

# A slot is 0, or holds the top of a name's hash above the name's position plus one.
_POSITION_BITS = 40
_POSITION_MASK = (1 << _POSITION_BITS) - 1
_ODD_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
# How many look-ups ahead each of the three dependent loads is requested.
_LEAD = 20
_REHASH_BATCH = 1 << 16


class NameTable:
    """Distinct names, numbered in order of first appearance.

    Names are given as spans of an array of bytes: `text[starts[i] : ends[i]]`.
    """

    def __init__(self) -> None:
        self._count = 0
        self._slots = np.zeros(16, np.int64)
        self._text = np.empty(0, np.uint8)
        self._offsets = np.zeros(1, np.int64)
        # No file can be made to collide under a seed that it cannot know.
        self._seed = int.from_bytes(os.urandom(7))

    def __len__(self) -> int:
        return self._count

    def find(self, text: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """The position of each name, or -1."""
        return self._locate(text, starts, ends, insert=False)

    def add(self, text: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """The position of each name, after adding those that are new."""
        self._reserve(len(starts), int((ends - starts).sum()))
        return self._locate(text, starts, ends, insert=True)

    def position(self, name: str) -> int:
        """The position of one name, or -1."""
        text = np.frombuffer(name.encode(errors="surrogatepass"), np.uint8)
        return int(self.find(text, np.array([0]), np.array([len(text)]))[0])

    def names(self) -> Names:
        """The names so far, sharing the table's memory."""
        offsets = self._offsets[: self._count + 1]
        return Names(self._text[: offsets[-1]], offsets)

    def release(self) -> Names:
        """The names, without the memory that looks them up. The table is of no further use."""
        del self._slots
        return self.names()

    def _locate(
        self, text: np.ndarray, starts: np.ndarray, ends: np.ndarray, insert: bool
    ) -> np.ndarray:
        positions = np.empty(len(starts), np.int64)
        table = (self._slots, self._text, self._offsets, self._count, self._seed)
        self._count = _locate(read_only(text), starts, ends, *table, insert, positions)
        return positions

    def _reserve(self, names: int, letters: int) -> None:
        count = self._count
        self._text = _with_room(self._text, int(self._offsets[count]), letters)
        self._offsets = _with_room(self._offsets, count + 1, names)
        if 3 * (count + names) < 2 * len(self._slots):
            return
        self._slots = np.zeros(1 << (2 * (count + names)).bit_length(), np.int64)
        # Adding the names again writes each one over itself.
        self._count = 0
        for start in range(0, count, _REHASH_BATCH):
            offsets = self._offsets[start : min(start + _REHASH_BATCH, count) + 1]
            self._locate(self._text, offsets[:-1], offsets[1:], insert=True)


def _with_room(array: np.ndarray, used: int, more: int) -> np.ndarray:
    if used + more <= len(array):
        return array
    larger = np.empty(2 * used + more, array.dtype)
    larger[:used] = array[:used]
    return larger


@jitable(_nrt=False)
def _eight_bytes(text: np.ndarray, start: int, end: int) -> np.uint64:
    """The first eight bytes of `text[start:end]` as one number, padded with zeros."""
    packed = uint64(0)
    if start + 8 <= len(text):
        for place in range(8):  # compiles to one load
            packed |= uint64(text[uint64(start) + uint64(place)]) << uint64(8 * place)
    else:
        for place in range(end - start):
            packed |= uint64(text[uint64(start + place)]) << uint64(8 * place)
    return packed & ~uint64(0) >> uint64(8 * max(8 - (end - start), 0))


@jitable(_nrt=False)
def _likely_position(slots: np.ndarray, hashed: int) -> int:
    """The position in the hash's own slot or, if that is another name's, in the next one."""
    mask = len(slots) - 1
    entry, following = slots[uint64(hashed & mask)], slots[uint64((hashed + 1) & mask)]
    entry = following if (entry ^ hashed) & ~_POSITION_MASK else entry
    return max((entry & _POSITION_MASK) - 1, 0)


# Without the runtime, passing an array to a helper costs no atomic reference count.
@cached_njit(_nrt=False)
def _locate(
    text: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    slots: np.ndarray,
    known_text: np.ndarray,
    offsets: np.ndarray,
    count: int,
    seed: int,
    insert: bool,
    positions: np.ndarray,
) -> int:
    """Fill `positions` by linear probing, and return the new number of names."""
    hashes = positions
    for word in range(len(starts)):
        mixed = uint64(seed + ends[word] - starts[word])
        for place in range(starts[word], ends[word], 8):
            mixed ^= _eight_bytes(text, place, ends[word])
            mixed = mixed * _ODD_MULTIPLIER ^ multiply_high(mixed, _ODD_MULTIPLIER)
        hashes[word] = mixed * _ODD_MULTIPLIER ^ multiply_high(mixed, _ODD_MULTIPLIER)

    mask = len(slots) - 1
    for word in range(len(starts)):
        # A large table misses the cache at the slot, the offset and the text, one after another.
        if word + 3 * _LEAD < len(starts):
            prefetch(slots, hashes[word + 3 * _LEAD] & mask)
            prefetch(offsets, _likely_position(slots, hashes[word + 2 * _LEAD]))
            prefetch(known_text, offsets[uint64(_likely_position(slots, hashes[word + _LEAD]))])

        start, end = starts[word], ends[word]
        slot, tag = hashes[word] & mask, hashes[word] & ~_POSITION_MASK
        found = -1
        while slots[uint64(slot)]:
            entry = slots[uint64(slot)]
            if entry & ~_POSITION_MASK == tag:
                candidate = (entry & _POSITION_MASK) - 1
                known, known_end = offsets[uint64(candidate)], offsets[uint64(candidate + 1)]
                same = known_end - known == end - start
                for place in range(0, same * (end - start), 8):
                    letters = _eight_bytes(text, start + place, end)
                    same &= letters == _eight_bytes(known_text, known + place, known_end)
                if same:
                    found = candidate
                    break
            slot = (slot + 1) & mask
        if found < 0 and insert:
            free = offsets[count]
            for place in range(end - start):
                known_text[uint64(free + place)] = text[uint64(start + place)]
            found = count
            count += 1
            offsets[count] = free + end - start
            slots[slot] = tag | count
        positions[word] = found
    return count
