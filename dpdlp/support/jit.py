"""Numba's compiler, with a cache that stays current and a word to whoever waits for it."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from dpdlp.support.kept_code import CodeCache
from dpdlp.support.log import compiling

# Nothing here is called through a C pointer, and a wrapper for that is slow to compile.
_NO_WRAPPER: dict[str, Any] = {"no_cfunc_wrapper": True}


def cached_njit(**settings: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, without the GIL, and cached on disk where there is a place."""

    def compile_on_first_use(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(nogil=True, **_NO_WRAPPER, **settings)(function)
        if dispatcher is not function:  # as it is under NUMBA_DISABLE_JIT
            dispatcher._cache = CodeCache(dispatcher)
        return dispatcher

    return compile_on_first_use


def jitable(**settings: Any) -> Callable[[Callable[..., Any]], Any]:
    """Let compiled code call a function, which is then compiled with its caller's settings."""
    return register_jitable(**_NO_WRAPPER, **settings)


def read_only(array: np.ndarray) -> np.ndarray:
    """A view for a function that Numba would otherwise compile once more for writable arrays."""
    view = array.view()
    view.flags.writeable = False
    return view


class _Announcer(event.Listener):
    """Numba tells it of every function that was not in a cache, the program's own too."""

    def on_start(self, happening: Any) -> None:
        if isinstance(happening.data["dispatcher"]._cache, CodeCache):
            compiling.begin()

    def on_end(self, happening: Any) -> None:
        if isinstance(happening.data["dispatcher"]._cache, CodeCache):
            compiling.end()


event.register("numba:compile", _Announcer())
