"""A chunk of an LP file split into names, numbers and operators."""

import re
from dataclasses import dataclass

import numpy as np
from numba import uint64

from dpdlp.io.mps.lines import Words, among
from dpdlp.support.jit import cached_njit, jitable

# The kinds of token. Those before NUMBER can name a variable. An ODD_NAME is one only to the tool
# that wrote the file. A LABEL is a name and its colon, and a run of signs is one PLUS or MINUS.
NAME, ODD_NAME, INFINITY, FREE, NUMBER, LABEL, PLUS, MINUS, LESS, GREATER, EQUAL = range(11)
TIMES, POWER, SLASH, OPEN, CLOSE, ARROW, COLON, STRAY, HEADER, _BLANK, _COMMENT = range(11, 22)
# So many tokens of the kind HEADER follow the last, so that looking ahead needs no test.
LOOKAHEAD = 8

_NEWLINE, _POINT, _COMMA, _LOWER_E, _LOWER_F, _LOWER_I = b"\n.,efi"
_LEFT_ROUND, _RIGHT_ROUND, _HASH = b"()#"
_LOWER_CASE_BIT = 32
_LONGEST_COORDINATES = 255
# What word processors and web pages put for a blank, those of no width included.
_WIDE_BLANKS = re.compile("[\x85\xa0\u1680\u2000-\u200b\u2028\u2029\u202f\u205f\u2060\u3000\ufeff]")


def _kinds_by_first_byte() -> np.ndarray:
    kinds = np.full(256, NAME, np.uint8)
    kinds[[*range(32), 127]] = STRAY
    kinds[list(b" \t\n\v\f\r")] = _BLANK
    kinds[list(b"0123456789")] = NUMBER
    kinds[list(b"+-<>=*^")] = PLUS, MINUS, LESS, GREATER, EQUAL, TIMES, POWER
    kinds[list(b"/[]:\\")] = SLASH, OPEN, CLOSE, COLON, _COMMENT
    return kinds


_KINDS = _kinds_by_first_byte()


@dataclass(frozen=True)
class Tokens(Words):
    """`indents` is -1 unless a token begins its line. `values` holds those of the numbers."""

    kinds: np.ndarray
    indents: np.ndarray
    values: np.ndarray

    @classmethod
    def split(cls, text: bytes, lines_before: int, writer: str | None) -> "Tokens":
        """The tokens of `text`, which ends in a newline.

        Gurobi and PuLP put blanks around each term, and write `2x` only where that is a name.
        Gurobi does the same with `a-b`.
        """
        if not text.isascii():
            text = _WIDE_BLANKS.sub(" ", text.decode()).replace("\N{MINUS SIGN}", "-").encode()
        letters, room = np.frombuffer(text, np.uint8), len(text) + LOOKAHEAD
        arrays = [np.empty(room, dtype) for dtype in (np.int32, np.int32, np.uint8, np.int32)]
        count = _split(letters, writer in ("Gurobi", "PuLP"), writer == "Gurobi", *arrays)
        starts, ends, kinds, indents = (array[: count + LOOKAHEAD] for array in arrays)
        starts[count:] = ends[count:] = len(text) - 1
        kinds[count:], indents[count:] = HEADER, 0
        spans = starts.astype(np.int64), ends.astype(np.int64)
        tokens = cls(text, lines_before, *spans, kinds, indents, np.empty(len(kinds)))
        tokens._interpret()
        return tokens

    def _interpret(self) -> None:
        numbers = np.flatnonzero(self.kinds == NUMBER)
        self.values[numbers] = self.numbers(numbers)
        initials = self.letters[self.starts] | _LOWER_CASE_BIT
        likely = (self.kinds == NAME) & ((initials == _LOWER_F) | (initials == _LOWER_I))
        names = np.flatnonzero(likely)
        keywords = self.keywords(names)
        infinities = names[among(keywords, b"INF", b"INFINITY")]
        self.kinds[infinities], self.values[infinities] = INFINITY, np.inf
        self.kinds[names[among(keywords, b"FREE")]] = FREE

    def __len__(self) -> int:
        return len(self.kinds) - LOOKAHEAD

    def quoted(self, word: int) -> str:
        return super().quoted(word) if word < len(self) else "the end of file"

    def refusal(self, word: int, section: str) -> str | None:
        """A better message than the grammar's, where a misplaced token shows what was meant."""
        kind, following = self.kinds[word : word + 2]
        if kind in (OPEN, POWER) or (kind == TIMES and following < NUMBER):
            quadratic = "constraints" if section == "constraints" else "terms"
            return f"quadratic {quadratic} ({{}}) are not supported"
        if kind == ARROW:
            return "indicator constraints ({}) are not supported"
        if (kind, following) == (LABEL, COLON) or (kind, self.kinds[word - 1]) == (COLON, LABEL):
            return "SOS constraints ({}) are not supported"
        if kind == STRAY and "[" in self.word(word):
            return "{} opens a bracket that its line does not close"
        if kind == STRAY and "," in self.word(word):
            return "{} is not a number; write decimals with a point, and no comma"
        return None


