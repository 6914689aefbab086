"""A chunk of text split into lines and words, which are handled as arrays of indices."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numba import uint64

from dpdlp.io.mps.decimals import parse_decimals, parse_rare
from dpdlp.support.jit import cached_njit
from dpdlp.support.log import printable

_TAB, _NEWLINE, _RETURN, _SPACE, _STAR = b"\t\n\r *"
_UPPER_CASE = np.frombuffer(bytes(range(256)).upper(), np.uint8)
_KEYWORD_BYTES = 8


class LineError(Exception):
    """What is wrong with a line. The reader adds the file's name."""

    def __init__(self, lines: "Words", word: int, message: str) -> None:
        super().__init__(message)
        self.offset = lines.starts[word]
        self.line_number = lines.line_number(word)
        self.words = lines.line_words(word)


class FinalLineError(LineError):
    """An error that no other reading of the line can mend."""


@dataclass(frozen=True)
class Words:
    """Word `w` is `text[starts[w] : ends[w]]`. The file has `lines_before` lines before `text`."""

    text: bytes
    lines_before: int
    starts: np.ndarray
    ends: np.ndarray

    @property
    def letters(self) -> np.ndarray:
        return np.frombuffer(self.text, np.uint8)

    def spans(self, words: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The text, and where each of `words` starts and ends in it."""
        return self.letters, self.starts[words], self.ends[words]

    def word(self, word: int) -> str:
        return self.text[self.starts[word] : self.ends[word]].decode()

    def quoted(self, word: int) -> str:
        """A word as a message may show it."""
        return quote(self.word(word))

    def line_number(self, word: int) -> int:
        return self.lines_before + self.text.count(b"\n", 0, self.starts[word]) + 1

    def line_words(self, word: int) -> list[str]:
        """All of the line that holds `word`, split only at the blanks of ASCII."""
        start = self.starts[word]
        line = self.text[self.text.rfind(b"\n", 0, start) + 1 : self.text.find(b"\n", start)]
        return [part.decode() for part in line.split()]

    def quoted_line(self, word: int) -> str:
        return quote(" ".join(self.line_words(word)))

    def keywords(self, words: np.ndarray) -> np.ndarray:
        return keywords(*self.spans(words))

    def numbers(self, words: np.ndarray) -> np.ndarray:
        """The values of `words`, correctly rounded and never NaN."""
        values = np.empty(len(words))
        parse_decimals(*self.spans(words), values)
        for position in np.flatnonzero(np.isnan(values)):
            word = self.word(words[position])
            value = parse_rare(word)
            if value is None:
                hint = "; write decimals with a point, and no comma" if "," in word else ""
                raise LineError(self, words[position], f"{quote(word)} is not a number{hint}")
            values[position] = value
        return values

    def error(self, word: int, message: str, kind: type[LineError] = LineError) -> LineError:
        """An error at `word`, for which `{}` in `message` stands."""
        return kind(self, word, message.format(self.quoted(word)))

    def require(self, valid: np.ndarray, words: np.ndarray, message: str) -> None:
        """Raise for the first of `words` that is not `valid`."""
        if not valid.all():
            raise self.error(words[np.argmin(valid)], message)


@dataclass(frozen=True)
class Lines(Words):
    """Some of the lines of `text` that are neither blank nor comments.

    Line `i` begins at byte `origins[i]` and has `counts[i]` words, from `first[i]` on.
    `lines_after` counts the file's lines up to the end of `text`.
    """

    lines_after: int
    origins: np.ndarray
    first: np.ndarray
    counts: np.ndarray

    @classmethod
    def split(cls, text: bytes, lines_before: int) -> "Lines":
        """The lines of `text`, which ends in a newline."""
        # Room for the worst case. Only the part that is used is touched, and then kept.
        starts, ends, origins, first = (np.empty(len(text) // 2 + 1, np.int32) for _ in range(4))
        words, lines, newlines = _split(np.frombuffer(text, np.uint8), starts, ends, origins, first)
        first = first[: lines + 1].astype(np.int64)
        return cls(
            text,
            lines_before,
            starts[:words].astype(np.int64),
            ends[:words].astype(np.int64),
            lines_before + newlines,
            origins[:lines].astype(np.int64),
            first[:-1],
            np.diff(first),
        )

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, chosen: slice | np.ndarray) -> "Lines":
        return replace(
            self, origins=self.origins[chosen], first=self.first[chosen], counts=self.counts[chosen]
        )

    def require_shape(self, valid: np.ndarray, expected: str) -> None:
        """Raise for the first line that is not `valid`, showing it beside what was expected."""
        if not valid.all():
            word = self.first[np.argmin(valid)]
            found = self.quoted_line(word)
            raise LineError(self, word, f"expected {expected}, but found {found}")


def quote(text: str) -> str:
    """Text from a file, made short and safe for a message."""
    return f"'{printable(text[:80])}{'...' * (len(text) > 80)}'"


def keywords(text: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Words in upper case as an array of byte strings, with `b""` for those over 8 bytes."""
    lengths = ends - starts
    lengths[lengths > _KEYWORD_BYTES] = 0
    packed: Any = np.zeros((len(starts), _KEYWORD_BYTES), np.uint8)
    for place in range(lengths.max(initial=0)):
        packed[:, place] = _UPPER_CASE[text.take(starts + place, mode="clip")] * (place < lengths)
    return packed.view(f"S{_KEYWORD_BYTES}")[:, 0]


def among(words: np.ndarray, *choices: bytes) -> np.ndarray:
    """Which of the `keywords` are one of `choices`."""
    codes = np.array(choices, words.dtype).view(np.uint64)
    return (codes[:, None] == words.view(np.uint64)).any(axis=0)


@cached_njit()
def _split(
    text: np.ndarray, starts: np.ndarray, ends: np.ndarray, origins: np.ndarray, first: np.ndarray
) -> tuple[int, int, int]:
    """Fill the arrays of `Lines`, and count words, lines and newlines."""
    words = lines = newlines = position = 0
    while position < len(text):
        origins[lines], first[lines] = position, words
        letter = text[uint64(position)]
        if letter == _STAR:
            while text[uint64(position)] != _NEWLINE:
                position += 1
            letter = text[uint64(position)]
        while letter != _NEWLINE:
            if letter == _SPACE or _TAB <= letter <= _RETURN:
                position += 1
                letter = text[uint64(position)]
                continue
            starts[uint64(words)] = position
            while letter > _SPACE or not (letter == _SPACE or _TAB <= letter <= _RETURN):
                position += 1
                letter = text[uint64(position)]
            ends[uint64(words)] = position
            words += 1
        lines += words > first[lines]
        newlines += 1
        position += 1
    first[lines] = words
    return words, lines, newlines
