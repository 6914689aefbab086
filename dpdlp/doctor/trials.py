"""What the doctor does on every rank at once."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dpdlp.device.cpu.device import CpuDevice
from dpdlp.device.gpu.device import GpuDevice
from dpdlp.device.kernels import all_kernels
from dpdlp.device.kernels.vectors import combine, copy
from dpdlp.doctor import agreement
from dpdlp.rank.rank import Rank

_RAGGED_SIZES = (1, 1283)
_COPIED_ON_CPU, _COPIED_ON_GPU = 1 << 22, 1 << 24  # elements, beyond the caches
_EXCHANGED = 1 << 21  # elements out of each rank
_STREAMED = 1 << 16  # elements in a chunk


class LinkTiming(NamedTuple):
    is_intact: bool
    latency: float
    bytes_per_second: float


def open_for_trials(rank: Rank, kind: str) -> int:
    """Give a rank its device and links. Return the CPU threads that a solve could use."""
    if kind == "cpu":
        rank.take(CpuDevice(1, rank.host.directory))
    else:
        device = GpuDevice(directory=rank.host.directory)
        device.allow_pinning(4 * 8 * _STREAMED)  # half of what is streamed, so the disk is tried
        rank.take(device)
    return rank.host.threads


def try_kernels(rank: Rank) -> tuple[list[str], str]:
    """The kernels that give wrong results, and what was tried."""
    device = rank.device
    lengths = np.array([0, 5000, 0, 1, *np.arange(600) % 7, 100, 0])
    wrong = agreement.wrong_products(device, lengths, 6000) + agreement.wrong_moves(device, 1283)
    if isinstance(device, CpuDevice):
        return wrong, "the products agree with NumPy"
    kernels = all_kernels()
    for name, kernel in kernels.items():
        samples = (
            agreement.sample_arguments(kernel, size, real)
            for size in _RAGGED_SIZES
            for real in agreement.precisions(kernel)
        )
        if not all(agreement.kernel_agrees(device, kernel, sample) for sample in samples):
            wrong.append(name)
    return wrong, f"the products agree with NumPy, and {len(kernels)} kernels with the CPU's"


def try_streaming(rank: Rank) -> tuple[list[str], str]:
    """Add each spilled chunk to the next, so that every load depends on the save before it."""
    device, stage = rank.device, rank.device.stage()
    expected = np.random.default_rng(0).integers(100, size=(8, _STREAMED)).astype(float)
    chunks = [device.spill(values) for values in expected]
    for index, chunk in enumerate(chunks):
        stage.reset()
        previous, array = stage.load(chunks[index - 1]), stage.load(chunk)
        device.launch(combine, (1.0, 1.0, previous, array, array))
        stage.save(chunk, array)
        expected[index] += expected[index - 1]
    wrong = []
    for index, chunk in enumerate(chunks):
        stage.reset()
        if not np.array_equal(device.get(stage.load(chunk)), expected[index]):
            wrong.append(f"chunk {index}")
    places = "disk" if isinstance(device, CpuDevice) else "pinned memory and disk"
    return wrong, f"vectors come back intact from {places}"


def time_memory(rank: Rank) -> float:
    """The bytes that the copying kernel reads and writes in a second."""
    device = rank.device
    size = _COPIED_ON_CPU if isinstance(device, CpuDevice) else _COPIED_ON_GPU
    source, out = device.zeros(size), device.zeros(size)
    device.clear(source)  # untouched pages would all be one page, in the cache
    return 16 * size / _seconds(rank, lambda: device.launch(copy, (source, out)), 5)


def time_links(rank: Rank) -> LinkTiming:
    """Exchange with every other rank, as a halo does, and all-gather, as a check does."""
    device, links = rank.device, rank.collective
    peers = [peer for peer in range(links.size) if peer != links.rank]
    length = _EXCHANGED // len(peers)

    def message(sender: int, receiver: int) -> np.ndarray:
        return np.arange(length) + float(sender * links.size + receiver)

    outgoing = {peer: device.put(message(links.rank, peer)) for peer in peers}
    incoming = {peer: device.zeros(length) for peer in peers}
    received = links.exchange(outgoing, incoming)  # which lasts only until the next call
    is_intact = all(
        np.array_equal(device.get(received[peer]), message(peer, links.rank)) for peer in peers
    )
    scalars = np.full(16, float(links.rank))
    is_intact &= bool((np.arange(links.size) == links.all_gather(scalars).T).all())
    return LinkTiming(
        is_intact,
        _seconds(rank, lambda: links.all_gather(scalars), 30),
        8 * length * len(peers) / _seconds(rank, lambda: links.exchange(outgoing, incoming), 3),
    )


def _seconds(rank: Rank, action: Callable[[], object], repeats: int) -> float:
    """The mean time of an action after its first, until the device has finished it."""
    marker = rank.device.zeros(1)
    action()
    rank.device.get(marker)
    started = time.perf_counter()
    for _ in range(repeats):
        action()
    rank.device.get(marker)
    return (time.perf_counter() - started) / repeats
