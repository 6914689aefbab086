"""Numba's compiler, for an installation that may be read-only."""

from collections.abc import Callable
from typing import Any

import numba


def cached_njit(**settings: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, without the GIL, and cached on disk where there is a place."""

    def compile_on_first_use(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, nogil=True, **settings)(function)
        except RuntimeError:  # neither the installation nor the home folder can be written
            return numba.njit(nogil=True, **settings)(function)

    return compile_on_first_use
