"""One pass over an MPS file: finds its sections and hands their lines on."""

import os
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from contextvars import copy_context
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain

import numpy as np

from dpdlp.errors import InputError
from dpdlp.files.folder import AnyPath
from dpdlp.files.text import CHUNK_BYTES, read_chunks
from dpdlp.io.mps.bounds import Bounds
from dpdlp.io.mps.columns import Columns, Sink
from dpdlp.io.mps.comments import HeaderComments
from dpdlp.io.mps.layout import fixed_readings, without_comments
from dpdlp.io.mps.lines import FinalLineError, LineError, Lines, quote
from dpdlp.io.mps.notices import Notices
from dpdlp.io.mps.rows import Rows
from dpdlp.io.mps.sections import MAXIMIZES, ROW_SECTIONS, SECTIONS, SYNONYMS, UNSUPPORTED, refusal
from dpdlp.problem.in_memory import mark_infinite
from dpdlp.problem.names import Names
from dpdlp.support.log import printable
from dpdlp.support.process import release_free_memory

# Arrays that grow leave holes in the heap: 30 MB of them for a million rows and columns.
_CHUNKS_PER_RELEASE = 64
_CUT_OFF = "ENDATA is missing, so the file may be cut off"


@dataclass
class Outline:
    """All of a problem but its matrix. Bounds of 1e20 or more are already infinite."""

    c: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    offset: float
    maximize: bool
    relaxed: bool
    row_names: Names
    column_names: Names


def stream_mps(path: AnyPath, sink: Sink, *, chunk_bytes: int = CHUNK_BYTES) -> Outline:
    """Read an MPS file, passing its matrix to `sink(rows, columns, values)` a chunk at a time.

    Over all calls, columns never fall, no entry is zero or infinite, and no (row, column) comes
    twice. The sink may keep the arrays. Memory grows with rows and columns, not with entries.
    """
    label = printable(os.fspath(path))
    reader = _Reader(label, sink)
    with closing(_split_ahead(path, chunk_bytes)) as chunks:
        try:
            for count, lines in enumerate(chunks, 1):
                reader.read(lines)
                if count % _CHUNKS_PER_RELEASE == 0:
                    release_free_memory()
            return reader.finish()
        except LineError as error:
            message = refusal(error.words[0], error.words[-1]) or str(error)
            if "\N{NO-BREAK SPACE}" in "".join(error.words):
                message += "; a no-break space (\\xa0) does not separate words"
            is_last = error.line_number == reader.lines_read and next(chunks, None) is None
            if is_last and not reader.ended and reader.section:
                message += f"; {_CUT_OFF}"
            raise InputError(f"{label}, line {error.line_number}: {message}") from None


def _split_ahead(path: AnyPath, chunk_bytes: int) -> Generator[Lines, None, None]:
    """The file's chunks, each read, decompressed and split while the one before is in use."""

    def split_next(lines_before: int) -> Lines | None:
        text = next(chunks, None)
        return None if text is None else Lines.split(text, lines_before)

    with closing(read_chunks(path, chunk_bytes)) as chunks, ThreadPoolExecutor(1) as thread:
        lines = split_next(0)
        while lines is not None:
            following = thread.submit(copy_context().run, split_next, lines.lines_after)
            yield lines
            lines = following.result()


