"""Row and column names in two flat arrays, where a million strings would take 60 MB."""

import operator
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, pairwise
from typing import Any

import numpy as np

# The last column of some PageRank LPs, which helps to state the rows and is no part of the answer.
DANGLING_SHARE = "(dangling_share)"

_BATCH = 1 << 16


class SlicedNames(Sequence[str]):
    """A read-only list of strings, of which a subclass can `read` any run."""

    def read(self, start: int, stop: int) -> list[str]:
        raise NotImplementedError

    def _read_one(self, position: int) -> str:
        return self.read(position, position + 1)[0]

    def __getitem__(self, index: Any) -> Any:
        chosen = range(len(self))[index]
        if isinstance(chosen, int):
            return self._read_one(chosen)
        if chosen and chosen.step == 1:
            return self.read(chosen.start, chosen.stop)
        return list(map(self._read_one, chosen))


class Names(SlicedNames):
    """A read-only list of strings. Name `i` is the UTF-8 in `text[offsets[i] : offsets[i + 1]]`.

    It equals a list or tuple of the same strings, and a slice of it is a list.
    """

    def __init__(self, text: np.ndarray, offsets: np.ndarray) -> None:
        self.text = text
        self.offsets = offsets

    @classmethod
    def pack(cls, names: Iterable[str]) -> "Names":
        """`names` in compact form."""
        if isinstance(names, Names):
            return names
        text, lengths, remaining = bytearray(), [np.zeros(1, np.int64)], iter(names)
        while batch := [name.encode(errors="surrogatepass") for name in islice(remaining, _BATCH)]:
            text += b"".join(batch)
            lengths.append(np.fromiter(map(len, batch), np.int64, len(batch)))
        return cls(np.frombuffer(text, np.uint8), np.cumsum(np.concatenate(lengths)))

    def select(self, keep: np.ndarray) -> "Names":
        """The names where the mask `keep` is true."""
        lengths = np.diff(self.offsets)
        offsets = np.zeros(np.count_nonzero(keep) + 1, np.int64)
        np.cumsum(lengths[keep], out=offsets[1:])
        return Names(self.text[np.repeat(keep, lengths)], offsets)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def read(self, start: int, stop: int) -> list[str]:
        offsets = self.offsets[start : stop + 1]
        text = self.text[offsets[0] : offsets[-1]].tobytes()
        spans = pairwise((offsets - offsets[0]).tolist())
        return [text[begin:end].decode("utf-8", "surrogatepass") for begin, end in spans]

    def __iter__(self) -> Iterator[str]:
        for start in range(0, len(self), _BATCH):
            yield from self[start : start + _BATCH]

    def index(self, value: Any, start: int = 0, stop: int | None = None) -> int:
        start, stop, _ = slice(start, stop).indices(len(self))
        for position, name in enumerate(islice(self, start, stop), start):
            if name == value:
                return position
        raise ValueError(f"{value!r} is not among the names")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Names | list | tuple):
            return NotImplemented
        return len(self) == len(other) and all(map(operator.eq, self, other))

    def __add__(self, other: Iterable[str]) -> list[str]:
        return [*self, *other]

    def __radd__(self, other: Iterable[str]) -> list[str]:
        return [*other, *self]

    def __repr__(self) -> str:
        if len(self) <= 20:
            return repr(self[:])
        return f"{repr(self[:5])[:-1]}, ..., {self[-1]!r}]"
