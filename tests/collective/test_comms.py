"""Links between workers, on a TLS cluster."""

import asyncio
import threading

import numpy as np
import pytest
from distributed import Client, LocalCluster, get_worker
from distributed.comm import CommClosedError, connect
from distributed.security import Security

import dpdlp
from dpdlp.collective.comms import DaskComms


@pytest.fixture(scope="module")
def secure():
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        LocalCluster(host="127.0.0.1", security=Security.temporary(), **settings) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def peer_addresses():
    from dpdlp.cluster.worker import tenants

    links = [tenant.rank.collective for tenant in tenants.values()]
    return [comm.peer_address for link in links for comm in link._comms.values()]


def test_workers_talk_over_tls(secure):
    problem, seen = dpdlp.models.pagerank(20_000), []

    def look(record):
        seen.extend(sum(secure.run(peer_addresses).values(), []))

    result = dpdlp.solve(secure, problem, workers=2, callback=look)
    assert np.abs(result.x - dpdlp.models.power_iteration(problem)).sum() < 1e-3
    assert seen
    assert all(address.startswith("tls://") for address in seen)


def test_tls_carries_large_halos_unharmed(secure):
    problem = dpdlp.models.pagerank(40_000)
    shared = dpdlp.solve(secure, problem, workers=2, iteration_limit=40)
    assert shared.x == pytest.approx(dpdlp.solve(None, problem, iteration_limit=40).x, rel=1e-6)


def link_two_ranks_past(greeting):
    """On a worker: whether a stranger's connection was dropped, and what the ranks then gather."""
    worker = get_worker()
    ranks = [DaskComms(worker, rank, 2, "secret") for rank in (0, 1)]
    addresses, gathered = [rank.address for rank in ranks], []

    async def intrude():
        comm = await connect(addresses[0], **worker.security.get_connection_args("worker"))
        await comm.write(greeting)
        try:
            await asyncio.wait_for(comm.read(), 20)
        except CommClosedError:
            return True

    def take_part(links):
        links.connect(addresses)
        gathered.append(links.all_gather(np.array([links.rank + 5.0])).tolist())

    was_dropped = asyncio.run_coroutine_threadsafe(intrude(), worker.loop.asyncio_loop).result()
    other = threading.Thread(target=take_part, args=[ranks[1]])
    other.start()
    take_part(ranks[0])
    other.join()
    for links in ranks:
        links.close()
    return was_dropped, gathered


@pytest.mark.parametrize("greeting", [("another solve", 1), ("secret", 7), {"op": "hello"}, 3])
def test_a_connection_from_outside_the_solve_is_dropped(secure, greeting):
    was_dropped, gathered = secure.submit(link_two_ranks_past, greeting).result()
    assert was_dropped
    assert gathered == [[[5], [6]]] * 2
