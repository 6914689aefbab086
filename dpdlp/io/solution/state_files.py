"""The vectors of one checkpoint, in one file for each rank that wrote them.

A file holds its rank's slice of each vector, in the order of their names. A slice is little-endian
float64, with a CRC-32C after every `CHUNK_LENGTH` values and after the last, so that ranks with
other slices can read and check just what they need.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from dpdlp.files.arrays import CHECKSUM_BYTES, crc32c
from dpdlp.files.atomic import write_errors
from dpdlp.files.folder import Folder
from dpdlp.io.computed_source import overlaps, pointers, spans
from dpdlp.io.solution.vectors import CHUNK_LENGTH, VectorFiles, by_chunk, check_range


class StateWriter(NamedTuple):
    """Where the ranks write the checkpoint `name`. It pickles."""

    folder: Folder
    name: str
    label: str

    def write(self, rank: int, slices: Mapping[str, Iterable[np.ndarray]]) -> dict[str, int]:
        """Write a rank's file from the pieces of each slice, and return the slices' lengths."""
        lengths = dict.fromkeys(sorted(slices), 0)
        with write_errors(self.label), self.folder.writing(f"{self.name}.{rank}") as file:
            for name in lengths:
                for _, values in by_chunk(0, slices[name]):
                    content = values.astype("<f8", copy=False).tobytes()
                    file.write(content + crc32c(content))
                    lengths[name] += len(values)
        return lengths


class SavedState:
    """The `Vectors` of the checkpoint `name`. `lengths` has those of each vector's slices."""

    def __init__(
        self, folder: Folder, name: str, lengths: dict[str, list[int]], attributes: dict[str, Any]
    ) -> None:
        self._files, self._name, self.attributes = VectorFiles(folder), name, attributes
        self._lengths = dict(sorted(lengths.items()))
        self.sizes = {vector: sum(slices) for vector, slices in self._lengths.items()}

    def check(self) -> None:
        """Refuse a missing or cut file now, before the problem is loaded."""
        with self._files.reading(""):
            found = self._files.listing()
        for rank, slices in enumerate(zip(*self._lengths.values(), strict=True)):
            if found.get(file := f"{self._name}.{rank}") != sum(map(_bytes_of, slices)):
                raise self._files.fault(file, "it is missing or cut off")

    def read(self, name: str, start: int, stop: int) -> np.ndarray:
        check_range(name, start, stop, self.sizes[name])
        slices = overlaps(pointers([self._lengths[name]]), int(start), int(stop))
        return np.concatenate([np.empty(0), *(self._read(name, *part) for part in slices)])

    def _read(self, name: str, rank: int, start: int, stop: int) -> np.ndarray:
        file, first = f"{self._name}.{rank}", start - start % CHUNK_LENGTH
        end = min(stop + -stop % CHUNK_LENGTH, self._lengths[name][rank])
        before = sum(_bytes_of(own[rank]) for other, own in self._lengths.items() if other < name)
        with self._files.reading(file):
            content = self._files.read(file, _bytes_of(end - first), before + _bytes_of(first))
        parts = []
        for low, high in spans(0, end - first, CHUNK_LENGTH):
            chunk = content[_bytes_of(low) : _bytes_of(high)]
            values, checksum = chunk[: 8 * (high - low)], chunk[8 * (high - low) :]
            if crc32c(values) != checksum:
                raise self._files.fault(file, "its checksum does not match")
            parts.append(np.frombuffer(values, "<f8"))
        return np.concatenate(parts)[start - first : stop - first]


def _bytes_of(length: int) -> int:
    return 8 * length + CHECKSUM_BYTES * -(-length // CHUNK_LENGTH)
