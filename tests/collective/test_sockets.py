"""Links through sockets: between real workers, and between threads where many ranks are needed."""

import socket
import ssl
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster
from distributed.comm import get_address_host_port
from distributed.security import Security

import dpdlp
from dpdlp.collective import sockets
from dpdlp.collective.channel import Channel
from dpdlp.collective.interface import LinkError
from dpdlp.collective.sockets import SocketLinks, gather_rounds

LARGE = 3_000_000  # doubles, which no socket's buffers hold
SETTINGS = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}


@pytest.fixture(scope="module")
def certificates():
    return Security.temporary()


@pytest.fixture(scope="module")
def secure(certificates):
    with (
        LocalCluster(host="127.0.0.1", security=certificates, **SETTINGS) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def place(scheme="tcp", security=None, host="127.0.0.1"):
    """All that links read of a worker."""
    address = f"{scheme}://{host}:1"
    return SimpleNamespace(address=address, listen_address=address, security=security or Security())


@pytest.fixture(params=["tcp", "tls"])
def worker(request, certificates, monkeypatch):
    monkeypatch.setattr(sockets, "_MOST_MAILBOXES", 0)
    return place(request.param, certificates if request.param == "tls" else None)


@contextmanager
def seated(worker, size=2, ports=None):
    with ExitStack() as stack:
        ranks = [SocketLinks(worker, rank, size, "secret", ports) for rank in range(size)]
        for links in ranks:
            stack.callback(links.close)
        yield ranks


def on_each(ranks, work):
    with ThreadPoolExecutor(len(ranks)) as pool:
        try:
            return list(pool.map(work, ranks, timeout=60))
        except BaseException:
            for links in ranks:
                links.abort()
            raise


def link(ranks):
    on_each(ranks, lambda links: links.connect([each.address for each in ranks]))


@contextmanager
def linked(worker, size=2, ports=None):
    with seated(worker, size, ports) as ranks:
        link(ranks)
        yield ranks


def assert_gathers(ranks):
    rows = np.random.default_rng(0).random((len(ranks), 3))
    for found in on_each(ranks, lambda links: links.all_gather(rows[links.rank])):
        assert np.array_equal(found, rows)


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def certified_peers():
    from dpdlp.cluster.worker import tenants

    (links,) = (tenant.rank.collective for tenant in tenants.values())
    assert not links._mailboxes
    return [bool(channel.socket.getpeercert()) for channel in links._channels.values()]


def test_workers_talk_over_tls(secure):
    problem, seen = dpdlp.models.pagerank(20_000), []

    def look(record):
        seen.extend(sum(secure.run(certified_peers).values(), []))

    result = dpdlp.solve(secure, problem, workers=2, callback=look)
    assert np.abs(result.x - dpdlp.models.power_iteration(problem)).sum() < 1e-3
    assert seen and all(seen)


def test_tls_carries_large_halos_unharmed(secure):
    problem = dpdlp.models.pagerank(40_000)
    shared = dpdlp.solve(secure, problem, workers=2, iteration_limit=40)
    assert shared.x == pytest.approx(dpdlp.solve(None, problem, iteration_limit=40).x, rel=1e-6)


@pytest.mark.parametrize(
    "kind", [{}, {"protocol": "ws", "host": "127.0.0.1"}], ids=["inproc", "ws"]
)
def test_other_protocols_and_shared_memory_give_the_same_bits(secure, kind):
    problem, options = dpdlp.models.pagerank(3000), {"workers": 2, "iteration_limit": 100}
    with (
        LocalCluster(processes=False, **SETTINGS, **kind) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        result = dpdlp.solve(client, problem, **options)
    assert np.array_equal(result.x, dpdlp.solve(secure, problem, **options).x)


def test_ranks_link_over_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6")
    with linked(place(host="[::1]")) as ranks:
        assert ranks[0].address.startswith("tcp://[::1]:")
        assert_gathers(ranks)


@pytest.mark.parametrize("greeting", [b"", b"GET / HTTP/1.1\r\n" * 9, bytes(35) + b"\1"])
def test_a_stray_or_silent_connection_delays_nobody(worker, greeting):
    with (
        seated(worker) as ranks,
        socket.create_connection(get_address_host_port(ranks[0].address)) as stray,
    ):
        stray.sendall(greeting)
        link(ranks)
        assert_gathers(ranks)


@pytest.mark.parametrize("fault", ["secret", "rank", "certificate"])
def test_a_rank_of_another_solve_is_refused(certificates, fault):
    with seated(place("tls", certificates)) as ranks:
        security = certificates
        if fault == "certificate":  # it trusts the cluster, but has nothing to show
            context = ssl.create_default_context(cadata=certificates.tls_ca_file)
            context.check_hostname = False
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
            security = SimpleNamespace(get_connection_args=lambda _: {"ssl_context": context})
        rank, secret = 2 if fault == "rank" else 1, "other" if fault == "secret" else "secret"
        other = SocketLinks(place("tcp", security), rank, rank + 1, secret)
        with (
            dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}),
            pytest.raises(LinkError, match="cannot reach") as caught,
        ):
            other.connect([ranks[0].address] * (rank + 1))
        other.close()
        assert 0 in caught.value.unreachable and not ranks[0]._channels
        link(ranks)
        assert_gathers(ranks)


