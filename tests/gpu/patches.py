"""Changes that make small problems behave like large ones, here or on workers."""

import contextlib
import os
import signal
import time
from types import SimpleNamespace

import pytest

from dpdlp.collective.nccl import NcclLinks
from dpdlp.device.gpu import probe, stuck
from dpdlp.device.gpu.device import GpuDevice
from dpdlp.rank import devices
from tests.gpu.doubles import cupy, nccl

_patch = pytest.MonkeyPatch()
notes = []


@contextlib.contextmanager
def patched(client, change, *arguments, workers=None):
    if client is None:
        change(*arguments)
    else:
        client.run(change, *arguments, workers=workers)
    try:
        yield
    finally:
        undo() if client is None else client.run(undo)


def undo():
    _patch.undo()


def shrink_memory(gpu_bytes, pinned_bytes):
    _patch.setattr(GpuDevice, "free_memory", lambda device: gpu_bytes)
    _patch.setattr(devices, "_pinnable", lambda host, working: pinned_bytes)


def change_gpu(fields):
    found = probe.probe_gpu()._replace(**fields)
    _patch.setattr(probe, "probe_gpu", lambda: found)


def change_machine(fields):
    for name, value in fields.items():
        _patch.setattr(cupy.machine, name, value)


def note_pinning(available):
    """With so much host memory available, note what each device may pin as it closes."""
    close = GpuDevice.close
    _patch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=available))
    _patch.setattr(GpuDevice, "close", lambda d: (notes.append(d._space.pinned_left), close(d)))


def last_note():
    return notes.pop()


def unsafe_aborts():
    return nccl.unsafe_aborts


def refuse_to_connect():
    def refuse():
        raise nccl.NcclError("NCCL_ERROR_SYSTEM_ERROR")

    _patch.setitem(nccl.network, "connecting", refuse)


def die_connecting():
    _patch.setitem(nccl.network, "connecting", lambda: os.kill(os.getpid(), signal.SIGKILL))


def stall_from_call(number, blocks):
    """Lose this communicator's messages from that call on, or block in the call until `undo`."""
    calls, first = iter(range(number)), []
    if blocks:
        _patch.setattr(stuck, "_GRACE_SECONDS", 3)

    def calling():
        first[:] = first or nccl.communicators
        is_due = next(calls, None) is None and first == nccl.communicators
        _patch.setitem(nccl.network, "is_stalled", is_due)
        while is_due and blocks and nccl.network["calling"] is calling:
            time.sleep(0.05)

    _patch.setitem(nccl.network, "calling", calling)


def hide_driver():
    _patch.setattr(probe, "has_cuda_driver", lambda: False)


def die_at_exchange(number):
    exchange, calls = NcclLinks.exchange, iter(range(number))

    def counted(*arguments):
        if next(calls, None) is None:
            os.kill(os.getpid(), signal.SIGKILL)
        return exchange(*arguments)

    _patch.setattr(NcclLinks, "exchange", counted)


def allow_small_working_sets():
    """Also note the bytes of each halo message, which must lie on a multiple of 16."""
    exchange, sizes = NcclLinks.exchange, []

    def noting(links, outgoing, incoming):
        for array in [*outgoing.values(), *incoming.values()]:
            if array.size > 1:  # which the greeting of a new link is not
                assert array.data.ptr % 16 == 0
                sizes.append(array.nbytes)
        return exchange(links, outgoing, incoming)

    notes.append(sizes)
    _patch.setattr(NcclLinks, "exchange", noting)
    _patch.setattr("dpdlp.algorithm.default.working_set._LEAST_ENTRIES", 0)
