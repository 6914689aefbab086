"""The doubles imitate the installed CuPy, and refuse what a GPU would get wrong."""

import ctypes
import importlib.util
import inspect
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import dpdlp
from dpdlp.device.gpu.device import GpuDevice
from dpdlp.device.gpu.program import OPTIONS
from dpdlp.device.kernels.vectors import copy
from tests.gpu.doubles import cupy as cupy_double
from tests.gpu.doubles import nccl as nccl_double
from tests.gpu.doubles.host_build import host_kernels


def parameters(function):
    """The names of the parameters. Compiled functions give them in their docstring's first line."""
    first_line = (function.__doc__ or "").strip().partition("\n")[0]
    if match := re.match(r"[\w.]+\((.*)\)", first_line):
        declared = re.sub(r"\(.*?\)", "", match[1]).split(",")
        names = [part.split("=")[0].split(":")[0].split()[-1] for part in declared if part.strip()]
    else:
        names = list(inspect.signature(function).parameters)
    return [name.lstrip("*") for name in names if name not in ("self", "*")]


def differences(double, real, names):
    """Where these attributes of a double, and their public ones, are not as in the real thing."""
    for name in names:
        if not hasattr(real, name):
            yield f"{name} is missing"
            continue
        mine, theirs = getattr(double, name), getattr(real, name)
        if isinstance(mine, int) and mine != theirs:
            yield f"{name} is {theirs}"
        has_signature = inspect.isfunction(mine) or inspect.isfunction(getattr(mine, "__init__", 0))
        if has_signature:
            own, wanted = (
                [p for p in inspect.signature(mine).parameters if p != "self"],
                parameters(theirs),
            )
            is_keyword = {
                p.name
                for p in inspect.signature(mine).parameters.values()
                if p.kind is p.KEYWORD_ONLY
            }
            positional = [p for p in own if p not in is_keyword]
            if positional != wanted[: len(positional)] or not is_keyword <= set(wanted):
                yield f"{name} takes {wanted}, not {own}"
        if inspect.isclass(mine) or isinstance(mine, SimpleNamespace):
            inner = [key for key in vars(mine) if not key.startswith("_") or key == "__call__"]
            yield from (f"{name}.{line}" for line in differences(mine, theirs, inner))


def test_the_cupy_double_has_cupys_names_and_signatures():
    cupy = pytest.importorskip("cupy")
    names = ["cuda", "ndarray", "RawKernel", "RawModule"]
    assert list(differences(cupy_double, cupy, names)) == []
    assert parameters(cupy.cuda.MemoryPointer) == parameters(cupy_double.MemoryPointer)
    instance_attributes = {
        cupy.ndarray: ["size", "dtype", "data", "nbytes", "itemsize"],
        cupy.cuda.MemoryPointer: ["ptr", "__add__"],
        cupy.cuda.Stream: ["__enter__", "__exit__"],
        cupy.cuda.Device: ["__enter__", "__exit__"],
    }
    for kind, attributes in instance_attributes.items():
        assert all(hasattr(kind, attribute) for attribute in attributes)
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)


def compare_with_nccl(stand_in):
    """CuPy's binding needs a library only to load, so empty functions do where NCCL is absent."""
    binding = Path(importlib.util.find_spec("cupy_backends.cuda.libs.nccl").origin).read_bytes()
    names = {name.decode() for name in re.findall(rb"\0(nccl[A-Z]\w+)(?=\0)", binding)}
    command = ["g++", "-shared", "-fPIC", "-Wl,-soname,libnccl.so.2", "-xc", "-", "-o", stand_in]
    subprocess.run(command, input="".join(f"void {n}(){{}}" for n in names), text=True, check=True)
    ctypes.CDLL(stand_in)
    from cupy.cuda import nccl

    imitated = [name for name in vars(nccl_double) if name.lower().startswith(("nccl", "group"))]
    assert list(differences(nccl_double, nccl, [*imitated, "available", "get_unique_id"])) == []
    assert "bytes commId" in nccl.NcclCommunicator.__doc__


def test_the_nccl_double_has_cupys_names_and_signatures(machine, tmp_path):
    if not importlib.machinery.PathFinder.find_spec("cupy"):
        pytest.skip("CuPy is not installed")
    code = "import sys, tests.gpu.test_doubles as t; t.compare_with_nccl(sys.argv[1])"
    root = Path(__file__).parents[2]
    subprocess.run([sys.executable, "-c", code, tmp_path / "empty.so"], cwd=root, check=True)


def test_a_difference_would_be_noticed():
    real = SimpleNamespace(send=lambda buffer, count: None, KIND=1)
    double = SimpleNamespace(send=lambda count, buffer: None, KIND=2, extra=None)
    assert len(list(differences(double, real, vars(double)))) == 3


def test_host_and_device_arrays_do_not_mix(machine):
    device = GpuDevice()
    with pytest.raises(TypeError, match="on the host"):
        np.asarray(device.zeros(3))
    with pytest.raises(dpdlp.ClusterError, match="argument 1 of each_copy"):
        device.launch(copy, (np.zeros(3), device.zeros(3)))
    with pytest.raises(dpdlp.ClusterError, match="argument 1 of gather"):
        device.gather(device.put(np.zeros(3, np.int64)), device.zeros(3), device.zeros(3))


def test_the_shim_refuses_a_barrier_that_some_threads_miss(machine):
    source = '#define KERNEL extern "C" void\nKERNEL parted(long long first) {\n'
    source += "if (threadIdx.x >= first) __syncthreads();\n}\n"
    kernel = host_kernels(source, OPTIONS)["parted"]
    for first, complaint in (5, "diverged"), (64, "only some warps"):
        with pytest.raises(AssertionError, match=complaint):
            kernel.run(1, first.to_bytes(8, sys.byteorder))
    kernel.run(2, bytes(8))
