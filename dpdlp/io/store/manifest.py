"""The attributes of a store's root group, which are written last and make it a store."""

import re
from dataclasses import asdict, dataclass, fields
from typing import Any

from dpdlp.files.group import METADATA, GroupFiles
from dpdlp.support.log import printable

HEADER_KEY = "dpdlp_problem"
VERSION = 2


@dataclass(frozen=True)
class Block:
    """The sizes of a block of consecutive rows."""

    rows: int
    nonzeros: int
    longest_row: int


@dataclass(frozen=True)
class Manifest:
    """Everything about a problem that is not an array."""

    columns: int
    maximize: bool
    relaxed: bool
    has_row_names: bool
    has_column_names: bool
    blocks: list[Block]
    edition: str = ""  # the subfolder that holds the arrays, which is all that version 2 adds

    def attributes(self) -> dict[str, Any]:
        content = {"version": VERSION if self.edition else 1, **asdict(self)}
        return {HEADER_KEY: {key: value for key, value in content.items() if value != ""}}


def read_manifest(files: GroupFiles) -> Manifest:
    """The checked manifest of a store that this release can read."""
    root = files.read_json(METADATA).get("attributes")
    if not isinstance(root, dict) or HEADER_KEY not in root:
        cause = f"it lacks the attribute {HEADER_KEY}: this is no problem, or a half-written one"
        raise files.fault(METADATA, cause)
    attributes = root[HEADER_KEY]

    def field(record: Any, key: str, kind: type) -> Any:
        if not isinstance(record, dict) or key not in record:
            raise files.fault(METADATA, f"the attribute {key} is missing")
        value = record[key]
        if type(value) is not kind or (isinstance(value, int) and value < 0):
            wanted = {int: "a whole number", bool: "true or false", list: "a list"}[kind]
            raise files.fault(METADATA, f"{key} must be {wanted}, not {printable(value):.40}")
        return value

    version = field(attributes, "version", int)
    if not 1 <= version <= VERSION:
        raise files.fault(
            METADATA,
            f"the store has format version {version}, and this dpdlp reads 1 to {VERSION}"
            + ("; it is newer, so upgrade dpdlp" if version > VERSION else ""),
        )
    edition = attributes.get("edition") if version > 1 else ""
    if version > 1 and not (isinstance(edition, str) and re.fullmatch(r"\w[\w-]*", edition)):
        raise files.fault(METADATA, f"edition must name a subfolder, not {printable(edition):.40}")
    flags = ("maximize", "relaxed", "has_row_names", "has_column_names")
    return Manifest(
        columns=field(attributes, "columns", int),
        blocks=[
            Block(*(field(block, size.name, int) for size in fields(Block)))
            for block in field(attributes, "blocks", list)
        ],
        edition=edition,
        **{flag: field(attributes, flag, bool) for flag in flags},
    )
