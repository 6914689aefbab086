"""What the models share: checking their arguments, and delivering a problem or a store."""

import numbers
import os

from dpdlp.errors import InputError
from dpdlp.files.folder import AnyPath
from dpdlp.files.remote import StorageOptions, using_storage
from dpdlp.io.store import write_store
from dpdlp.problem import Problem
from dpdlp.problem.source import Source, load


def whole_number(name: str, value: object, least: int) -> int:
    """`value` as an int, so that 1e6 serves as a size, or an `InputError`."""
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not float(value).is_integer()
        or float(value) < least
    ):
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)  # type: ignore[call-overload]


def deliver(
    source: Source, store: AnyPath | None, storage_options: StorageOptions = None
) -> Problem | str:
    """The problem in memory or, given `store`, the path of the store written there."""
    if store is None:
        return load(source)
    with using_storage(storage_options):
        write_store(source, store)
    return os.fspath(store)
