"""Which device a solve uses, and how a rank opens it."""

import contextlib
import hashlib
import math
import socket
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from dpdlp.collective.interface import Collective
from dpdlp.device.cpu import device as cpu
from dpdlp.device.gpu import probe
from dpdlp.device.interface import Device, Limits
from dpdlp.errors import ClusterError, InputError
from dpdlp.rank.host import Host
from dpdlp.shard.memory import Estimate, copy_allowance, full_size, random_halo, resident_size
from dpdlp.shard.partition import Partition
from dpdlp.support.log import logger
from dpdlp.support.process import process_memory

_PACKING_BYTES = 100  # of host memory, for each nonzero of the block that is being built
_HOST_CHUNKS = 6  # of vectors on their way to or from the GPU
_HOST_MARGIN = 100 << 20  # for files and messages
_CUDA_CONTEXT = 512 << 20  # of a GPU's memory; a guess, which only estimates use


def choose_device(
    wanted: str,
    has_driver: Mapping[str, bool],
    probe_all: Callable[[], Sequence[probe.Gpu | str]],
) -> str:
    """The kind of device for the option `device`: "cpu" or "gpu".

    `has_driver` says which of the ranks' places, such as "this process", have a CUDA driver.
    `probe_all` is slow, and is called only if all of them do.
    """
    if wanted == "cpu" or (wanted == "auto" and not any(has_driver.values())):
        return "cpu"
    found: Mapping[str, probe.Gpu | str]
    if all(has_driver.values()):
        found = dict(zip(has_driver, probe_all(), strict=True))
    else:
        found = {place: probe.NO_DRIVER for place, has in has_driver.items() if not has}
    for place, gpu in found.items():
        if isinstance(gpu, str):
            if wanted == "gpu":
                raise InputError(f"device='gpu' needs a GPU, but in {place} {gpu}; {probe.INSTALL}")
            logger.info("using CPUs, as in %s %s", place, gpu)
            return "cpu"
    gpus = [gpu for gpu in found.values() if isinstance(gpu, probe.Gpu)]
    if wanted == "auto" and _are_shared(gpus):
        logger.info("using CPUs, as workers share a GPU; dask-cuda gives each its own")
        return "cpu"
    if obstacle := nccl_obstacle(gpus):
        logger.warning("GPUs will exchange through host memory, which is slow, as %s", obstacle)
    return "gpu"


def choose_local_device(wanted: str) -> str:
    """`choose_device` for a solve in this process."""
    has_driver = wanted != "cpu" and probe.has_cuda_driver()
    return choose_device(wanted, {"this process": has_driver}, lambda: [probe.probe_gpu()])


def probe_rank(rank: object) -> probe.Gpu | str:
    """`probe_gpu`, in the form that `Rank.apply` takes."""
    return probe.probe_gpu()


def nccl_obstacle(gpus: Sequence[probe.Gpu]) -> str | None:
    """Why NCCL cannot link these GPUs, if they need links and it cannot."""
    if len(gpus) < 2:
        return None
    if _are_shared(gpus):
        return "workers share a GPU, which NCCL does not allow"
    if len({gpu.board for gpu in gpus}) < len(gpus) or any(map(_is_slice, gpus)):
        return "NCCL does not link MIG slices"
    if not all(gpu.has_nccl for gpu in gpus):
        return f"a worker lacks NCCL; {probe.INSTALL}"
    return None


def device_limits(kind: str) -> Limits:
    if kind == "cpu":
        return cpu.LIMITS
    from dpdlp.device.gpu import device as gpu

    return gpu.LIMITS


