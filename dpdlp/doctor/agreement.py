"""A device's kernels against the CPU's, and its products against NumPy's."""

import importlib
import inspect
import pkgutil

import numpy as np

from dpdlp.device import kernels
from dpdlp.device.interface import Device, Mode
from dpdlp.device.kernel import KERNELS, Kernel

# Parameters that kernels divide by, or take roots of.
_POSITIVE = {"base", "counts", "metric", "reach", "source", "squares", "terms"}


def all_kernels() -> dict[str, Kernel]:
    for module in pkgutil.iter_modules(kernels.__path__):
        importlib.import_module(f"{kernels.__name__}.{module.name}")
    return KERNELS


def sample_arguments(kernel: Kernel, size: int) -> list[float | np.ndarray]:
    """Random arguments, with zeros, ties, and finite, infinite and equal bounds."""
    random = np.random.default_rng(size)
    names = list(inspect.signature(kernel.function.py_func).parameters)[bool(kernel.width) :]

    def vector(name: str) -> np.ndarray:
        values, special = random.normal(size=size), random.random(size) < 0.3
        if name in _POSITIVE:
            return np.exp(values)
        if name in ("lower", "upper", "bound"):
            sign = -1 if name == "lower" else 1
            return sign * np.where(special, np.inf, np.floor(2 * abs(values)))
        return np.where(special, np.round(values), values)

    totals = [np.full(kernel.width, np.nan)] if kernel.width else []
    scalars = np.sort(random.uniform(0.2, 2, kernel.scalars)).tolist()
    return [*totals, *scalars, *map(vector, names[kernel.scalars :])]


def kernel_agrees(device: Device, kernel: Kernel, arguments: list[float | np.ndarray]) -> bool:
    """Whether every array ends the same on the device and on the CPU. Overwrites `arguments`."""
    on_device = {id(a): device.put(a) for a in arguments if isinstance(a, np.ndarray)}
    device.launch(kernel, [on_device.get(id(a), a) for a in arguments])
    kernel.function(*arguments)
    return all(_close(device.get(on_device[id(a)]), a) for a in arguments if id(a) in on_device)


def wrong_products(device: Device, lengths: np.ndarray, width: int) -> list[str]:
    """The products that are wrong on a random block with rows of these lengths."""
    random, height = np.random.default_rng(width), len(lengths)
    rows = np.repeat(np.arange(height, dtype=np.int32), lengths)
    columns = np.concatenate([random.choice(width, length, replace=False) for length in lengths])
    order = np.argsort(columns, kind="stable")
    rows, columns, values = rows[order], columns[order], random.normal(size=len(order))
    block = device.pack(rows, columns, values, height, np.array([0, width]))
    block = block._replace(arrays=tuple(a if a is None else device.put(a) for a in block.arrays))
    x, y, before = random.normal(size=width), random.normal(size=height), random.random(width)
    wrong = []
    for mode in Mode:
        ax, aty = device.put(np.full(height, np.nan)), device.put(before)
        device.multiply(block, mode, device.put(x), ax)
        device.multiply_transposed(block, mode, device.put(y), aty, 0, 1)
        if not _close(device.get(ax), _folded(mode, np.zeros(height), rows, values, x[columns])):
            wrong.append(f"A·x ({mode.name.lower()})")
        if not _close(device.get(aty), _folded(mode, before, columns, values, y[rows])):
            wrong.append(f"Aᵀy ({mode.name.lower()})")
    return wrong


def wrong_moves(device: Device, size: int) -> list[str]:
    """Which of `gather` and `scatter` are wrong on so many random elements."""
    random = np.random.default_rng(size)
    indices = random.permutation(2 * size)[:size].astype(np.uint32)
    whole, part = random.random(2 * size), random.random(size)
    out = device.zeros(size)
    device.gather(device.put(indices), device.put(whole), out)
    wrong = [] if _close(device.get(out), whole[indices]) else ["gather"]
    for mode in (Mode.PRODUCT, Mode.LARGEST):
        out = device.put(whole)
        device.scatter(device.put(indices), device.put(part), out, mode)
        if not _close(device.get(out), _folded(mode, whole, indices, np.ones(size), part)):
            wrong.append(f"scatter ({mode.name.lower()})")
    return wrong


def _folded(
    mode: Mode, start: np.ndarray, targets: np.ndarray, values: np.ndarray, elements: np.ndarray
) -> np.ndarray:
    terms = {
        Mode.PRODUCT: values * elements,
        Mode.PATTERN: elements,
        Mode.LOGARITHM: np.log(abs(values)) + elements,
    }.get(mode, abs(values * elements))
    out = start.copy()
    (np.maximum if mode is Mode.LARGEST else np.add).at(out, targets, terms)
    return out


def _close(actual: np.ndarray, expected: float | np.ndarray) -> bool:
    """Sums are ordered, and products fused, differently."""
    return bool(np.allclose(actual, expected, rtol=1e-10, atol=1e-10, equal_nan=True))
