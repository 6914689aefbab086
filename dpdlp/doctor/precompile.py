"""Compiling ahead: every compiled function is run once, for each set of types that it can meet."""

import tempfile
from contextlib import closing
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from dpdlp.device.cpu.device import CpuDevice
from dpdlp.device.cpu.loops import STEPS_TO_REPAY
from dpdlp.device.interface import Block, Mode
from dpdlp.device.kernels import all_kernels, epochs, steps
from dpdlp.doctor.agreement import precisions, sample_arguments
from dpdlp.io.formats import read, write
from dpdlp.models import pagerank, pagerank_from_edges
from dpdlp.shard.matrix import sort_by_column
from dpdlp.support.log import report_stage

_REALS = np.float64, np.float32
_HEIGHT = 1 << 15  # with an entry in each column, a block is large enough to be sliced
_WIDTHS = _HEIGHT, 4 * _HEIGHT  # for words of 32 bits, and of 64 with a table of values
_STEPS = steps.HALPERN, steps.AVERAGED, (epochs.epoch_primal, epochs.epoch_dual)
_LP = "min\n cost: x + 2 y\nst\n need: x + y >= 1.5\nbounds\n x <= 1\nend\n"


def compile_all() -> None:
    with tempfile.TemporaryDirectory() as folder:
        lp, mps, edges = (Path(folder, name) for name in ("a.lp", "a.mps", "edges.txt"))
        lp.write_text(_LP)
        write(read(lp), mps)
        read(mps)
        edges.write_text("0 1\n1 2\n")
        pagerank_from_edges(edges)
    pagerank(10)
    report_stage("compiling")
    sort_by_column(np.zeros(2, np.int32), np.arange(2), np.ones(2))
    for kernel in all_kernels().values():
        for real in precisions(kernel):
            kernel.function(*sample_arguments(kernel, 1, real))
    with closing(CpuDevice()) as device:
        for real in _REALS:
            indices, vector = np.zeros(1, np.uint32), np.zeros(1, real)
            device.gather(indices, vector, vector)
            device.scatter(indices, None, vector, vector, Mode.PRODUCT)
        for width in _WIDTHS:
            _use_block(device, width)


def _use_block(device: CpuDevice, width: int) -> None:
    columns, ones = np.arange(width, dtype=np.int32), np.ones(width)
    block = device.pack(columns % _HEIGHT, columns, ones, _HEIGHT, np.array([0, width]))
    device.multiply(block, Mode.LARGEST, ones, np.zeros(_HEIGHT))
    for new_width, real in product(_WIDTHS, _REALS):
        device.restrict([(block, columns, columns)], (_HEIGHT, new_width), real, np.empty, 1)
    words, values = block.arrays
    # Vectors in single precision also meet values that found no room to be narrowed.
    for stored, real in (np.float64, np.float64), (np.float64, np.float32), (np.float32,) * 2:
        for kernels in _STEPS:
            if real in precisions(kernels[0]):
                copy = Block((words, values.astype(stored)), block.band_starts)
                _take_steps(device, kernels, copy, width, real)


def _take_steps(device: CpuDevice, kernels: Any, block: Block, width: int, real: type) -> None:
    primal = sample_arguments(kernels[0], width, real)
    dual = sample_arguments(kernels[1], _HEIGHT, real)
    for count in 1, STEPS_TO_REPAY:
        halves = (kernels[0], primal), (kernels[1], dual)
        device.repeat_steps(count, *halves, [block], primal[-1], primal[-2])
