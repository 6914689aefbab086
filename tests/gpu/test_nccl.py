"""How the NCCL links fail. The peer is a bare communicator, on a thread of this process."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from dpdlp.collective import nccl as links_module
from dpdlp.collective.interface import Alone, LinkError
from dpdlp.collective.nccl import NcclLinks
from dpdlp.device.gpu import stuck
from dpdlp.device.gpu.device import GpuDevice
from dpdlp.errors import ClusterError, WorkerLost
from dpdlp.support.log import watching_stages
from tests.gpu.doubles import nccl


@pytest.fixture
def links(machine):
    """Rank 0, with a pipe to a rank 1 that says only what the test writes to it."""
    from multiprocessing import Pipe

    device = GpuDevice()
    opened = NcclLinks(Alone(), device)
    opened._communicator._peers[1], peer = Pipe()
    yield opened, device, peer
    opened.close()
    device.close()
    stuck.await_ends()
    assert not nccl.unsafe_aborts and not nccl.communicators


@pytest.fixture
def release(machine):
    """An event for NCCL to block on, until the test sets it or ends."""
    event, others = threading.Event(), set(threading.enumerate())
    yield event
    event.set()
    for thread in set(threading.enumerate()) - others:
        thread.join()
    assert not nccl.unsafe_aborts and not nccl.communicators  # late ones are aborted too


def test_an_abort_ends_a_wait_for_a_silent_rank_and_hides_the_rubbish(links):
    links, device, peer = links
    buffer = device.zeros(3)
    links.exchange({}, {1: buffer})
    with ThreadPoolExecutor(1) as thread:
        waiting = thread.submit(device.get, buffer)
        peer.recv()
        links.abort()
        assert isinstance(waiting.exception(), LinkError)
    with pytest.raises(LinkError, match="told to stop"):
        links.exchange({1: buffer}, {})


def test_a_network_error_ends_a_wait(links, monkeypatch):
    links, device, _ = links
    buffer = links.exchange({}, {1: device.zeros(3)})[1]
    monkeypatch.setitem(nccl.network, "error", "NCCL_ERROR_REMOTE_ERROR")
    with pytest.raises(LinkError, match="REMOTE_ERROR.*NCCL_DEBUG"):
        device.get(buffer)


def test_an_unmatched_send_would_be_noticed(links):
    links, device, peer = links
    peer.send(("halo", [], [16]))
    buffer = device.zeros(3)
    links.exchange({1: buffer}, {})
    with pytest.raises(ClusterError, match="unmatched"):
        device.get(buffer)


def test_host_arrays_would_be_noticed(links):
    links, device, _ = links
    with pytest.raises(ClusterError):
        links.exchange({1: np.zeros(3)}, {})


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_either_precision_travels_and_misaligned_bytes_are_counted(links, machine, dtype):
    links, device, peer = links
    sent, size = np.arange(1, 5, dtype=dtype), 4 * np.dtype(dtype).itemsize
    buffer = device.put(np.zeros(10 * size, np.uint8))[32 : 32 + 3 * size].view(dtype)
    device.assign(buffer[:4], sent)
    peer.send(("halo", [(2 * sent).tobytes()], [size]))
    links.exchange({1: buffer[:4]}, {1: buffer[5:9]})
    assert device.get(buffer).tolist() == [1, 2, 3, 4, 0, 2, 4, 6, 8, 0, 0, 0]
    assert (machine.counts["halo bytes"], machine.counts["misaligned bytes"]) == (2 * size, size)


def test_a_stall_ends_a_wait_but_an_idle_link_is_no_stall(links):
    links, device, peer = links
    links._patience = 0.5
    time.sleep(0.8)
    buffer = links.exchange({}, {1: device.zeros(3)})[1]
    with pytest.raises(LinkError, match="no progress for 0.5 s"):
        device.get(buffer)


@pytest.mark.parametrize("reason", ["told to stop", "no progress"])
def test_a_rank_leaves_a_blocked_call_and_its_process_is_not_reused(release, monkeypatch, reason):
    device = GpuDevice()
    links = NcclLinks(Alone(), device, 0.3 if reason == "no progress" else 60)
    links.exchange({}, {})

    def block():
        if reason == "told to stop":
            links.abort()
        release.wait()

    monkeypatch.setitem(nccl.network, "calling", block)
    monkeypatch.setattr(stuck, "_GRACE_SECONDS", 0.3)
    with pytest.raises(LinkError, match=reason):
        links.all_gather(np.ones(1))
    links.close()
    assert stuck.is_ending()
    with pytest.raises(WorkerLost, match="has not returned"):
        GpuDevice()
    assert stuck.is_stuck() and len(nccl.communicators) == 1


@pytest.fixture(params=["making the communicator", "connecting peers", "the first messages"])
def stuck_joining(request, release, monkeypatch):
    make = nccl.NcclCommunicator
    if request.param == "making the communicator":
        monkeypatch.setattr(nccl, "NcclCommunicator", lambda *a: release.wait() and make(*a))
    elif request.param == "connecting peers":
        monkeypatch.setitem(nccl.network, "connecting", release.wait)
    else:
        monkeypatch.setitem(nccl.network, "is_stalled", True)


def test_joining_ends_when_the_solve_is_abandoned(stuck_joining):
    def poll(report):
        raise LinkError("the solve was cancelled")

    with watching_stages(poll), pytest.raises(LinkError, match="cancelled"):
        NcclLinks(Alone(), GpuDevice())


def test_joining_has_a_time_limit(stuck_joining, monkeypatch):
    monkeypatch.setattr(links_module, "_JOINING_SECONDS", 0.2)
    with pytest.raises(ClusterError, match="in 0.2 s.*NCCL_SOCKET_IFNAME") as caught:
        NcclLinks(Alone(), GpuDevice())
    assert not isinstance(caught.value, LinkError)


@pytest.mark.parametrize("step", ["get_unique_id", "NcclCommunicator", "connecting", "error"])
def test_a_refusal_to_join_is_not_taken_for_a_lost_worker(release, monkeypatch, step):
    def refuse(*given):
        raise nccl.NcclError("NCCL_ERROR_SYSTEM_ERROR")

    if step == "error":
        monkeypatch.setitem(nccl.network, "is_stalled", True)
        monkeypatch.setitem(nccl.network, "error", "NCCL_ERROR_SYSTEM_ERROR")
    else:
        monkeypatch.setitem(nccl.network if step in nccl.network else vars(nccl), step, refuse)
    with pytest.raises(ClusterError, match="SYSTEM_ERROR.*NCCL_DEBUG.*IFNAME") as caught:
        NcclLinks(Alone(), GpuDevice())
    assert not isinstance(caught.value, LinkError)