class _Reader:
    def __init__(self, label: str, sink: Sink) -> None:
        self.label = label
        self.notices = Notices(label)
        self.comments = HeaderComments()
        self.rows = Rows(self.notices)
        self.columns = Columns(self.rows, sink)
        self.section = ""
        self.seen: set[str] = set()
        self.lines_read = 0
        self.fixed_form = False
        self.maximize: bool | None = None

    @cached_property
    def bounds(self) -> Bounds:
        return Bounds(self.columns, self.notices)

    @property
    def ended(self) -> bool:
        return "ENDATA" in self.seen

    def read(self, lines: Lines) -> None:
        self.lines_read = lines.lines_after
        if "ROWS" not in self.seen:
            self.comments.read(lines.text)
        done = 0
        for header in self._headers(lines):
            self._read_data(lines[done:header])
            self._open_section(lines, lines.first[header], lines.counts[header])
            done = header + 1
        self._read_data(lines[done:])

    def _headers(self, lines: Lines) -> Iterator[int]:
        """The lines that open a section, found as the sections before them are opened.

        Data need not be indented, and a name may be a keyword. So from ROWS on, a header is a
        keyword alone on its line, or one in the first column with a single word after it.
        """

        def is_keyword(line: int) -> bool:
            return lines.word(lines.first[line]).upper() in SECTIONS

        line = 0
        while line < len(lines) and "ROWS" not in self.seen:
            if is_keyword(line):
                yield line
            line += 1
        short = line + np.flatnonzero(lines.counts[line:] <= 2)
        _, starts, ends = lines.spans(lines.first[short])
        alone = lines.counts[short] == 1
        likely = short[(ends - starts > 2) & (alone | (starts == lines.origins[short]))]
        yield from filter(is_keyword, likely.tolist())

    def _open_section(self, lines: Lines, word: int, count: int) -> None:
        section = lines.word(word).upper()
        section = SYNONYMS.get(section, section)
        if self.ended and section not in UNSUPPORTED:
            self.section = "ENDATA"
            return
        if section in ("COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA"):
            self._require_rows(lines, word)
        too_late = {"COLUMNS", "RHS", "RANGES", "BOUNDS"} & self.seen
        if (too_late and section in {"OBJNAME", *ROW_SECTIONS}) or (
            section == "COLUMNS" and "BOUNDS" in self.seen
        ):
            raise LineError(lines, word, f"{section} must come before {min(too_late - {section})}")
        self.section = section
        self.seen.add(section)
        if count > 1 and section in ("OBJSENSE", "OBJNAME"):
            self._read_setting(lines, word + 1)

    def _require_rows(self, lines: Lines, word: int) -> None:
        if "ROWS" not in self.seen:
            raise lines.error(word, "ROWS must come before {}")
        name = self.rows.objective_name
        if name is not None and not self.rows.is_free(name):
            raise LineError(lines, word, f"OBJNAME names {quote(name)}, which is not an N row")

    def _read_setting(self, lines: Lines, word: int) -> None:
        if self.section == "OBJNAME":
            rest = lines.text[lines.starts[word] : lines.text.find(b"\n", lines.starts[word])]
            self.rows.objective_name = rest.strip().decode()
        elif (sense := lines.word(word).upper()) in MAXIMIZES:
            self.maximize = MAXIMIZES[sense]
        else:
            raise lines.error(word, "OBJSENSE is MAX or MIN, not {}")

    def _read_data(self, lines: Lines) -> None:
        section = self.section
        if not len(lines):
            return
        if section in ROW_SECTIONS:
            self._read_in_either_form(lines, partial(self.rows.declare, lazy=section != "ROWS"))
        elif section == "COLUMNS":
            self._read_in_either_form(lines, self.columns.read)
        elif section in ("RHS", "RANGES"):
            self._read_in_either_form(lines, partial(self.rows.assign, section))
        elif section == "BOUNDS":
            self._read_in_either_form(lines, self.bounds.read)
        else:
            self._read_other(without_comments(lines, self.rows.table))

    def _read_other(self, lines: Lines) -> None:
        if self.section == "ENDATA":
            self.notices.warn_at(lines, lines.first, "text after ENDATA is ignored, from {} on")
            return
        for word, count in zip(lines.first, lines.counts, strict=True):
            if message := refusal(self.section):
                raise LineError(lines, word, message)
            if self.section in ("OBJSENSE", "OBJNAME"):
                self._read_setting(lines, word)
            elif self.section == "NAME" and count == 1 and lines.word(word).upper() in MAXIMIZES:
                self.maximize = MAXIMIZES[lines.word(word).upper()]
            elif self.section != "REFROW":
                raise LineError(
                    lines,
                    word,
                    f"expected a section of an MPS file, such as NAME or ROWS, but found "
                    f"{lines.quoted_line(word)}; a comment begins with *, and "
                    "the name of a file in the LP format ends in .lp",
                )

    def _read_in_either_form(self, lines: Lines, read: Callable[[Lines], None]) -> None:
        """Try the form that last worked, then the other. If both fail, blame the later line."""
        known = self.columns.table if self.section == "BOUNDS" else self.rows.table
        fixed = fixed_readings(lines, blank_repeats_name=self.section == "COLUMNS")
        errors = []
        for reading in chain(fixed, [lines]) if self.fixed_form else chain([lines], fixed):
            try:
                read(without_comments(reading, known))
            except FinalLineError:
                raise
            except LineError as error:
                errors.append(error)
            else:
                self.fixed_form |= reading is not lines
                return
        found = max(errors, key=lambda error: error.line_number)
        # Each check covers all the lines, so a later check may object to an earlier one.
        self._read_data(lines[: int(np.searchsorted(lines.origins, found.offset, "right")) - 1])
        raise found

    def finish(self) -> Outline:
        if not self.seen:
            raise InputError(f"{self.label} is empty, or holds only comments")
        if not self.ended:
            raise InputError(f"{self.label}, line {self.lines_read}: {_CUT_OFF}")
        if self.maximize is None and self.comments.maximize:
            self.notices.warn("maximizing, as the comment *SENSE:Maximize says; HiGHS ignores it")
        column_names = self.comments.restore("column", self.columns.take_names())
        row_names = self.comments.restore("row", self.rows.take_names())
        row_lower, row_upper, constant = self.rows.finish()
        if constant and self.comments.written_by_glpk:
            self.notices.warn(
                f"the header is GLPK's, so the objective row's RHS is read as the constant "
                f"{constant:g}; other solvers negate it"
            )
        relaxed = self.bounds.has_integer_type or bool(self.columns.integer.any())
        if relaxed:
            self.notices.warn("integrality is dropped: integer variables are read as continuous")
        lower, upper = self.bounds.finish()
        return Outline(
            c=self.columns.costs,
            row_lower=mark_infinite(row_lower),
            row_upper=mark_infinite(row_upper),
            lower=mark_infinite(lower),
            upper=mark_infinite(upper),
            offset=constant if self.comments.written_by_glpk else 0.0 - constant,
            maximize=self.comments.maximize if self.maximize is None else self.maximize,
            relaxed=relaxed,
            row_names=row_names,
            column_names=column_names,
        )
