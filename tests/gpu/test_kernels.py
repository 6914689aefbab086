"""The CUDA kernels, run against the CPU's and NumPy."""

from itertools import product

import numpy as np
import pytest

from dpdlp.device.gpu import blocks
from dpdlp.device.gpu.program import TILE
from dpdlp.device.interface import Mode
from dpdlp.device.kernels import all_kernels, errors, steps, vectors
from dpdlp.doctor.agreement import (
    kernel_agrees,
    precisions,
    sample_arguments,
    wrong_moves,
    wrong_products,
)

KERNELS = all_kernels()


@pytest.mark.parametrize("name", KERNELS)
def test_a_kernel_agrees_on_ragged_sizes_and_infinite_bounds(device, name):
    for size, real in product((1, 31, 256, 257, 1283), precisions(KERNELS[name])):
        assert kernel_agrees(device, KERNELS[name], sample_arguments(KERNELS[name], size, real))


# A kernel with indices goes between two axes, so its outputs are never its inputs.
@pytest.mark.parametrize(
    "name", [n for n, k in KERNELS.items() if "indices" not in sum(k.roles, ())]
)
def test_a_kernel_agrees_when_its_outputs_are_one_of_its_inputs(device, name):
    kernel = KERNELS[name]
    for index in kernel.writes:
        arguments = sample_arguments(kernel, 40)
        first = len(arguments) - len(kernel.reads)
        last_read = max((i for i, is_read in enumerate(kernel.reads) if is_read), default=index)
        arguments[first + index] = arguments[first + last_read]
        assert kernel_agrees(device, kernel, arguments)


@pytest.mark.parametrize("kernel", [steps.halpern_primal, steps.dual_step, errors.column_errors])
def test_a_nan_in_the_iterate_is_not_lost(device, kernel):
    arguments = sample_arguments(kernel, 300)
    arguments[-3 if kernel.writes else -1][277] = np.nan
    assert kernel_agrees(device, kernel, arguments)
    assert np.isnan(arguments[0 if kernel.width else -1]).any()


def test_threads_stride_over_a_vector_longer_than_the_grid(device, monkeypatch):
    monkeypatch.setattr("dpdlp.device.gpu.device._MOST_THREAD_BLOCKS", 37)
    for kernel in (errors.column_errors, vectors.combine):
        assert kernel_agrees(device, kernel, sample_arguments(kernel, 30_001))


def test_a_wrong_kernel_would_be_noticed(device, monkeypatch):
    monkeypatch.setattr(vectors.homogenise, "name", "copy")
    assert not kernel_agrees(device, vectors.homogenise, sample_arguments(vectors.homogenise, 9))


@pytest.mark.parametrize(
    ("lengths", "width"),
    [
        ([0, 0, 0], 5),
        ([1], 1),
        ([0, 3, 0, 0, 2, 0], 4),
        ([2, 0, 40 * TILE + 7, 1], 50 * TILE),
        ([TILE, TILE, 2 * TILE, TILE - 1, 1, 1, TILE + 1], 3 * TILE),
        ([63, 64, 65, 66, 1, 200] * 9, 300),
        ([1] * 2500, 2),
        (np.minimum(np.random.default_rng(0).zipf(1.6, 700) - 1, 3000), 3000),
    ],
    ids=[
        "no entries",
        "one entry",
        "empty rows",
        "one very long row",
        "rows that end with tiles",
        "rows around a warp's share",
        "long columns",
        "power law",
    ],
)
def test_products_agree_in_every_mode(device, lengths, width):
    assert wrong_products(device, np.array(lengths), width) == []


@pytest.mark.parametrize("size", [0, 1, 700])
def test_gather_and_scatter_agree(device, size):
    assert wrong_moves(device, size) == []


def test_products_and_totals_repeat_to_the_bit(device):
    random = np.random.default_rng(0)
    columns = np.arange(9000)
    rows = np.minimum(random.zipf(1.5, 9000), 49).astype(np.int32)
    block = device.pack(rows, columns, random.normal(size=9000), 50, [0, 9000])
    block = block._replace(arrays=tuple(map(device.put, block.arrays)))
    x, ones = device.put(random.normal(size=9000)), device.put(np.ones(9000))
    outcomes = set()
    for _ in range(6):
        out = device.zeros(51)
        device.multiply(block, Mode.PRODUCT, x, out[:50])
        device.launch(vectors.distance, (out[50:], ones, x, ones))
        outcomes.add(device.get(out).tobytes())
    assert len(outcomes) == 1


def test_a_transpose_lists_only_the_columns_that_it_touches():
    columns = np.array([7, 7, 2**31 + 5, 2**32 - 2])
    block = blocks.pack(np.array([0, 2, 2, 0], np.int32), columns, np.arange(1.0, 5), 3)
    forward, transposed = blocks.halves(block)
    assert transposed.targets.tolist() == [7, 2**31 + 5, 2**32 - 2]
    assert forward.sources.tolist() == [7, 2**32 - 2, 7, 2**31 + 5]
    assert sum(array.nbytes for array in block.arrays) < 200