def gpu_estimate(rows: int, columns: int, nonzeros: int, workers: int) -> Estimate:
    """The memory that each GPU needs, if its nonzeros fall in random columns."""
    from dpdlp.device.gpu import blocks, device, pools

    entries = nonzeros / workers
    chunk = min(device.LIMITS.chunk_size, max(rows, columns) // workers)
    block = min(device.LIMITS.block_entries, int(entries))
    touched = columns * -math.expm1(-block / max(columns, 1))  # by one block
    listed = rows / workers + touched * entries / max(block, 1)
    matrix = blocks.BYTES_PER_ENTRY * entries + blocks.BYTES_PER_LISTED * listed
    matrix += min(copy_allowance(matrix), 8 * entries)  # an epoch's values, in both halves
    resident = resident_size(columns // workers, random_halo(columns, nonzeros, workers))
    everything = resident + matrix + full_size(rows, columns, 0) / workers
    fixed = _CUDA_CONTEXT + device.MARGIN + device.working_memory(chunk, block)
    usable = 1 - pools.ROUNDING_SHARE
    return Estimate(int(fixed + everything / usable), int(fixed + resident / usable))


def gpus_wanted(rows: int, columns: int, nonzeros: int, memory: float, most: int) -> int:
    """As many GPUs as would each get a full block, or more if that spares them streaming."""
    count = max(1, min(most, nonzeros // device_limits("gpu").block_entries))
    while count < most and gpu_estimate(rows, columns, nonzeros, count).in_memory > memory:
        count += 1
    return count


def open_device(kind: str, host: Host, partition: Partition, rank: int) -> Device:
    """The device for a rank's shard."""
    entries = partition.entries[rank]
    if kind == "cpu":
        threads = min(host.threads, entries // cpu.ENTRIES_PER_THREAD)
        return cpu.CpuDevice(max(1, threads), host.directory)
    from dpdlp.device.gpu.device import GpuDevice

    longest = max(len(partition.rows(rank)), len(partition.columns(rank)))
    chunk = min(partition.limits.chunk_size, longest)
    block = min(partition.limits.block_entries, entries)
    device = GpuDevice((chunk, block), host.directory)
    try:
        # Only now, as CUDA itself takes host memory.
        device.allow_pinning(_pinnable(host, _host_working_memory(chunk, block)))
    except BaseException:
        device.close()
        raise
    return device


def link_devices(device: Device, host_links: Collective, patience: float) -> Collective:
    """Links that carry this device's arrays. They take over `host_links`. All ranks call this.

    Ranks also learn here whom they share a GPU or a host with, before any has taken its part.
    """
    if host_links.size == 1 or isinstance(device, cpu.CpuDevice):
        return host_links
    from dpdlp.collective.nccl import NcclLinks
    from dpdlp.collective.staged import StagedLinks
    from dpdlp.device.gpu.device import GpuDevice

    gpu = probe.probe_gpu()
    if isinstance(gpu, str):
        raise ClusterError(f"rank {host_links.rank} can no longer use its GPU, as {gpu}")
    assert isinstance(device, GpuDevice)
    names = [_digest(name) for name in (gpu.identity, gpu.board, _machine())]
    mine = np.array([*names, _half_of_host(), gpu.has_nccl and not _is_slice(gpu)], float)
    identities, boards, machines, halves, suit_nccl = host_links.all_gather(mine).T
    device.tenants = int((identities == identities[host_links.rank]).sum())
    halves = halves[machines == machines[host_links.rank]]
    device.limit_pinning(int(halves.min()) // len(halves) - _host_working_memory(*device.largest))
    if suit_nccl.all() and len(set(identities)) == len(set(boards)) == host_links.size:
        return NcclLinks(host_links, device, patience)
    return StagedLinks(host_links, device)


def _are_shared(gpus: Sequence[probe.Gpu]) -> bool:
    return len({gpu.identity for gpu in gpus}) < len(gpus)


def _is_slice(gpu: probe.Gpu) -> bool:
    return "MIG" in gpu.name.split()


def _digest(name: str) -> int:
    """A number for a name, which fits a float."""
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:6])


def _machine() -> str:
    """The same for all processes that share physical memory, even in separate containers."""
    with contextlib.suppress(OSError), open("/proc/sys/kernel/random/boot_id") as file:
        return file.read()
    return socket.gethostname()


def _host_working_memory(widest_chunk: int, largest_block: int) -> int:
    return _PACKING_BYTES * largest_block + 8 * _HOST_CHUNKS * widest_chunk


def _half_of_host() -> int:
    """Pinned pages cannot be swapped out, so the system must be left plenty whatever the limit."""
    import psutil

    return int(psutil.virtual_memory().available) // 2


def _pinnable(host: Host, working: int) -> int:
    """The host memory that spilled arrays may take, beside `working` bytes of temporary ones."""
    most = _half_of_host() - working
    if host.allowance is None:
        return most
    needed = process_memory() + working + _HOST_MARGIN
    if needed > host.allowance.size:
        raise host.allowance.refusal(needed)
    return min(host.allowance.size - needed, most)
