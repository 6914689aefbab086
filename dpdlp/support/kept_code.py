"""Where compiled functions are kept on disk, and when they are out of date.

Numba's own cache looks only at a function's own file, though the code of all that it calls is
compiled into it. It also ignores a folder that it cannot write, such as an image's.
"""

import functools
import hashlib
import inspect
import pickle
import sys
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import caching, compiler, serialize
from numba.misc.appdirs import AppDirs

_CONFIG: Any = numba.config  # whose attributes come from the environment
_CONSTANTS = (int, float, str, bytes, tuple, np.generic, np.ndarray)


class CodeCache(caching.NullCache):
    """One file for each signature and model of CPU, so processes may save at the same time."""

    unsaved = 0  # how many functions of this process found no folder to be kept in

    def __init__(self, dispatcher: Any) -> None:
        self._function = dispatcher
        self._source = Path(inspect.getfile(dispatcher.py_func))
        _file_digest(str(self._source))  # now, as the file may change while its module is loaded

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        stamp = self._stamp()
        for path in self._paths(signature, context.codegen()):
            with suppress(OSError):
                content = path.read_bytes()
                if content[:32] == hashlib.sha256(stamp + content[32:]).digest():
                    return compiler.CompileResult._rebuild(context, *pickle.loads(content[32:]))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals or not self._source.is_file():
            return  # the first are addresses in this process
        code = serialize.dumps(compiled._reduce())
        for path in self._paths(signature, compiled.codegen):
            draft = path.with_suffix(f".{uuid.uuid4().hex}")
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(hashlib.sha256(self._stamp() + code).digest() + code)
                draft.replace(path)
                return
            except OSError:
                with suppress(OSError):
                    draft.unlink()
        CodeCache.unsaved += 1

    def _paths(self, signature: Any, codegen: Any) -> list[Path]:
        """In `NUMBA_CACHE_DIR` or else beside the source, and then in the user's cache."""
        target = signature, codegen.magic_tuple(), sys.implementation.cache_tag
        name = f"{self._source.stem}.{self._function.__name__}-{_short_digest(target)}.nbc"
        folder = self._source.parent
        own = f"{folder.name}-{_short_digest(str(folder))}"
        first = Path(_CONFIG.CACHE_DIR, own) if _CONFIG.CACHE_DIR else folder / "__pycache__"
        return [first / name, Path(AppDirs("numba", False).user_cache_dir, own, name)]

    def _stamp(self) -> bytes:
        tools = numba.__version__, np.__version__, _CONFIG.BOUNDSCHECK, _CONFIG.OPT
        return repr((tools, *_ingredients(self._function, set()))).encode()


def _ingredients(thing: Any, seen: set[Any]) -> Iterator[Any]:
    """The file, settings and constants of a function, and of all that it calls in its package."""
    function = inspect.unwrap(thing)
    if function in seen:
        return
    seen.add(function)
    yield _file_digest(inspect.getfile(function))
    for name, value in sorted(getattr(thing, "targetoptions", {}).items()):
        yield name, sorted(value) if isinstance(value, set) else value
    if not inspect.isfunction(function):
        return
    names, package = function.__code__.co_names, function.__module__.partition(".")[0]
    used = [function.__globals__.get(name) for name in names]
    used += [cell.cell_contents for cell in function.__closure__ or ()]
    for value in used:  # which grows by the attributes of modules
        if isinstance(value, ModuleType):
            if value.__name__.partition(".")[0] == package:
                used += [vars(value).get(name) for name in names]
        elif isinstance(value, _CONSTANTS):
            yield value.tobytes() if isinstance(value, np.ndarray) else value
        elif callable(value) and str(getattr(value, "__module__", "")).partition(".")[0] == package:
            yield from _ingredients(value, seen)


@functools.cache
def _file_digest(path: str) -> str:
    with suppress(OSError):
        return _short_digest(Path(path).read_bytes())
    return uuid.uuid4().hex  # without its source, no code is known to be current


def _short_digest(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]
