"""A rank's part of a distributed vector, in chunks that may each be resident or spilled."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from dpdlp.device.interface import Device, Spilled, Stage
from dpdlp.shard.memory import Memory, Use

_MOST_CONSTANTS = 8


class Vector:
    """Chunks aligned with those of its axis. `version` changes whenever the content does."""

    __slots__ = ("axis", "chunks", "version")

    def __init__(self, axis: "Axis", chunks: list[Any]) -> None:
        self.axis, self.chunks, self.version = axis, chunks, 0


class Axis:
    """The rows or the columns that a rank owns: `own` globally, cut in chunks at `cuts`."""

    def __init__(
        self,
        device: Device,
        memory: Memory,
        own: range,
        cuts: list[int],
        stage: Stage | None = None,
    ) -> None:
        self.own = own
        self.spans = list(pairwise(cuts))
        self.widest = max((stop - start for start, stop in self.spans), default=0)
        self._device, self._memory, self._stage = device, memory, stage or device.stage()
        self._constants: dict[float, Any] = {}
        self._made: dict[Vector, Use] = {}
        self._idle: list[Vector] = []
        self._private: dict[Vector, set[int]] = {}  # the chunks of data that are not shared

    def cut_at(self, cuts: list[int]) -> "Axis":
        """The axis of a restriction, which numbers its elements from 0."""
        return Axis(self._device, self._memory, range(cuts[-1]), cuts, self._stage)

    def vector(self, use: Use = Use.COLD, value: float = 0.0) -> Vector:
        """A writable vector, which is the caller's until `recycle`."""
        values = np.full(self.widest, value)
        if vector := next((idle for idle in self._idle if self._made[idle] is use), None):
            self._idle.remove(vector)
            self.fill(vector, lambda start, stop: values[: stop - start])
            return vector
        vector = Vector(self, [self._memory.hold(values[: b - a], use) for a, b in self.spans])
        self._made[vector] = use
        return vector

    def recycle(self, kept: Iterable[Vector]) -> None:
        """Take back all other writable vectors. Memory and scratch space are never given back."""
        in_use = set(kept)
        self._idle = [vector for vector in self._made if vector not in in_use]

    def forget(self) -> None:
        """Keep no vector alive, so that those of a result can outlive the rest."""
        self._made, self._idle, self._private = {}, [], {}

    def constant(self, value: float) -> Vector:
        """A read-only vector that takes the memory of one chunk."""
        return Vector(self, [self._constant(value)[: stop - start] for start, stop in self.spans])

    def data(self, read: Callable[[int, int], np.ndarray], old: Vector | None = None) -> Vector:
        """A read-only vector. Constant chunks, such as infinite bounds, share their memory.

        Given an `old` one, it overwrites that.
        """
        vector = old or Vector(self, [None] * len(self.spans))
        vector.version += 1
        private = self._private.setdefault(vector, set())
        for index, (start, stop) in enumerate(self.spans):
            values = read(start, stop)
            value = float(values[0])
            has_room = value in self._constants or len(self._constants) < _MOST_CONSTANTS
            if index in private:
                self._write(vector.chunks[index], values)
            elif has_room and (values == value).all():
                vector.chunks[index] = self._constant(value)[: stop - start]
            else:
                vector.chunks[index] = self._memory.hold(values, Use.HOT)
                private.add(index)
        return vector

    def fill(self, vector: Vector, read: Callable[[int, int], np.ndarray]) -> None:
        """Overwrite a vector with host values, asked for by local range."""
        vector.version += 1
        for chunk, span in zip(vector.chunks, self.spans, strict=True):
            self._write(chunk, read(*span))

    def pieces(self, vector: Vector) -> Iterator[np.ndarray]:
        """The content on the host, chunk by chunk. Each is valid until the next is asked for."""
        for chunk in vector.chunks:
            self._stage.reset()
            yield self._device.get(self._stage.load(chunk) if isinstance(chunk, Spilled) else chunk)

    def gather(self, vector: Vector) -> np.ndarray:
        """A host copy of the content."""
        out = np.empty(len(self.own))
        for (start, stop), piece in zip(self.spans, self.pieces(vector), strict=True):
            out[start:stop] = piece
        return out

    def _write(self, chunk: Any, values: np.ndarray) -> None:
        self._stage.reset()
        array = self._stage.blank(chunk) if isinstance(chunk, Spilled) else chunk
        self._device.assign(array, values)
        if isinstance(chunk, Spilled):
            self._stage.save(chunk, array)

    def _constant(self, value: float) -> Any:
        if value not in self._constants:
            self._constants[value] = self._device.put(np.full(self.widest, float(value)))
        return self._constants[value]
