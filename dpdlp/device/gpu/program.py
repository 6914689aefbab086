"""The CUDA source, and its kernels once NVRTC has compiled them."""

import functools
import re
from importlib.resources import files
from typing import Any

import numpy as np

from dpdlp.device.gpu.stream import Stream
from dpdlp.device.gpu.translation import translate
from dpdlp.device.kernel import Kernel
from dpdlp.device.kernels import all_kernels

THREADS = 256  # in every thread block
WARPS = THREADS // 32
TILE = 1024  # nonzeros for a thread block of a product
OPTIONS = (f"-DTHREADS={THREADS}", f"-DTILE={TILE}")


def cuda_source() -> str:
    """The `.cu` files and the elementwise kernels as one unit, which includes no header."""
    return _source_with(tuple(all_kernels().values()))


@functools.cache
def _source_with(kernels: tuple[Kernel, ...]) -> str:
    found = [file for file in (files(__package__) / "cuda").iterdir() if file.name.endswith(".cu")]
    found.sort(key=lambda file: (file.name != "common.cu", file.name))
    text = "".join(f'#line 1 "{file.name}"\n{file.read_text("ascii")}' for file in found)
    singles = [
        f"KERNEL {name}_single{rest.replace('Real', 'Single')}"
        for name, rest in re.findall(r"^KERNEL (\w+)(\(.*?^}\n)", text, re.MULTILINE | re.DOTALL)
        if "Real" in rest
    ]
    translated = f'#line 1 "translated kernels"\n{translate(kernels)}'
    return "".join([text.replace("Real", "Double"), *singles, translated])


def named_for(name: str, arrays: Any) -> str:
    """The name of the kernel's version for these arrays."""
    return f"{name}_single" if any(array.dtype == np.float32 for array in arrays) else name


class Program:
    """Launches kernels on a stream. CuPy caches the compiled code on disk."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._kernels: dict[str, Any] = {}
        with stream as cupy:
            self._module = cupy.RawModule(code=cuda_source(), options=OPTIONS)
            self._module.compile()

    def launch(self, name: str, thread_blocks: int, *arguments: Any) -> None:
        """Queue a kernel. CuPy passes `int` as `long long` and `float` as `double`, unchecked."""
        with self._stream:
            if name not in self._kernels:
                self._kernels[name] = self._module.get_function(name)
            self._kernels[name]((thread_blocks,), (THREADS,), arguments)
