"""One pass over an LP file: finds its sections and hands their tokens on."""

import os
import re
from contextlib import closing

import numpy as np

from dpdlp.errors import InputError
from dpdlp.files.folder import AnyPath
from dpdlp.files.text import CHUNK_BYTES, read_chunks
from dpdlp.io.lp import grammar
from dpdlp.io.lp.headers import (
    LISTS,
    OBJECTIVES,
    REFUSED,
    Header,
    is_name,
    possible_headers,
    writer_of,
)
from dpdlp.io.lp.parts import Parts
from dpdlp.io.lp.tokens import HEADER, LOOKAHEAD, NUMBER, Tokens
from dpdlp.io.mps.lines import LineError
from dpdlp.io.mps.notices import Notices
from dpdlp.problem import Problem
from dpdlp.support.log import printable

# Some writers put a whole constraint on one line.
MAX_LINE_BYTES = 256 << 20
# The last tokens of a chunk wait for the next, since what follows may change their meaning.
_HELD_BACK = 2 * LOOKAHEAD
_GRAMMARS = dict.fromkeys(OBJECTIVES, grammar.read_objective) | {
    "constraints": grammar.read_constraints,
    "bounds": grammar.read_bounds,
}
_OUT_OF_PLACE = {
    "": "expected Minimize or Maximize, but found {}; a comment begins with \\",
    "end": "expected nothing after End, but found {}",
    "semi": "semi-continuous variables ({}) are not supported",
}
_CUT_OFF = "End is missing, so the file may be cut off"
_GLPK_CONSTANT = re.compile(rb"\\\* constant term = (\S+) \*\\")
_SEVERAL_OBJECTIVES = re.compile(rb"[ \t]+multi-objectives?\s", re.IGNORECASE)


def read_lp(path: AnyPath, *, chunk_bytes: int = CHUNK_BYTES) -> Problem:
    """The problem in an LP file, which may be compressed, remote or in any encoding."""
    label = printable(os.fspath(path))
    reader = _Reader(Notices(label))
    with closing(read_chunks(path, chunk_bytes, max_line_bytes=MAX_LINE_BYTES)) as chunks:
        try:
            for chunk in chunks:
                reader.feed(chunk)
            reader.finish()
        except LineError as error:
            raise InputError(f"{label}, line {error.line_number}: {error}") from None
    if not reader.parts.rows and not len(reader.parts.columns):
        raise InputError(f"{label} is empty: it has no variable and no constraint")
    try:
        return reader.parts.problem(reader.cursor.offset, reader.sense == "maximize")
    except InputError as error:
        raise InputError(f"{label}: repeated terms add up to too much: {error}") from None


