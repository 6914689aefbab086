"""The kernels' branches for wide bounds, which the usual samples do not reach."""

import inspect

import numpy as np
import pytest

from dpdlp.device.kernels import errors, rays
from dpdlp.doctor.agreement import kernel_agrees, sample_arguments


@pytest.mark.parametrize(
    "kernel",
    [
        errors.magnitudes,
        errors.column_errors,
        errors.far_gap,
        rays.dual_ray,
        rays.dual_ray_violations,
        rays.near_cone,
    ],
    ids=lambda kernel: kernel.name,
)
def test_a_kernel_agrees_on_wide_bounds(device, kernel):
    arguments = sample_arguments(kernel, 300)
    for name, values in zip(inspect.signature(kernel.function).parameters, arguments, strict=True):
        if name in ("lower", "upper", "first", "second"):
            values *= np.resize([1, 1e7, 1e-15], 300)
    assert kernel_agrees(device, kernel, arguments)
