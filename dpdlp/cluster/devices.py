"""Which device a solve uses, and how a rank opens it."""

from collections.abc import Sequence
from typing import Any

from dpdlp.device.cpu import device as cpu
from dpdlp.device.interface import Device, Limits
from dpdlp.errors import InputError


def choose_device(client: Any, wanted: str, workers: Sequence[str] = ()) -> str:
    """ "cpu" or "gpu", for the option `device`."""
    if wanted == "gpu":
        raise InputError("device='gpu' is not available")
    return "cpu"


def device_limits(kind: str) -> Limits:
    return cpu.LIMITS


def open_device(kind: str, threads: int, entries: int, directory: str | None) -> Device:
    """The device for a shard of so many nonzeros, with its scratch file in `directory`."""
    return cpu.CpuDevice(max(1, min(threads, entries // cpu.ENTRIES_PER_THREAD)), directory)
