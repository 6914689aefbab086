"""The comments before ROWS in which a writer says what MPS itself cannot."""

import json
import re

from dpdlp.problem.names import Names

_PULP_SENSE = re.compile(rb"^\*[ \t]*SENSE:[ \t]*(MAX|MIN)", re.MULTILINE | re.IGNORECASE)
_GLPK_FORMAT = re.compile(rb"^\* Non-zeros: +\d+\n\* Format: +(Free|Fixed) MPS", re.MULTILINE)
_TRUE_NAME = re.compile(rb'^\* dpdlp: (row|column) (\S+) is (".*")[ \t]*$', re.MULTILINE)


def true_name_comment(axis: str, stand_in: str, name: str) -> bytes:
    """The line that records which name `stand_in` replaces."""
    return f"* dpdlp: {axis} {stand_in} is {json.dumps(name)}\n".encode()


class HeaderComments:
    """PuLP's objective sense, GLPK's signature, and the names that our writer had to replace."""

    def __init__(self) -> None:
        self.maximize = False
        self.written_by_glpk = False
        self._true_names: dict[str, dict[str, str]] = {"row": {}, "column": {}}

    def read(self, text: bytes) -> None:
        if sense := _PULP_SENSE.search(text):
            self.maximize = sense[1].upper() == b"MAX"
        self.written_by_glpk |= _GLPK_FORMAT.search(text) is not None
        for axis, stand_in, name in _TRUE_NAME.findall(text):
            try:
                self._true_names[axis.decode()][stand_in.decode()] = json.loads(name)
            except ValueError:
                continue  # an edited comment is only a comment

    def restore(self, axis: str, names: Names) -> Names:
        """`names` with each stand-in turned back into the name that it replaced."""
        true_names = self._true_names[axis]
        return Names.pack(true_names.get(name, name) for name in names) if true_names else names
