"""The CUDA source, without running it."""

import re

import pytest

from dpdlp.device.gpu.device import _MOST_TOTALS
from dpdlp.device.gpu.program import OPTIONS, cuda_source
from dpdlp.device.interface import Mode
from dpdlp.device.kernels import all_kernels


def test_constants_are_those_of_the_cpu():
    source = cuda_source()
    assert f"enum Mode {{ {', '.join(mode.name for mode in Mode)} }};" in source
    assert list(Mode) == list(range(len(Mode)))
    assert max(kernel.width for kernel in all_kernels().values()) <= _MOST_TOTALS


@pytest.mark.parametrize("architecture", ["sm_80", "sm_90"])
def test_nvrtc_compiles_every_kernel_without_a_warning(architecture):
    nvrtc = pytest.importorskip("cupy").cuda.nvrtc
    program = nvrtc.createProgram(cuda_source(), "dpdlp.cu", [], [])
    try:
        nvrtc.compileProgram(program, [*OPTIONS, f"-arch={architecture}"])
    finally:
        assert nvrtc.getProgramLog(program) == ""
    cubin = nvrtc.getCUBIN(program)
    nvrtc.destroyProgram(program)
    names = re.findall(rb"^KERNEL (\w+)", cuda_source().encode(), re.MULTILINE)
    assert set(re.findall(rb"\.text\.(\w+)", cubin)) == set(names)
    assert len(names) > len(all_kernels())
