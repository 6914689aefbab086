"""What a shard asks of a device."""

from collections.abc import Callable, Iterable, Sequence
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

import numpy as np

from dpdlp.device.kernel import Kernel

Array = Any
"""A contiguous one-dimensional array in a device's memory. It is only sliced and viewed."""


class Mode(IntEnum):
    """What a product makes of a nonzero `a` and the vector's element `v`."""

    PRODUCT = 0  # Σ a·v
    ABSOLUTE = 1  # Σ |a·v|
    LARGEST = 2  # max |a·v|
    PATTERN = 3  # Σ v
    LOGARITHM = 4  # Σ (log|a| + v)
    RECIPROCAL = 5  # max |v/a|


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

    def load(self, spilled: Spilled) -> Array:
        """The array's content."""

    def blank(self, spilled: Spilled) -> Array:
        """Room for the array, with any content."""

    def save(self, spilled: Spilled, array: Array) -> None:
        """Replace the array's content."""

    def read_ahead(self, arrays: Sequence[Spilled]) -> None:
        """Hear that these will be loaded soon, from this stage or another."""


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
    directory: str | None  # of scratch files
    merges_blocks: bool  # whether `restrict` takes several at once

    def free_memory(self) -> int | None:
        """The bytes that arrays may take, or None where they live in the host's memory."""

    def zeros(self, size: int) -> Array:
        """A new float64 array."""

    def put(self, array: np.ndarray) -> Array:
        """A copy of a host array, in its own type."""

    def get(self, array: Array) -> np.ndarray:
        """The content on the host. It may share memory with the array."""

    def assign(self, array: Array, values: np.ndarray) -> None:
        """Overwrite an array with host values."""

    def clear(self, array: Array) -> None:
        """Overwrite an array with zeros."""

    def spill(self, array: np.ndarray) -> Spilled:
        """Keep a copy of a host array outside the device's memory."""

    def stage(self) -> Stage:
        """A new stage."""

    def run(self, task: Callable[[int, int], None], count: int) -> None:
        """Call `task(index, thread)` for each index below `count`, on the device's threads."""

    def launch(self, kernel: Kernel, arguments: Sequence[Any]) -> None:
        """Run a kernel on arguments in the order of its parameters."""

    def pack(
        self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray, height: int, cuts: Any
    ) -> Block:
        """A block of host arrays, from nonzeros sorted by column and the bands' column `cuts`."""

    def restrict(
        self,
        parts: Iterable[tuple[Block, Array, Array]],
        shape: tuple[int, int],
        dtype: Any,
        take: Callable[[int, Any], Array],
        bands: int,
    ) -> Block:
        """One block of at most this `shape`, from some of the rows and columns of others.

        With each of those come the new int32 numbers of its rows and of its columns, which keep
        their order, and are −1 for one left out. There is one band, or those of the one block.
        The values are of `dtype`, and the arrays come from `take(size, dtype)`.
        """

    def multiply(
        self,
        block: Block,
        mode: Mode,
        x: Array,
        out: Array,
        first: int = 0,
        last: int = -1,
        adds: bool = False,
    ) -> None:
        """The bands `first:last` times `x`, which overwrites `out` unless it `adds`. −1 is all.

        Vectors in single precision take the values as rounded to that, however they are stored.
        """

    def multiply_transposed(
        self, block: Block, mode: Mode, y: Array, out: Array, first: int, last: int
    ) -> None:
        """Fold the transpose of the bands `first:last` times `y` into `out`."""

    def gather(self, indices: Array, source: Array, out: Array) -> None:
        """`out = source[indices]`, for uint32 indices."""

    def chains(self, indices: np.ndarray) -> np.ndarray | None:
        """What `scatter` needs to know of these host indices' repeats, if anything."""

    def scatter(self, indices: Array, chains: Any, source: Array, out: Array, mode: Mode) -> None:
        """Fold `source` into `out[indices]` in order, for uint32 indices."""

    def repeat_steps(
        self, count: int, primal: Any, dual: Any, blocks: Sequence[Block], x: Array, aty: Array
    ) -> bool:
        """Run `count` constant steps in one call if the device can, and say whether it did.

        `primal` and `dual` are the kernel and arguments of the first step's two halves, which
        end with the product's input, and with its output and its transpose's input. `blocks` is
        the only block, and that of the split rows if any. `x` and `aty` end with their pieces.
        """

    def close(self) -> None:
        """Stop threads and remove scratch files."""
