"""The names that a written file uses: the problem's own, wherever MPS can hold them."""

from collections.abc import Iterator

import numpy as np

from dpdlp.errors import InputError
from dpdlp.io.mps.comments import true_name_comment
from dpdlp.io.mps.lines import among, keywords, quote
from dpdlp.io.mps.name_table import NameTable
from dpdlp.problem.names import Names
from dpdlp.problem.source import Axis, Source, source_names

# Two such names fit on a line that the reader accepts, and so does one with every letter escaped.
_MAX_NAME_BYTES = 100_000
_BATCH = 1 << 16
_SPACE, _DELETE, _DOLLAR, _STAR = b" \x7f$*"
# HiGHS takes a line that begins with one of these for a header, even when it is indented.
_HEADERS = (b"NAME", b"OBJSENSE", b"QSECTION", b"QCMATRIX", b"CSECTION")
_SURROGATE_LEAD, _SURROGATE_SECOND = 0xED, 0xA0


class Labels:
    """Distinct one-word `names` for an axis, and `comments` that record those replaced."""

    def __init__(self, source: Source, axis: Axis) -> None:
        self.comments: list[bytes] = []
        self._table = NameTable()
        names = source_names(source, axis)
        if names is None:
            count = source.rows if axis == "row" else source.columns
            self.names = Names.pack(map(f"{axis[0].upper()}{{}}".format, range(count)))
            return
        if (lengths := np.diff(names.offsets)).max(initial=0) > _MAX_NAME_BYTES:
            raise InputError(
                f"the {axis} name {quote(names[lengths.argmax()])} is too long for an MPS file"
            )
        stand_ins = {}
        for index in list(self._enter(names, axis)):
            stem = "".join(_plain(letter) for letter in names[index][:200])
            stand_ins[index] = self.unused(f"{stem}_{index}")
            self.comments.append(true_name_comment(axis, stand_ins[index], names[index]))
        if stand_ins:
            names = Names.pack(stand_ins.get(index, name) for index, name in enumerate(names))
        self.names = names

    def unused(self, name: str) -> str:
        """`name`, lengthened until neither the problem nor an earlier call has it."""
        while self._table.position(name) >= 0:
            name += "_"
        text = np.frombuffer(name.encode(), np.uint8)
        self._table.add(text, np.array([0]), np.array([len(text)]))
        return name

    def _enter(self, names: Names, axis: Axis) -> Iterator[int]:
        """Add `names` to the table, and yield the indices of those that need a stand-in."""
        for start in range(0, len(names), _BATCH):
            offsets = names.offsets[start : start + _BATCH + 1]
            text, offsets = names.text[offsets[0] : offsets[-1]], offsets - offsets[0]
            starts, ends = offsets[:-1], offsets[1:]
            newest = len(self._table) - 1
            positions = self._table.add(text, starts, ends)
            repeated = positions <= np.maximum.accumulate(np.append(newest, positions[:-1]))
            reserved = (b"'MARKER'", *(_HEADERS if axis == "column" else ()))
            unfit = repeated | (starts == ends) | among(keywords(text, starts, ends), *reserved)

            breaks = (text <= _SPACE) | (text == _DELETE)
            breaks[:-1] |= (text[:-1] == _SURROGATE_LEAD) & (text[1:] >= _SURROGATE_SECOND)
            initials = starts[starts < ends]
            breaks[initials] |= (text[initials] == _DOLLAR) | (text[initials] == _STAR)
            unfit[np.searchsorted(ends, np.flatnonzero(breaks), side="right")] = True
            yield from (start + np.flatnonzero(unfit)).tolist()


def _plain(letter: str) -> str:
    return letter if letter.isprintable() and letter not in " $*" else "_"
