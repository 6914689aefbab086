"""New costs and bounds for a loaded problem, checked as those of a new problem are."""

import hashlib
from collections.abc import Iterator, Mapping
from itertools import islice
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from dpdlp.errors import InputError
from dpdlp.problem.in_memory import (
    as_reals,
    checked_values,
    checked_vector,
    chunks_on_host,
    mark_infinite,
)
from dpdlp.problem.labels import labelled
from dpdlp.problem.source import AXIS_OF, Axis, MemorySource, Source, SourceView, VectorName
from dpdlp.support.log import logger

_AT_ONCE = 1 << 16


class Change(NamedTuple):
    """What has become of one vector: `values` at the rising `positions`, and elsewhere `base`.

    That is a number, a NumPy or Dask array, or None for the vector as it was.
    """

    base: Any = None
    positions: np.ndarray = np.empty(0, np.int64)
    values: np.ndarray = np.empty(0)

    @property
    def is_lazy(self) -> bool:
        return hasattr(self.base, "dask")

    def then(self, later: "Change") -> "Change":
        """Both changes as one."""
        if later.base is not None:
            return later
        positions, first = np.unique(np.r_[later.positions, self.positions], return_index=True)
        return Change(self.base, positions, np.r_[later.values, self.values][first])

    def part(self, start: int, stop: int) -> "Change":
        """The change to a slice, with positions that count from its start."""
        own = slice(*np.searchsorted(self.positions, [start, stop]))
        base = self.base[start:stop] if np.ndim(self.base) else self.base
        return Change(base, self.positions[own] - start, self.values[own])

    def applied(self, old: np.ndarray) -> np.ndarray:
        """A changed copy of the vector."""
        new = np.array(old if self.base is None else np.broadcast_to(self.base, len(old)), float)
        new[self.positions] = self.values
        return new


class ChangeReader:
    """Makes a `Change` of what a user gives, or raises an `InputError`."""

    def __init__(self, source: Source, has_workers: bool) -> None:
        self._source, self._has_workers = source, has_workers
        self._known: dict[Axis, dict[str, int]] = {"row": {}, "column": {}}

    def read(self, name: VectorName, given: Any) -> Change:
        axis = AXIS_OF[name]
        size = self._source.size(axis)
        if isinstance(given, Mapping):
            return self._entries(name, axis, list(given.items()))
        is_array = hasattr(given, "coords")
        given, labels = labelled(given)
        if labels is not None and not (is_array and self._are_in_order(axis, labels)):
            return self._entries(name, axis, list(zip(labels, given.tolist(), strict=True)))
        if self._has_workers and hasattr(given, "dask") and len(getattr(given, "chunks", ())) == 1:
            if given.shape != (size,):
                hint = "; call its compute_chunk_sizes()" * bool(np.isnan(given.size))
                raise InputError(f"{name} has shape {given.shape}, but needs ({size},){hint}")
            return Change(chunks_on_host(given).copy())
        values = as_reals(name, given)
        if values.ndim:
            return Change(checked_vector(name, values, size))
        return Change(float(checked_vector(name, values, 1)[0]))

    def _are_in_order(self, axis: Axis, labels: list[Any]) -> bool:
        """Whether a DataArray is whole, and its labels, such as dates, point to no other order."""
        size, words = self._source.size(axis), list(map(str, labels))
        if len(labels) != size or set(labels) == set(range(size)):
            return False
        return all(words[position] == word for position, word in self._named(axis, set(words)))

    def _entries(self, name: VectorName, axis: Axis, items: list[Any]) -> Change:
        size = self._source.size(axis)
        known = self._positions(name, axis, {key for key, _ in items if isinstance(key, str)})
        entries: dict[int, float] = {}
        for key, given in items:
            label = f"{name}[{key!r:.80}]"
            if isinstance(key, str):
                key = known[key]
            elif isinstance(key, bool) or not isinstance(key, Integral) or not 0 <= int(key) < size:
                raise InputError(
                    f"{label}: a {axis} is a name, which is a string, or a position below {size:,}"
                )
            if (value := as_reals(label, given)).ndim:
                raise InputError(f"{label} has shape {value.shape}, but must be one number")
            checked_values(name, value, label=label)
            if entries.setdefault(int(key), float(value)) != value:
                raise InputError(f"{label} is {axis} {key}, which is given another value as well")
        self._warn_of_ids(name, axis, [int(k) for k, _ in items if not isinstance(k, str)])
        positions = np.array(sorted(entries), np.int64)
        values = np.array([entries[position] for position in positions.tolist()], float)
        return Change(None, positions, values if name == "c" else mark_infinite(values))

    def _warn_of_ids(self, name: str, axis: Axis, keys: list[int]) -> None:
        """A graph's columns are named after its nodes, so a number may be meant as a name."""
        first = islice(self._source.each_name(axis), _AT_ONCE if keys else 0)
        if not any(map(str.isdecimal, first)):  # which spares a pass over all the names
            return
        for position, word in self._named(axis, set(map(str, keys))):
            if position != (key := int(word)):
                (meant,) = self._source.names(axis, key, key + 1) or [""]
                logger.warning(
                    "%s[%d] is read as a position, which is the %s named %r; integer keys are "
                    "always positions, so give the string %r for the %s of that name",
                    *(name, key, axis, meant, word, axis),
                )
                return

    def _named(self, axis: Axis, words: set[str]) -> Iterator[tuple[int, str]]:
        """Each of these words that is a name, after its position."""
        names = self._source.each_name(axis) if words else ()
        return ((position, name) for position, name in enumerate(names) if name in words)

    def _positions(self, name: str, axis: Axis, wanted: set[str]) -> dict[str, int]:
        """Names are read in one pass, and only those that were asked for are remembered."""
        known = self._known[axis]
        missing, found = wanted - known.keys(), dict[str, int]()
        if missing and not self._source.has_names(axis):
            raise InputError(f"{name} is given by name, but the {axis}s have none")
        for position, word in self._named(axis, missing):
            if found.setdefault(word, position) != position:
                raise InputError(f"{name}: two {axis}s are named {word!r:.80}; give a position")
        if unknown := missing - found.keys():
            raise InputError(f"{name}: the problem has no {axis} named {min(unknown)!r:.80}")
        known |= found
        return known


