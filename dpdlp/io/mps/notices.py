"""Warnings about a file, where it can be read in more than one way."""

import numpy as np

from dpdlp.io.mps.lines import Words, quote
from dpdlp.io.mps.name_table import NameTable
from dpdlp.problem.names import Names
from dpdlp.support.log import logger


class Notices:
    """Logs each kind of warning once, for its first occurrence."""

    def __init__(self, label: str) -> None:
        self.label = label
        self._given: set[str] = set()
        self._set_names: dict[str, NameTable] = {}

    def warn(self, message: str) -> None:
        logger.warning("%s: %s", self.label, message)

    def warn_at(self, lines: Words, words: np.ndarray, message: str) -> None:
        """Warn of the first of `words`, if there is one. `{}` in `message` stands for it."""
        if len(words) and message not in self._given:
            self._given.add(message)
            number, word = lines.line_number(words[0]), lines.quoted(words[0])
            logger.warning("%s, line %d: %s", self.label, number, message.format(word))

    def warn_of_names(self, names: Names, chosen: np.ndarray, message: str) -> None:
        """Warn of the rows or columns in the mask `chosen`, if there are any, naming the first."""
        if count := np.count_nonzero(chosen):
            others = f" and {count - 1:,} more" if count > 1 else ""
            self.warn(f"{message}: {quote(names[chosen.argmax()])}{others}")

    def warn_of_sets(self, section: str, lines: Words, words: np.ndarray) -> None:
        """Warn if the set names `words` bring a second set into `section`."""
        table = self._set_names.setdefault(section, NameTable())
        if len(table) < 2:
            later = words[table.add(*lines.spans(words)) > 0]
            self.warn_at(lines, later, f"{section} has a second set, {{}}; all sets are applied")
