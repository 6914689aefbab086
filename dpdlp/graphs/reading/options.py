"""What the user has said about how to read a graph."""

import numbers
from dataclasses import dataclass
from typing import Any

from dpdlp.errors import InputError

COMMENT_MARKS = ("#", "%", "//")


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `pagerank_from_edges`. None leaves a matter to the reader."""

    source: str | int | None = None
    target: str | int | None = None
    weight: str | int | bool | None = None
    header: bool | None = None
    separator: str | None = None
    comments: tuple[str, ...] | None = None
    undirected: bool = False
    lists_nodes: bool = False  # each row is a node and a weight, as in a personalisation

    @property
    def column_names(self) -> list[str]:
        return [name for name in (self.source, self.target, self.weight) if isinstance(name, str)]


def checked_options(**given: Any) -> ReadOptions:
    def require(name: str, is_valid: bool, wanted: str) -> None:
        if given.get(name) is not None and not is_valid:
            raise InputError(f"{name} must be {wanted}, not {given[name]!r}")

    for name in ("source", "target"):
        is_column = isinstance(given.get(name), str | numbers.Integral | tuple)
        require(name, is_column and not isinstance(given[name], bool), "a name or a position")
    for name in ("header", "undirected"):  # pandas' header=0 would mean the opposite
        require(name, repr(given.get(name)) in ("True", "False"), "True or False")
    separator, marks = given.get("separator"), given.get("comments")
    is_text = isinstance(separator, str) and separator != ""
    require("separator", is_text and not set(str(separator)) & set('\0\r\n"'), "text such as ','")
    given["separator"] = {"\\t": "\t", "tab": "\t", "\\s+": " "}.get(str(separator), separator)
    if isinstance(marks, str | bool):
        marks = COMMENT_MARKS if marks is True else [marks or ""]
    are_marks = isinstance(marks, list | tuple) and all(isinstance(mark, str) for mark in marks)
    require("comments", are_marks, "text such as '#', a list of such, or False")
    given["comments"] = None if marks is None else tuple(filter(None, marks))
    if given.get("weight") is False:
        given["weight"] = None
    return ReadOptions(**given)
