"""A compiled loop runs the kernels that it is given, whichever they are."""

import numpy as np
import pytest

from dpdlp.device.cpu import loops
from dpdlp.device.cpu.device import CpuDevice
from dpdlp.device.interface import Mode
from dpdlp.device.kernel import Kernel, RealIn, RealInOut, RealOut
from dpdlp.device.kernels import epochs, steps
from dpdlp.doctor.agreement import sample_arguments

ROWS, COLUMNS = 24, 40


def damped(inner: float, point: RealInOut, product: RealIn, out: RealOut) -> None:
    for i in range(len(point)):
        point[i] = point[i] / 2 + product[i] / (inner + 9)
        out[i] = point[i]


DAMPED = Kernel(damped, "", "")


def stepped(kernels, real, is_in_one_call):
    """Every vector after 40 steps."""
    device, random = CpuDevice(), np.random.default_rng(0)
    columns, rows = np.nonzero(random.random((COLUMNS, ROWS)) < 0.5)
    values = random.normal(size=len(rows)).astype(real) / 9
    block = device.pack(rows, columns, values, ROWS, np.array([0, COLUMNS]))
    primal, dual = map(sample_arguments, kernels, (COLUMNS, ROWS), (real, real))
    (aty, x), (ax, y) = primal[-2:], dual[-2:]
    if is_in_one_call:
        assert device.repeat_steps(40, (kernels[0], primal), (kernels[1], dual), [block], x, aty)
    for k in range(0 if is_in_one_call else 40):
        device.launch(kernels[0], [primal[0] + k, *primal[1:]])
        device.multiply(block, Mode.PRODUCT, x, ax)
        device.launch(kernels[1], [dual[0] + k, *dual[1:]])
        device.clear(aty)
        device.multiply_transposed(block, Mode.PRODUCT, y, aty, 0, 1)
    return np.hstack([*primal, *dual])


@pytest.mark.parametrize(
    ("kernels", "real", "sliced"),
    [
        (steps.HALPERN, np.float64, False),
        (steps.AVERAGED, np.float64, False),
        ((steps.halpern_primal, steps.averaged_dual), np.float64, False),
        ((DAMPED, epochs.epoch_dual), np.float32, False),
        ((epochs.epoch_primal, DAMPED), np.float32, True),
    ],
)
def test_a_loop_equals_its_kernels_launched_one_by_one(kernels, real, sliced, monkeypatch):
    monkeypatch.setattr(loops, "_SLICED_ENTRIES", range(10**6 * sliced))
    np.testing.assert_array_equal(stepped(kernels, real, True), stepped(kernels, real, False))


def test_a_kernel_with_totals_is_left_to_the_shard():
    halves = (epochs.epoch_primal, [0.0]), (epochs.measured_dual, [0.0])
    assert not CpuDevice().repeat_steps(1, *halves, [], None, None)