def test_large_messages_cross_while_both_ranks_do_something_else(worker, monkeypatch):
    monkeypatch.setattr(sockets, "_READ_AHEAD_SECONDS", 3600)
    sent, room = np.random.default_rng(0).random((2, LARGE)), np.zeros((2, LARGE))
    with linked(worker) as ranks:
        waits = [ranks[r].begin_exchange({1 - r: sent[r]}, {1 - r: room[r]}) for r in (0, 1)]
        wait_until(lambda: room[:, -1].all())
        for rank, wait in enumerate(waits):
            assert np.array_equal(wait()[1 - rank], sent[1 - rank])
        assert_gathers(ranks)


def test_a_busy_rank_takes_in_what_is_sent_to_it(worker, monkeypatch):
    """Or else TCP's time-out would end the link."""
    monkeypatch.setattr(sockets, "_READ_AHEAD_SECONDS", 0.01)
    messages = [np.arange(float(length)) for length in (5, LARGE, 0, 70_001)]
    with linked(worker) as (busy, sender):
        sender.patience = 30
        for message in messages:
            sender.exchange({0: message}, {})
        for message in messages:
            assert np.array_equal(busy.exchange({}, {1: np.empty_like(message)})[1], message)


@pytest.mark.parametrize("length", [1, LARGE])
@pytest.mark.parametrize("event", ["told to stop", "lost its link", "heard nothing"])
def test_every_wait_ends(worker, event, length):
    with linked(worker) as (waiting, other):
        if event == "heard nothing":
            waiting.patience = 0.05
        else:
            threading.Timer(0.05, (waiting if event == "told to stop" else other).abort).start()
        with pytest.raises(LinkError, match=event):
            waiting.exchange({1: np.zeros(length)}, {1: np.zeros(length)})


def test_a_message_of_the_wrong_length_is_an_error(worker):
    with linked(worker) as ranks:
        ranks[1].exchange({0: np.zeros(3)}, {})
        with pytest.raises(LinkError, match="out of step"):
            ranks[0].exchange({}, {1: np.zeros(4)})


@pytest.mark.skipif(not hasattr(socket, "TCP_USER_TIMEOUT"), reason="only Linux has it")
def test_both_ends_have_dasks_time_out(worker):
    with dask.config.set({"distributed.comm.timeouts.tcp": "17s"}), linked(worker) as ranks:
        for links in ranks:
            option = links._channels[1 - links.rank].socket.getsockopt
            assert option(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
            assert option(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT) == 17_000


@pytest.mark.parametrize(("size", "messages"), [(2, 1), (3, 2), (8, 7), (9, 8), (21, 9)])
def test_an_all_gather_takes_few_messages(size, messages, monkeypatch):
    monkeypatch.setattr(sockets, "_MOST_MAILBOXES", 0)
    sent, begin = [], Channel.begin

    def counted(channel, array, room):
        sent.append(array is not None)
        begin(channel, array, room)

    with linked(place(), size) as ranks:
        monkeypatch.setattr(Channel, "begin", counted)
        assert_gathers(ranks)
    assert sum(sent) == size * messages


@pytest.mark.parametrize("mailboxes", [0, 32])
def test_an_all_gather_of_many_rounds_keeps_rank_order(mailboxes, monkeypatch):
    monkeypatch.setattr(sockets, "_MOST_MAILBOXES", mailboxes)
    monkeypatch.setattr(sockets, "_RADIX", 2)
    with linked(place(), 7) as ranks:
        assert_gathers(ranks)
        assert on_each(ranks, lambda links: links.all_gather(np.zeros(0)).shape) == [(7, 0)] * 7


def test_512_ranks_gather_in_three_rounds_of_seven_messages():
    assert [len(steps) for steps in gather_rounds(512)] == [7, 7, 7]
    for size in range(1, 600):
        rows = [
            step + row for r in gather_rounds(size) for step, count in r for row in range(count)
        ]
        assert rows == list(range(1, size))


def test_other_peers_link_when_they_first_exchange(worker, monkeypatch):
    monkeypatch.setattr(sockets, "_RADIX", 2)

    def pass_on(links):
        after, before = (links.rank + 3) % 10, (links.rank - 3) % 10
        received = links.exchange({after: np.array([links.rank])}, {before: np.zeros(1, int)})
        return received[before][0] == before

    with linked(worker, 10) as ranks:
        assert sorted(ranks[0]._channels) == [1, 2, 4, 6, 8, 9]
        assert all(on_each(ranks, pass_on))
        assert sorted(ranks[0]._channels) == [1, 2, 3, 4, 6, 7, 8, 9]


def test_rationed_ports_are_free_again_once_the_ranks_have_linked(worker, monkeypatch):
    monkeypatch.setattr(sockets, "_RADIX", 2)
    ports = range(23_400, 23_500)
    with linked(worker, 6, ports) as first, linked(worker, 6, ports) as second:
        assert [links.address for links in first] == [links.address for links in second]
        assert_gathers(first)
        assert_gathers(second)
