"""The terms, rows and bounds of an LP file, gathered into a problem."""

import unicodedata
from collections import defaultdict

import numpy as np
import scipy.sparse as sp

from dpdlp.io.lp.tokens import ODD_NAME, Tokens
from dpdlp.io.mps.decimals import put_digits
from dpdlp.io.mps.name_table import NameTable
from dpdlp.io.mps.notices import Notices
from dpdlp.problem import Problem
from dpdlp.problem.names import Names
from dpdlp.support.jit import cached_njit

# Saved solutions call unnamed rows by the names that HiGHS gives them.
_UNNAMED = np.array(list(b"HiGHS_R"), np.uint8)


class Parts:
    """Columns are numbered as they first appear, in whichever section."""

    def __init__(self, notices: Notices) -> None:
        self.notices = notices
        self.writer: str | None = None
        self.columns = NameTable()
        self.rows = 0
        self._entries = 0
        self._row_names = bytearray()
        self._arrays: defaultdict[str, list[np.ndarray]] = defaultdict(list)

    def add(self, **arrays: np.ndarray) -> None:
        for name, array in arrays.items():
            self._arrays[name].append(array.copy())

    def _take(self, name: str, dtype: type = np.float64) -> np.ndarray:
        return np.concatenate([np.empty(0, dtype), *self._arrays.pop(name, [])])

    def columns_of(self, tokens: Tokens, variables: np.ndarray) -> np.ndarray:
        message = f"{{}} is read as one name, since the file begins as {self.writer}'s do"
        self.notices.warn_at(tokens, variables[tokens.kinds[variables] == ODD_NAME], message)
        columns = self.columns.add(*tokens.spans(variables))
        return columns.astype(sp.get_index_dtype(maxval=len(self.columns)))

    def begin_rows(self, tokens: Tokens, labels: np.ndarray) -> None:
        text, ends = np.empty(len(tokens.text) + 32 * len(labels), np.uint8), np.empty_like(labels)
        used = _name_rows(*tokens.spans(labels), labels, self.rows, text, ends)
        self.add(name_ends=len(self._row_names) + ends)
        self._row_names += text[:used].data
        self.rows += len(labels)

    def add_entries(self, columns: np.ndarray, values: np.ndarray, row_ends: np.ndarray) -> None:
        self.add(columns=columns, values=values, row_ends=self._entries + row_ends)
        self._entries += len(columns)

    def problem(self, offset: float, maximize: bool) -> Problem:
        count, names = len(self.columns), self.columns.release()
        offsets = np.append(0, self._take("name_ends", np.int64))
        row_names = Names(np.frombuffer(self._row_names, np.uint8), offsets)
        self._warn_of_slips(names)
        binary = self._take("binary", np.int32)
        relaxed = bool(len(binary) or len(self._take("general", np.int32)))
        if relaxed:
            self.notices.warn("integrality is dropped: integer variables are read as continuous")
        problem = Problem(
            np.bincount(self._take("cost_columns", np.int32), self._take("costs"), count),
            self._matrix(count, row_names),
            _or_default(self._take("row_lower"), -np.inf),
            _or_default(self._take("row_upper"), np.inf),
            *self._bounds(names, binary),
            offset=offset,
            maximize=maximize,
            row_names=row_names,
            column_names=names,
        )
        problem.relaxed = relaxed
        return problem

    def _matrix(self, columns: int, row_names: Names) -> sp.csr_array:
        index_type = sp.get_index_dtype(maxval=max(self.rows, columns, self._entries))
        starts = np.append(0, self._take("row_ends", np.int64)).astype(index_type)
        lengths = np.diff(starts)
        arrays = self._take("values"), self._take("columns", index_type), starts
        matrix = sp.csr_array(arrays, (self.rows, columns))
        matrix.sum_duplicates()
        message = "a variable comes twice in a constraint, and its coefficients are added"
        self.notices.warn_of_names(row_names, np.diff(matrix.indptr) < lengths, message)
        matrix.eliminate_zeros()
        return matrix

    def _bounds(self, names: Names, binary: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        bounded = self._take("bounded", np.int32)
        lower, upper = sides = np.full((2, len(names)), np.nan)
        replaced = np.zeros(len(names), bool)
        for side, values in zip(sides, (self._take("lower"), self._take("upper")), strict=True):
            columns, values = bounded[~np.isnan(values)], values[~np.isnan(values)]
            side[columns] = values
            replaced[columns[np.isfinite(values) & (side[columns] != values)]] = True
        message = "a bound is given twice, and the later one holds"
        self.notices.warn_of_names(names, replaced, message)
        if self.writer == "OR-Tools":
            message = "a lower bound that OR-Tools left out is read as 0, where it means -inf"
            self.notices.warn_of_names(names, np.isnan(lower) & ~np.isnan(upper), message)
        message = "a negative upper bound with no lower bound leaves the lower bound at 0"
        self.notices.warn_of_names(names, np.isnan(lower) & (upper < 0), message)
        lower, upper = _or_default(lower, 0), _or_default(upper, np.inf)
        is_binary = np.bincount(binary, minlength=len(names)) > 0
        upper[is_binary & (upper == np.inf)] = 1
        message = "a binary variable keeps the bounds that it was given, which go outside [0, 1]"
        self.notices.warn_of_names(names, is_binary & ((lower < 0) | (upper > 1)), message)
        return lower, upper

    def _warn_of_slips(self, names: Names) -> None:
        """Any new word is a new variable, so a slip of the pen gives no error."""
        text, starts = names.text, names.offsets[:-1]
        opened = (text == ord("(")).view(np.int8) - (text == ord(")"))
        is_odd = np.add.reduceat(opened, starts, dtype=np.int8) != 0
        is_odd |= np.isin(text[starts], list(b",;"))
        is_odd |= np.isin(text[names.offsets[1:] - 1], list(b",;"))
        is_wide = np.maximum.reduceat(text, starts) > 127
        is_twin, looks = np.zeros(len(names), bool), set()
        for column, name in zip(np.flatnonzero(is_wide), names.select(is_wide), strict=True):
            is_odd[column] |= unicodedata.category(name[0]) == "Pd"  # a dash
            visible = name if name.isprintable() else "".join(filter(str.isprintable, name))
            look = unicodedata.normalize("NFC", visible)
            is_twin[column] = look in looks or visible != name
            looks.add(look)
        message = "punctuation is read as a part of a variable's name"
        self.notices.warn_of_names(names, is_odd, message)
        message = "an invisible letter or another Unicode form makes a variable of its own"
        self.notices.warn_of_names(names, is_twin, message)


@cached_njit()
def _name_rows(
    text: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    labels: np.ndarray,
    first_row: int,
    names: np.ndarray,
    name_ends: np.ndarray,
) -> int:
    """Write each row's label into `names`, or its number if it has none, and count the bytes."""
    used = 0
    for row in range(len(labels)):
        has_label = labels[row] >= 0
        for place in range(ends[row] - starts[row] if has_label else len(_UNNAMED)):
            names[used] = text[starts[row] + place] if has_label else _UNNAMED[place]
            used += 1
        if not has_label:
            used = put_digits(names, used, first_row + row, np.int64(0))
        name_ends[row] = used
    return used


def _or_default(bounds: np.ndarray, default: float) -> np.ndarray:
    return np.where(np.isnan(bounds), default, bounds)
