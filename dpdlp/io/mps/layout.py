"""Where words are not simply what lies between blanks: fixed form, and comments in a line."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dpdlp.io.mps.lines import Lines
from dpdlp.io.mps.name_table import NameTable

# The fields of fixed form, counted from 0: a type, a name, two pairs of a name and a value, and
# the sequence number of a punched card. A value may be wider than its field.
_FIELD_STARTS = np.array([0, 4, 14, 24, 39, 49, 72])
_FIELD_ENDS = np.array([3, 12, 22, 71, 47, 71, 80])
_IS_NAME = np.array([False, True, True, False, True, False, False])
_FIRST_PAIR, _SEQUENCE_NUMBER = 2, 6
_DOLLAR, _STAR = b"$*"


def fixed_readings(lines: Lines, blank_repeats_name: bool) -> Iterator[Lines]:
    """`lines` as fixed form reads them, where that differs from free form.

    Writers count a field's width in bytes or in letters, so text beyond ASCII has two readings.
    With `blank_repeats_name`, a line that has no first name gets an empty word for it.
    """
    rulers = [np.arange(len(lines.text) + 1)]
    if not lines.text.isascii():
        rulers.append(np.concatenate(([0], np.cumsum(lines.letters & 0xC0 != 0x80))))
    for ruler in rulers:
        if (reading := _read_as_fixed(lines, ruler, blank_repeats_name)) is not None:
            yield reading


def _read_as_fixed(lines: Lines, ruler: np.ndarray, blank_repeats_name: bool) -> Lines | None:
    line, place = _each_word(lines)
    letters, starts, ends = lines.spans(lines.first[line] + place)
    margin = ruler[lines.origins][line]
    field = np.searchsorted(_FIELD_STARTS, ruler[starts] - margin, side="right") - 1
    opens_comment = (letters[starts] == _DOLLAR) & (field >= _FIRST_PAIR)
    opens_comment &= _IS_NAME[field] & (ruler[starts] - margin == _FIELD_STARTS[field])
    in_comment = place >= _first_place(lines, line, place, opens_comment)[line]

    # A line with a word outside the fields stays as free form reads it.
    strays = (ruler[ends] - margin > _FIELD_ENDS[field]) & ~in_comment
    fits = (np.bincount(line[strays], minlength=len(lines)) == 0)[line]
    joins = fits & (place > 0) & _IS_NAME[field] & (field == np.roll(field, 1))
    numbering = fits & (place > 0) & (field == _SEQUENCE_NUMBER)
    unnamed = fits & (place == 0) & (field == _FIRST_PAIR) & blank_repeats_name
    if not (joins | numbering | unnamed).any():
        return None

    heads = np.flatnonzero(~joins)
    ends = ends[np.append(heads[1:], len(ends)) - 1]
    kept = ~numbering[heads]
    heads, ends = heads[kept], ends[kept]
    starts, line = starts[heads], line[heads]
    gaps = np.flatnonzero(unnamed[heads])
    counts = np.bincount(np.append(line, line[gaps]), minlength=len(lines))
    return replace(
        lines,
        starts=np.insert(starts, gaps, starts[gaps]),
        ends=np.insert(ends, gaps, starts[gaps]),
        first=np.cumsum(counts) - counts,
        counts=counts,
    )


def without_comments(lines: Lines, known: NameTable) -> Lines:
    """`lines` without indented `*` comments, and without all from a word that begins with `$`.

    Names may begin with either sign. So a `$` opens a comment only from the third word on, and
    not in one of the `known` names. A `*word` opens one unless a known name follows it.
    """
    if b"*" in lines.text:
        letters, starts, ends = lines.spans(lines.first)
        starred = letters[starts] == _STAR
        named = np.flatnonzero(starred & (ends - starts > 1) & (lines.counts > 1))
        starred[named] = known.find(*lines.spans(lines.first[named] + 1)) < 0
        lines = lines[~starred]
    if b"$" in lines.text:
        line, place = _each_word(lines)
        words = lines.first[line] + place
        opens = (lines.letters[lines.starts[words]] == _DOLLAR) & (place >= 2)
        opens[opens] = known.find(*lines.spans(words[opens])) < 0
        lines = replace(lines, counts=_first_place(lines, line, place, opens))
    return lines


def _each_word(lines: Lines) -> tuple[np.ndarray, np.ndarray]:
    """The line of each word, and its place in that line."""
    line = np.repeat(np.arange(len(lines)), lines.counts)
    return line, np.arange(len(line)) - (np.cumsum(lines.counts) - lines.counts)[line]


def _first_place(
    lines: Lines, line: np.ndarray, place: np.ndarray, marked: np.ndarray
) -> np.ndarray:
    """The place of each line's first marked word, or the line's length if it has none."""
    places = lines.counts.copy()
    np.minimum.at(places, line[marked], place[marked])
    return places