class _Reader:
    def __init__(self, notices: Notices) -> None:
        self.parts = Parts(notices)
        self.cursor = grammar.new_cursor()
        self.header = Header("", 0, 0, 0)
        self.sense: str | None = None
        self.unread = b""
        self.held_bytes = self.lines_before = 0
        self.begins_line = True

    def feed(self, chunk: bytes) -> None:
        self.unread += chunk
        if not self.header.section:
            self.parts.writer = writer_of(self.unread)
        if self.parts.writer == "GLPK" and (constant := _GLPK_CONSTANT.search(chunk)):
            self.parts.notices.warn(
                f"the objective's constant {printable(constant[1][:30].decode(errors='replace'))} "
                "is left out, since GLPK wrote it as a comment"
            )
        if len(self.unread) < 2 * self.held_bytes:  # or a long comment is split again and again
            return
        tokens = self._split()
        if first := self._read(tokens, len(tokens) - _HELD_BACK):
            start, indent = tokens.starts[first], tokens.indents[first]
            self.unread, self.begins_line = b" " * indent + tokens.text[start:], indent >= 0
            self.lines_before = tokens.line_number(first) - 1
        self.held_bytes = len(self.unread)

    def finish(self) -> None:
        self.unread = self.unread or b"\n"
        tokens = self._split()
        try:
            self._read(tokens, len(tokens))
        except LineError as error:
            is_last = error.line_number >= tokens.line_number(last := len(tokens) - 1)
            if is_last and self._awaits_end and tokens.word(last).lower() != "end":
                error.args = (f"{error}; {_CUT_OFF}",)
            raise
        if self._awaits_end:
            raise LineError(tokens, len(tokens), f"found the end of file; {_CUT_OFF}")

    @property
    def _awaits_end(self) -> bool:
        return self.header.section not in ("", "end")

    def _split(self) -> Tokens:
        tokens = Tokens.split(self.unread, self.lines_before, self.parts.writer)
        if not self.begins_line:
            tokens.indents[0] = -1
        return tokens

    def _read(self, tokens: Tokens, stop: int) -> int:
        """Read about as far as the token `stop`, and return the first that is left."""
        self.cursor.at = 0
        for header in possible_headers(tokens):
            if is_name(header, tokens, self.header, self.parts.writer, self.parts.columns):
                continue
            tokens.kinds[header.first] = HEADER
            if header.first >= stop:
                break
            self._read_section(tokens, header.first)
            self._open(tokens, header)
        self._read_section(tokens, stop)
        return int(self.cursor.at)

    def _open(self, tokens: Tokens, header: Header) -> None:
        section, phase = self.header.section, self.cursor.phase
        if section == "end":
            raise tokens.error(header.first, _OUT_OF_PLACE[section])
        if phase == grammar.IN_BRACKETS or (section == "constraints" and phase != grammar.OUTSIDE):
            raise tokens.error(header.first, "{} opens a section, but the last is unfinished")
        if header.section in REFUSED:
            raise tokens.error(header.first, f"{header.section} ({{}}) are not supported")
        is_column = self.parts.columns.position(tokens.word(header.first)) >= 0
        if is_column and section in LISTS and header.section != "end":
            message = "{} is read as opening a section, though a variable has that name"
            self.parts.notices.warn_at(tokens, np.array([header.first]), message)
        if header.section in OBJECTIVES:
            if self.sense or _SEVERAL_OBJECTIVES.match(tokens.text, tokens.ends[header.first]):
                raise tokens.error(header.first, "multiple objectives ({}) are not supported")
            self.sense = header.section
        self.header, self.cursor.at, self.cursor.phase = header, header.after, grammar.OUTSIDE

    def _read_section(self, tokens: Tokens, stop: int) -> None:
        section, start = self.header.section, self.cursor.at
        if start >= stop:
            return
        if section in _GRAMMARS:
            self._parse(tokens, stop)
        elif section in LISTS:
            words = np.arange(start, stop)
            tokens.require(tokens.kinds[words] < NUMBER, words, "expected a variable, but found {}")
            self.parts.add(**{section: self.parts.columns_of(tokens, words)})
            self.cursor.at = stop
        else:
            raise tokens.error(start, _OUT_OF_PLACE[section])

    def _parse(self, tokens: Tokens, stop: int) -> None:
        section, cursor, parts = self.header.section, self.cursor, self.parts
        room = stop - cursor.at + LOOKAHEAD
        outputs = (np.empty(room, dtype) for dtype in "qdqqdd")
        arrays = grammar.Arrays(tokens.kinds, tokens.indents, tokens.values, *outputs)
        cursor.terms = cursor.labels = cursor.limits = 0
        try:
            _GRAMMARS[section](cursor, stop, arrays)
        except grammar.GrammarError as fault:
            message = tokens.refusal(cursor.at, section) or str(fault)
            raise tokens.error(cursor.at, message) from None
        columns = parts.columns_of(tokens, arrays.variables[: cursor.terms])
        coefficients = arrays.coefficients[: cursor.terms]
        lower, upper = arrays.lower[: cursor.limits], arrays.upper[: cursor.limits]
        if section == "constraints":
            parts.begin_rows(tokens, arrays.labels[: cursor.labels])
            parts.add_entries(columns, coefficients, arrays.row_ends[: cursor.limits])
            parts.add(row_lower=lower, row_upper=upper)
        elif section == "bounds":
            parts.add(bounded=columns, lower=lower, upper=upper)
        else:
            parts.add(cost_columns=columns, costs=coefficients)