def computed_part(part: Change, name: VectorName, own: range, base: Any) -> Change | InputError:
    """A rank's part of a lazy change, given its slice of the array, or else what is wrong."""
    try:
        base = np.array(as_reals(name, base))
    except InputError as error:
        return InputError(f"{error}, in the slice from {own.start}" if own.start else str(error))
    if base.shape != (len(own),):
        return InputError(f"the chunks of {name} do not have the shapes that it states")
    try:
        checked_values(name, base, own.start)
    except InputError as error:
        return InputError(str(error))
    return part._replace(base=base if name == "c" else mark_infinite(base))


def digest(values: np.ndarray, first: int = 0) -> int:
    """A digest of a slice. Modulo 2⁶⁴, a vector's is the sum of its slices', however it is cut."""
    total = 0
    for start in range(0, len(values), _AT_ONCE):
        bits = (values[start : start + _AT_ONCE] + 0.0).view(np.uint64)
        places = np.arange(first + start, first + start + len(bits), dtype=np.uint64)
        total += int(_mixed(bits + _mixed(places + np.uint64(1))).sum())
    return total % 2**64


class ChangedSource(SourceView):
    """A `Source` with some vectors changed. The ranks load the `original`, and then the changes.

    `digests` are those of the Dask arrays among them, which `client` computes.
    """

    def __init__(
        self,
        original: Source,
        changes: Mapping[VectorName, Change],
        digests: Mapping[VectorName, int],
        client: Any,
    ) -> None:
        super().__init__(original)
        self.original, self._changes = original, changes
        self._digests, self._client = digests, client

    def vector(self, name: VectorName, start: int, stop: int) -> np.ndarray:
        part = self._changes.get(name, Change()).part(start, stop)
        if part.is_lazy:  # only presolve and crossover ask, which need all of the problem here
            base = as_reals(name, self._client.compute(part.base).result())
            part = part._replace(base=base if name == "c" else mark_infinite(base.copy()))
        return part.applied(self.original.vector(name, start, stop))

    def fingerprint(self) -> str:
        """That of a problem written with these numbers, where all of them are in this process."""
        changes = sorted(self._changes.items())
        if isinstance(self.original, MemorySource) and not any(new.is_lazy for _, new in changes):
            return super().fingerprint()
        found = hashlib.sha256(self.original.fingerprint().encode())
        for name, change in changes:
            base = self._digests[name] if change.is_lazy else change.base
            base = digest(base) if isinstance(base, np.ndarray) else base
            found.update(repr((name, base, len(change.values))).encode())
            found.update(change.positions.tobytes() + change.values.tobytes())
        return found.hexdigest()


def _mixed(bits: np.ndarray) -> np.ndarray:
    """The finaliser of SplitMix64 (Steele et al. 2014)."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return bits ^ bits >> np.uint64(31)
