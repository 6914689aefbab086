"""Elementwise kernels: Numba compiles each for the CPU, and `gpu.translation` makes its CUDA.

A kernel's parameters are its `Totals` if it has any, then floats, then vectors of one length.
The vectors' annotations say which must be loaded before it and saved after it when they are
streamed. One vector may be passed in several places: element i depends on element i alone.
"""

from collections import namedtuple
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np

from dpdlp.support.jit import cached_njit

In = Annotated[np.ndarray, "read"]
Out = Annotated[np.ndarray, "written"]
InOut = Annotated[np.ndarray, "read", "written"]
Totals = Annotated[np.ndarray, "totals"]
# A kernel's real vectors are all float32 or all float64. The others are always float64.
RealIn = Annotated[np.ndarray, "read", "real"]
RealOut = Annotated[np.ndarray, "written", "real"]
RealInOut = Annotated[np.ndarray, "read", "written", "real"]
# The places in a whole axis's vectors, which come before it, of the restricted ones after it.
Indices = Annotated[np.ndarray, "read", "indices"]

KERNELS: dict[str, "Kernel"] = {}

# Sums may be reordered so that they vectorise. Infinities and NaNs keep their meaning.
_SUMMING = {"contract", "reassoc", "nsz"}


def compiled(function: Callable[..., Any], fastmath: set[str] | None = None) -> Any:
    """Compile a function with Numba on first use. It allocates nothing, so counts no references."""
    return cached_njit(error_model="numpy", fastmath=fastmath or {"contract"}, _nrt=False)(function)


class Kernel:
    """A compiled function with what a shard must know to launch it. Calling it makes a `Call`."""

    def __init__(self, function: Callable[..., None], sums: str, maxima: str) -> None:
        self.name = function.__name__
        self.function = compiled(function, _SUMMING if sums else None)
        self.sums = len(sums.split())
        self.width = self.sums + len(maxima.split())
        self.record: Any = namedtuple("Totals", f"{sums} {maxima}")  # type: ignore[misc]
        roles = [
            getattr(annotation, "__metadata__", ("scalar",))
            for name, annotation in function.__annotations__.items()
            if name != "return" and annotation is not Totals
        ]
        self.scalars = roles.count(("scalar",))
        self.roles = roles[self.scalars :]
        self.reads = ["read" in role for role in self.roles]
        self.writes = [i for i, role in enumerate(self.roles) if "written" in role]
        self.has_reals = any("real" in role for role in self.roles)

    def __call__(self, *arguments: Any) -> "Call":
        return Call(self, arguments)


class Call:
    """A kernel with its scalars and vectors, for a shard to run chunk by chunk."""

    __slots__ = ("chunks", "kernel", "offset", "scalars", "vectors")

    def __init__(self, kernel: Kernel, arguments: tuple[Any, ...]) -> None:
        self.kernel = kernel
        self.scalars = (*map(float, arguments[: kernel.scalars]),) if kernel.scalars else ()
        self.vectors = arguments[kernel.scalars :]
        self.offset = 0  # where the shard keeps the totals, a row for each of its chunks
        self.chunks = 0


def kernel(sums: str = "", maxima: str = "") -> Callable[[Callable[..., None]], Kernel]:
    """Define a kernel that overwrites its totals with the named sums, then maxima (all ≥ 0)."""

    def define(function: Callable[..., None]) -> Kernel:
        new = Kernel(function, sums, maxima)
        known = KERNELS.get(new.name, new).function.__module__
        if known != function.__module__:  # a GPU finds a kernel by its name alone
            raise ValueError(f"{known} already has a kernel named {new.name}")
        KERNELS[new.name] = new
        return new

    return define
