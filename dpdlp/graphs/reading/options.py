"""What the user has said about how to read a graph."""

import numbers
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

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
    def has_ends(self) -> bool:
        return self.source is not None and self.target is not None

    @property
    def column_names(self) -> list[str]:
        return [name for name in (self.source, self.target, self.weight) if isinstance(name, str)]

    @property
    def marks(self) -> tuple[str, ...]:
        """What may begin a comment."""
        return COMMENT_MARKS if self.comments is None else self.comments

    @property
    def remark(self) -> str:
        """The pattern of a closing comment's start. Unless the user names it, it is " # "."""
        marks = "|".join(map(re.escape, self.marks)) or "(?!)"
        return r"\s+#\s" if self.comments is None else rf"(?<![,;|\s])\s+(?:{marks})"


def checked_options(**given: Any) -> ReadOptions:
    def require(name: str, is_valid: bool, wanted: str) -> None:
        if given.get(name) is not None and not is_valid:
            raise InputError(f"{name} must be {wanted}, not {given[name]!r}")

    given = {k: bool(own) if isinstance(own, np.bool_) else own for k, own in given.items()}
    for name in ("source", "target"):
        is_column = isinstance(given.get(name), str | numbers.Integral | tuple)
        require(name, is_column and not isinstance(given[name], bool), "a name or a position")
    for name in ("header", "undirected"):  # pandas' header=0 would mean the opposite
        require(name, isinstance(given.get(name), bool), "True or False")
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
