"""The options of `solve`, checked in one place."""

import difflib
import math
import numbers
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from dpdlp.errors import InputError
from dpdlp.files.remote import checked_storage
from dpdlp.result import Progress

METHODS = ("auto", "hpr", "hpr-exact", "halpern", "epr", "pdlp", "cupdlp", "pdhg", "extragradient")
EQUALITY_METHODS = ("hpr-exact",)
ONLINE_METHODS = ("pdhg", "pdlp", "cupdlp")
ENHANCEMENTS = (
    "scaling",
    "restarts",
    "primal_weight",
    "adaptive_steps",
    "single_precision",
    "working_set",
    "krylov",
)
CRITERIA = ("safe", "l2")
DEVICES = ("auto", "cpu", "gpu")


@dataclass(frozen=True)
class Options:
    """Checked options; `docs/api.md` gives their meanings. `memory_limit` is in bytes."""

    tol: float = 1e-6
    gap_tol: float | None = None
    criterion: str = "safe"
    method: str = "auto"
    reflection: float | None = None
    disable: tuple[str, ...] = ()
    presolve: bool | str = "auto"
    polish: bool = False
    crossover: bool = False
    online_preconditioning: bool | float = False
    time_limit: float | None = None
    iteration_limit: int | None = None
    workers: int | None = None
    threads: int | None = None
    device: str = "auto"
    memory_limit: int | None = None
    warm_start: Any = None
    checkpoint: str | None = None
    checkpoint_interval: float = 300
    output: str | None = None
    storage_options: Mapping[str, Any] | None = field(default=None, repr=False)
    callback: Callable[[Progress], object] | None = None
    verbose: bool = False


def parse_options(given: Mapping[str, Any]) -> Options:
    """Check the keyword arguments of `solve`, or raise an `InputError` that names the bad one."""
    defaults = {option.name: option.default for option in fields(Options)}
    values = {}
    for name, value in given.items():
        if name not in defaults:
            raise InputError(f"unknown option {name!r}{_suggestion(name, defaults)}")
        if value is not None or defaults[name] is not None:
            values[name] = _PARSERS[name](name, value)
    options = Options(**values)
    if options.online_preconditioning and options.method not in ONLINE_METHODS:
        raise InputError(
            f"online_preconditioning works with method {_listed(ONLINE_METHODS)}, "
            f"not with {options.method!r}"
        )
    if options.reflection is not None and options.method != "halpern":
        raise InputError(f"reflection needs method='halpern', not {options.method!r}")
    return options


def _listed(choices: Collection[str]) -> str:
    *first, last = map(repr, choices)
    return f"{', '.join(first)} or {last}"


def _suggestion(word: object, choices: Collection[str]) -> str:
    word = str(word).lower()
    near = difflib.get_close_matches(word, list(choices), n=1) or [
        choice for choice in choices if word.startswith(choice) or word[-4:] in choice
    ]
    return f"; did you mean {near[0]!r}?" if near else f"; the choices are {_listed(choices)}"


def _real(wanted: str, allowed: Callable[[float], bool]) -> Callable[[str, Any], float]:
    def parse(name: str, value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise InputError(f"{name} must be a number, not {value!r}")
        if not allowed(float(value)):
            raise InputError(f"{name} must be {wanted}, not {value!r}")
        return float(value)

    return parse


def _whole(least: int) -> Callable[[str, Any], int]:
    parse = _real(f"a whole number of at least {least}", lambda v: v >= least and v.is_integer())
    return lambda name, value: int(parse(name, value))


def _choice(choices: Collection[str]) -> Callable[[str, Any], str]:
    def parse(name: str, value: Any) -> str:
        if not isinstance(value, str) or value not in choices:
            raise InputError(f"{name} cannot be {value!r}{_suggestion(value, choices)}")
        return value

    return parse


def _is_flag(value: Any) -> bool:
    return type(value).__name__ == "bool"  # NumPy's bool is not Python's, but is named alike


def _flag(name: str, value: Any) -> bool:
    if not _is_flag(value):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _presolve(name: str, value: Any) -> bool | str:
    if _is_flag(value):
        return bool(value)
    if not isinstance(value, str) or value != "auto":
        raise InputError(f"{name} must be 'auto', True or False, not {value!r}")
    return value


def _disable(name: str, value: Any) -> tuple[str, ...]:
    words = value.split(",") if isinstance(value, str) else value
    if not isinstance(words, Collection):
        raise InputError(f"{name} must be a list of {_listed(ENHANCEMENTS)}, not {value!r}")
    return tuple(sorted({_choice(ENHANCEMENTS)(name, word) for word in words}))


def _size(name: str, value: Any) -> int:
    if isinstance(value, str):
        from dask.utils import parse_bytes

        try:
            value = parse_bytes(value) if any(map(str.isdigit, value)) else value
        except ValueError:
            raise InputError(f"{name} must be a size such as '4GB', not {value!r}") from None
    return int(_positive(name, value))


def _path(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise InputError(f"{name} must be a path, not {value!r}")
    return os.fsdecode(value)


def _function(name: str, value: Any) -> Any:
    if not callable(value):
        raise InputError(f"{name} must be a function, not {value!r}")
    return value


_positive = _real("above 0 and finite", lambda value: 0 < value < math.inf)
_seconds = _real("0 or more seconds", lambda value: value >= 0)

_PARSERS: dict[str, Callable[[str, Any], Any]] = {
    "tol": _positive,
    "gap_tol": _real("above 0", lambda value: value > 0),
    "criterion": _choice(CRITERIA),
    "method": _choice(METHODS),
    "reflection": _real("from 0 to 1", lambda value: 0 <= value <= 1),
    "disable": _disable,
    "presolve": _presolve,
    "polish": _flag,
    "crossover": _flag,
    "online_preconditioning": lambda name, v: bool(v) if _is_flag(v) else _positive(name, v),
    "time_limit": _seconds,
    "iteration_limit": _whole(0),
    "workers": _whole(1),
    "threads": _whole(1),
    "device": _choice(DEVICES),
    "memory_limit": _size,
    "warm_start": lambda name, value: value,
    "checkpoint": _path,
    "checkpoint_interval": _seconds,
    "output": _path,
    "storage_options": lambda _, value: checked_storage(value),
    "callback": _function,
    "verbose": _flag,
}
