"""A device's kernels against the CPU's, and its products against NumPy's."""

import inspect
from typing import Any

import numpy as np

from dpdlp.device.interface import Block, Device, Mode
from dpdlp.device.kernel import Kernel

# Parameters that kernels divide by, or take roots of.
_POSITIVE = {"base", "counts", "metric", "reach", "source", "squares", "step", "terms"}


def sample_arguments(
    kernel: Kernel, size: int, real: type = np.float64
) -> list[float | np.ndarray]:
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
    vectors = [
        random.permutation(size).astype(np.uint32)
        if "indices" in role
        else vector(name).astype(real if "real" in role else np.float64)
        for name, role in zip(names[kernel.scalars :], kernel.roles, strict=True)
    ]
    return [*totals, *scalars, *vectors]


def precisions(kernel: Kernel) -> list[type]:
    return [np.float64, np.float32] if kernel.has_reals else [np.float64]


def kernel_agrees(device: Device, kernel: Kernel, arguments: list[float | np.ndarray]) -> bool:
    """Whether every array ends the same on the device and on the CPU. Overwrites `arguments`."""
    on_device = {id(a): device.put(a) for a in arguments if isinstance(a, np.ndarray)}
    device.launch(kernel, [on_device.get(id(a), a) for a in arguments])
    kernel.function(*arguments)
    is_single = any(array.dtype == np.float32 for array in on_device.values())
    arrays = (a for a in arguments if id(a) in on_device)
    return all(_close(device.get(on_device[id(a)]), a, is_single) for a in arrays)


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
    return wrong + _wrong_restrictions(device, block, (rows, columns, values), x, y)


def _wrong_restrictions(
    device: Device, block: Block, entries: tuple[np.ndarray, ...], x: np.ndarray, y: np.ndarray
) -> list[str]:
    """The products in single precision that are wrong, of the block and of a random part of it."""
    random, (rows, columns, values), wrong = np.random.default_rng(len(x)), entries, []

    def take(size: int, dtype: type) -> Any:
        return device.put(np.zeros(size, dtype))

    for name, share in (("single precision", 1.0), ("working set", 0.6)):
        are_kept = [random.random(len(side)) < share for side in (y, x)]
        numbers = [np.where(kept, np.cumsum(kept) - 1, -1).astype(np.int32) for kept in are_kept]
        part, shape = block, (int(are_kept[0].sum()), int(are_kept[1].sum()))
        if share < 1:
            parts: Any = [(block, *map(device.put, numbers))]
            part = device.restrict(parts, shape, np.float32, take, 1)
        ax, aty = take(shape[0], np.float32), take(shape[1], np.float32)
        device.multiply(part, Mode.PRODUCT, device.put(x[are_kept[1]].astype(np.float32)), ax)
        y_in = device.put(y[are_kept[0]].astype(np.float32))
        device.multiply_transposed(part, Mode.PRODUCT, y_in, aty, 0, 1)
        kept = values * (are_kept[0][rows] & are_kept[1][columns])
        sums = (
            np.bincount(rows, kept * x[columns], len(y)),
            np.bincount(columns, kept * y[rows], len(x)),
        )
        sides = zip((ax, aty), sums, are_kept, strict=True)
        if not all(_close(device.get(found), due[mask], True) for found, due, mask in sides):
            wrong.append(name)
    return wrong


def wrong_moves(device: Device, size: int) -> list[str]:
    """Which of `gather` and `scatter` are wrong on so many random elements."""
    random = np.random.default_rng(size)
    indices = random.integers(2 * size, size=size).astype(np.uint32)
    whole, part = random.random(2 * size), random.random(size)
    out = device.zeros(size)
    device.gather(device.put(indices), device.put(whole), out)
    wrong = [] if _close(device.get(out), whole[indices]) else ["gather"]
    chains = None if (links := device.chains(indices)) is None else device.put(links)
    for mode in (Mode.PRODUCT, Mode.LARGEST, Mode.RECIPROCAL):
        out = device.put(whole)
        device.scatter(device.put(indices), chains, device.put(part), out, mode)
        if not _close(device.get(out), _folded(mode, whole, indices, np.ones(size), part)):
            wrong.append(f"scatter ({mode.name.lower()})")
    return wrong


def _folded(
    mode: Mode, start: np.ndarray, targets: np.ndarray, values: np.ndarray, elements: np.ndarray
) -> np.ndarray:
    terms = {
        Mode.PRODUCT: values * elements,
        Mode.PATTERN: elements,
        Mode.RECIPROCAL: abs(elements / values),
        Mode.LOGARITHM: np.log(abs(values)) + elements,
    }.get(mode, abs(values * elements))
    out = start.copy()
    (np.maximum if mode in (Mode.LARGEST, Mode.RECIPROCAL) else np.add).at(out, targets, terms)
    return out


def _close(actual: np.ndarray, expected: float | np.ndarray, is_single: bool = False) -> bool:
    """Sums are ordered, and products fused, differently."""
    tol = 1e-4 if is_single else 1e-10
    return bool(np.allclose(actual, expected, rtol=tol, atol=tol, equal_nan=True))
