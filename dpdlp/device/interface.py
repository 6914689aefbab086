"""What a shard asks of a device."""

from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

import numpy as np

from dpdlp.device.kernel import Kernel

Array = Any
"""A contiguous one-dimensional array in a device's memory. Only slicing is used on it."""


class Mode(IntEnum):
    """What a product makes of a nonzero `a` and the vector's element `v`."""

    PRODUCT = 0  # Σ a·v
    ABSOLUTE = 1  # Σ |a·v|
    LARGEST = 2  # max |a·v|
    PATTERN = 3  # Σ v
    LOGARITHM = 4  # Σ (log|a| + v)


class Block(NamedTuple):
    """Some rows of a matrix in a device's own format.

    Columns are cut in bands, and `band_starts` counts the entries before each. Transposed
    products over different bands write different columns, so they may run at once.
    """

    arrays: tuple[Any, ...]
    band_starts: list[int]


class Spilled(NamedTuple):
    """An array that is kept outside the device's memory. `place` is the device's business."""

    place: Any
    size: int
    dtype: np.dtype


class Stage(Protocol):
    """Reused device buffers through which one thread works on spilled arrays."""

    def reset(self) -> None:
        """Give up every array handed out so far."""
        ...

    def load(self, spilled: Spilled) -> Array:
        """The array's content."""
        ...

    def blank(self, spilled: Spilled) -> Array:
        """Room for the array, with any content."""
        ...

    def save(self, spilled: Spilled, array: Array) -> None:
        """Replace the array's content."""
        ...

    def read_ahead(self, arrays: Sequence[Spilled]) -> None:
        """Hear that these will be loaded soon, from this stage or another."""
        ...


class Limits(NamedTuple):
    """The most that one kernel launch works on: elements of a vector, and nonzeros.

    A device with a cache to keep x in says how many columns fit there, as `slab_columns`.
    """

    chunk_size: int
    block_entries: int
    slab_columns: int | None = None


class Device(Protocol):
    """Memory and kernels. Work is done in the order asked, and only `get` need wait for it."""

    threads: int

    def free_memory(self) -> int | None:
        """The bytes that arrays may take, or None where they live in the host's memory."""
        ...

    def zeros(self, size: int) -> Array:
        """A new float64 array."""
        ...

    def put(self, array: np.ndarray) -> Array:
        """A copy of a host array, in its own type."""
        ...

    def get(self, array: Array) -> np.ndarray:
        """The content on the host. It may share memory with the array."""
        ...

    def assign(self, array: Array, values: np.ndarray) -> None:
        """Overwrite an array with host values."""
        ...

    def clear(self, array: Array) -> None:
        """Overwrite an array with zeros."""
        ...

    def spill(self, array: np.ndarray) -> Spilled:
        """Keep a copy of a host array outside the device's memory."""
        ...

    def stage(self) -> Stage:
        """A new stage."""
        ...

    def run(self, task: Callable[[int, int], None], count: int) -> None:
        """Call `task(index, thread)` for each index below `count`, on the device's threads."""
        ...

    def launch(self, kernel: Kernel, arguments: Sequence[Any]) -> None:
        """Run a kernel on arguments in the order of its parameters."""
        ...

    def pack(
        self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray, height: int, cuts: Any
    ) -> Block:
        """A block of host arrays, from nonzeros sorted by column and the bands' column `cuts`."""
        ...

    def multiply(
        self, block: Block, mode: Mode, x: Array, out: Array, first: int = 0, last: int = -1
    ) -> None:
        """Fold the bands `first:last` times `x` into `out`, which band 0 overwrites. −1 is all."""
        ...

    def multiply_transposed(
        self, block: Block, mode: Mode, y: Array, out: Array, first: int, last: int
    ) -> None:
        """Fold the transpose of the bands `first:last` times `y` into `out`."""
        ...

    def gather(self, indices: Array, source: Array, out: Array) -> None:
        """`out = source[indices]`, for uint32 indices."""
        ...

    def scatter(self, indices: Array, source: Array, out: Array, mode: Mode) -> None:
        """Fold `source` into `out[indices]`, for distinct uint32 indices."""
        ...

    def repeat_steps(self, block: Block, count: int, primal: Any, dual: Any) -> bool:
        """Run `count` constant steps in one call if the device can, and say whether it did.

        `primal` and `dual` are the kernel and arguments of the first step's two halves.
        """
        ...

    def close(self) -> None:
        """Stop threads and remove scratch files."""
        ...
