"""How the NCCL links fail. The peer is a bare communicator, on a thread of this process."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from dpdlp.collective import nccl as links_module
from dpdlp.collective.interface import Alone, LinkError
from dpdlp.collective.nccl import NcclLinks
from dpdlp.device.gpu.device import GpuDevice
from dpdlp.errors import ClusterError
from dpdlp.log import watching_stages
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


@pytest.fixture
def stuck_joining(machine, monkeypatch):
    """Making a communicator blocks until the test ends."""
    release, make = threading.Event(), nccl.NcclCommunicator
    monkeypatch.setattr(nccl, "NcclCommunicator", lambda *given: release.wait() and make(*given))
    others = set(threading.enumerate())
    yield
    release.set()
    for thread in set(threading.enumerate()) - others:
        thread.join()
    assert not nccl.communicators  # one that comes too late is aborted


def test_joining_ends_when_the_solve_is_abandoned(stuck_joining):
    def poll(report):
        raise LinkError("the solve was cancelled")

    with watching_stages(poll), pytest.raises(LinkError, match="cancelled"):
        NcclLinks(Alone(), GpuDevice())


def test_joining_has_a_time_limit(stuck_joining, monkeypatch):
    monkeypatch.setattr(links_module, "_JOINING_SECONDS", 0)
    with pytest.raises(ClusterError, match="NCCL_SOCKET_IFNAME"):
        NcclLinks(Alone(), GpuDevice())


def test_a_refusal_to_join_is_not_taken_for_a_lost_worker(machine, monkeypatch):
    def refuse(*given):
        raise nccl.NcclError("NCCL_ERROR_SYSTEM_ERROR")

    monkeypatch.setattr(nccl, "NcclCommunicator", refuse)
    with pytest.raises(ClusterError, match="SYSTEM_ERROR") as caught:
        NcclLinks(Alone(), GpuDevice())
    assert not isinstance(caught.value, LinkError)