@jitable(_nrt=False)
def _kind_at(text: np.ndarray, position: int) -> int:
    return _KINDS[text[uint64(position)]]


@jitable(_nrt=False)
def _digits_end(text: np.ndarray, end: int) -> int:
    while _kind_at(text, end) == NUMBER:
        end += 1
    return end


@jitable(_nrt=False)
def _number_end(text: np.ndarray, start: int) -> int:
    end = _digits_end(text, start)
    if text[uint64(end)] == _POINT:
        end = _digits_end(text, end + 1)
    if text[uint64(end)] | _LOWER_CASE_BIT == _LOWER_E:
        exponent = end + 1 + (PLUS <= _kind_at(text, end + 1) <= MINUS)
        if _kind_at(text, exponent) == NUMBER:
            end = _digits_end(text, exponent)
    return end


@jitable(_nrt=False)
def _name_end(text: np.ndarray, end: int, with_signs: bool) -> int:
    """Where a name ends, or minus the end of its line if it leaves a bracket open.

    Brackets that follow a letter belong to the name, with all that they enclose.
    """
    depth = 0
    while True:
        kind = _kind_at(text, end)
        if kind <= NUMBER or kind == SLASH:
            end += 1
        elif text[uint64(end)] == _NEWLINE:
            return -end if depth else end
        elif depth or kind == OPEN:
            depth += (kind == OPEN) - (kind == CLOSE)
            end += 1
        elif with_signs and PLUS <= kind <= MINUS:
            end += 1 + (_kind_at(text, end + 1) == GREATER)
        else:
            return end


@jitable(_nrt=False)
def _coordinates_end(text: np.ndarray, start: int, end: int) -> int:
    """The end of a name like linopy's `p(2030-01-0112:00)#7`, which `end` cuts short, or `end`."""
    depth = 0
    for place in range(start, end + _LONGEST_COORDINATES):
        if place >= end and (depth <= 0 or _kind_at(text, place) >= _BLANK):
            return _digits_end(text, place + 1) if text[uint64(place)] == _HASH else end
        depth += (text[uint64(place)] == _LEFT_ROUND) - (text[uint64(place)] == _RIGHT_ROUND)
    return end


@jitable(_nrt=False)
def _token(text: np.ndarray, start: int, odd_digits: bool, odd_signs: bool) -> tuple[int, int]:
    """The kind and the end of the token at `start`."""
    kind, following = _kind_at(text, start), _kind_at(text, start + 1)
    if kind == NUMBER or (text[uint64(start)] == _POINT and following == NUMBER):
        kind, end = NUMBER, _number_end(text, start)
        if text[uint64(end)] == _COMMA and not odd_digits:
            return STRAY, abs(_name_end(text, end, odd_signs))
        whole = _name_end(text, end, odd_signs) if odd_digits else end
    elif kind == NAME:
        end = _name_end(text, start, False)
        if end > 0 and _kind_at(text, end) < _BLANK:
            end = _coordinates_end(text, start, end)
        whole = _name_end(text, end, odd_signs) if odd_signs and end > 0 else end
    elif kind == MINUS and following == GREATER:
        return ARROW, start + 2
    elif LESS <= kind <= EQUAL and following == EQUAL:
        return kind, start + 2
    elif kind == EQUAL and LESS <= following <= GREATER:
        return following, start + 2
    else:
        return kind, start + 1
    return STRAY if whole < 0 else ODD_NAME if whole > end else kind, abs(whole)


@cached_njit(_nrt=False)
def _split(
    text: np.ndarray,
    odd_digits: bool,
    odd_signs: bool,
    starts: np.ndarray,
    ends: np.ndarray,
    kinds: np.ndarray,
    indents: np.ndarray,
) -> int:
    """Fill the arrays of `Tokens`, and count them."""
    count = position = origin = unbroken = 0  # no blank has come since the token `unbroken`
    while position < len(text):
        kind = _kind_at(text, position)
        if kind >= _BLANK:
            while kind == _COMMENT and text[uint64(position)] != _NEWLINE:
                position += 1
            if text[uint64(position)] == _NEWLINE:
                origin = position + 1
            position += 1
            continue
        kind, end = _token(text, position, odd_digits, odd_signs)
        last = uint64(max(count - 1, 0))
        previous = kinds[last] if count else HEADER
        if kind == COLON and previous <= NUMBER:
            label = unbroken if kinds[unbroken] <= NUMBER else count - 1  # `1st:` and `a-b:` too
            kinds[label], ends[label] = LABEL, ends[last]
            count = label + 1
        elif PLUS <= kind <= MINUS and PLUS <= previous <= MINUS:
            kinds[last], ends[last] = PLUS if kind == previous else MINUS, end
        else:
            token = uint64(count)
            starts[token], ends[token], kinds[token] = position, end, kind
            indents[token] = position - origin if origin >= 0 else -1
            if count and ends[last] < position:
                unbroken = count
            count += 1
        position, origin = end, -1
    return count
