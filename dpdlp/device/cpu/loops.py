"""Whole iterations on a problem of one block, from the kernels that larger ones launch.

There, Python's overhead would exceed the work. A kernel's first argument counts the steps.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from dpdlp.device.cpu.products import product
from dpdlp.device.cpu.slices import sliced, sliced_product
from dpdlp.device.interface import Array, Block
from dpdlp.device.kernel import Kernel, compiled
from dpdlp.support.jit import jitable

# Fewer entries are not worth compiling for, and more would make the peak grow.
_SLICED_ENTRIES = range(20_000, 1_200_000)
STEPS_TO_REPAY = 35  # on one block, before slicing it is worth its cost of about eight


class Loops:
    """`Device.repeat_steps`, with the slices of the blocks that it last saw."""

    def __init__(self) -> None:
        self._block: Block | None = None
        self._steps = 0
        self._slices: Any = None

    def repeat_steps(
        self, count: int, primal: Any, dual: Any, blocks: Sequence[Block], x: Any, aty: Any
    ) -> bool:
        kernels = primal[0], dual[0]
        if kernels[0].width or kernels[1].width:
            return False  # the loop has no place for totals
        arguments = count, tuple(primal[1]), tuple(dual[1])
        block = blocks[0].arrays
        dense = blocks[1].arrays if len(blocks) > 1 else (block[0][:0], block[1][:0])
        if blocks[0] is not self._block:
            self._block, self._steps, self._slices = blocks[0], 0, None
        before, self._steps = self._steps, self._steps + count
        if before < STEPS_TO_REPAY <= self._steps and x.dtype == np.float32:
            self._slices = _slices_of(block, dense, len(dual[1][-1]), len(primal[1][-1]), len(x))
        if self._slices and x.dtype == np.float32:
            _sliced_loop(*kernels)(*arguments, self._slices, x, aty)
            return True
        if any(first.dtype != second.dtype for first, second in zip(block, dense, strict=True)):
            return False  # which spares compiling for every pair of formats
        _block_loop(*kernels)(*arguments, block, dense, x, aty)
        return True


def _slices_of(block: Any, dense: Any, rows: int, columns: int, with_pieces: int) -> Any:
    """Both blocks by rows and by columns, where that pays."""
    entries, pieces = len(block[0]) + len(dense[0]), with_pieces - columns
    if entries not in _SLICED_ENTRIES:
        return None
    shapes = (block, rows, with_pieces), (dense, pieces, columns if pieces else 0)
    slices = tuple(
        sliced(*arrays, by_column, width if by_column else height)
        for arrays, height, width in shapes
        for by_column in (False, True)
    )
    # A few very long lines leave the other lanes of their slice idle.
    return slices if sum(len(part[2]) for part in slices) < 2.6 * entries else None


@functools.cache
def _sliced_loop(primal_kernel: Kernel, dual_kernel: Kernel) -> Any:
    primal_half, dual_half = primal_kernel.function, dual_kernel.function

    def on_slices(count: int, primal: Any, dual: Any, slices: Any, x: Array, aty: Array) -> None:
        (rows, columns, dense_rows, dense_columns), width = slices, len(primal[-1])
        for k in range(count):
            primal_half(primal[0] + k, *primal[1:])
            sliced_product(dense_rows, x, x[width:], np.bool_(False))
            sliced_product(rows, x, dual[-2], np.bool_(False))
            dual_half(dual[0] + k, *dual[1:])
            sliced_product(columns, dual[-1], aty, np.bool_(False))
            sliced_product(dense_columns, aty[width:], aty, np.bool_(True))

    return _compiled_for(on_slices, primal_kernel, dual_kernel)


@functools.cache
def _block_loop(primal_kernel: Kernel, dual_kernel: Kernel) -> Any:
    primal_half, dual_half = primal_kernel.function, dual_kernel.function

    def on_blocks(
        count: int, primal: Any, dual: Any, block: Any, dense: Any, x: Array, aty: Array
    ) -> None:
        width, ax, y = len(primal[-1]), dual[-2], dual[-1]
        # Numba would compile `product` once more for each literal.
        forward, transposed, first = np.bool_(False), np.bool_(True), np.int64(0)
        for k in range(count):
            primal_half(primal[0] + k, *primal[1:])
            _clear(x[width:])
            product(forward, first, len(dense[0]), dense[0], dense[1], x, x[width:])
            _clear(ax)
            product(forward, first, len(block[0]), block[0], block[1], x, ax)
            dual_half(dual[0] + k, *dual[1:])
            _clear(aty)
            product(transposed, first, len(block[0]), block[0], block[1], y, aty)
            product(transposed, first, len(dense[0]), dense[0], dense[1], aty[width:], aty)

    return _compiled_for(on_blocks, primal_kernel, dual_kernel)


@jitable()
def _clear(vector: np.ndarray) -> None:
    for i in range(len(vector)):
        vector[i] = 0.0


def _compiled_for(loop: Any, *kernels: Kernel) -> Any:
    """Compiled code is found by its name and types, so each pair's loop needs a name of its own."""
    loop.__name__ = loop.__qualname__ = "__".join([loop.__name__, *(k.name for k in kernels)])
    return compiled(loop)
