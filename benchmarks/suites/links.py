"""What the links between ranks cost, beside a bare socket."""

import socket
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import dpdlp
from benchmarks.harness import Bench, in_turns, lp_folder

_MESSAGE_BYTES = 1 << 14  # small enough that both ends can send before either reads


def allow_mailboxes(most: int) -> None:
    """With none, workers on one host share no memory, and link as separate hosts do."""
    from dpdlp.collective import sockets

    sockets._MOST_MAILBOXES = most


def bounce(connection: socket.socket, times: int) -> float:
    """The seconds of one exchange, in which each end sends a message and receives the other's."""
    message, room = bytes(_MESSAGE_BYTES), bytearray(_MESSAGE_BYTES)
    with connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for count in (10, times):
            began = time.perf_counter()
            for _ in range(count):
                connection.sendall(message)
                connection.recv_into(room, 0, socket.MSG_WAITALL)
        return (time.perf_counter() - began) / times


def call_and_bounce(address: tuple[str, int], times: int) -> float:
    return bounce(socket.create_connection(address), times)


def bare_exchange(client: Any, times: int) -> float:
    """Between this process and a worker's, on a blocking socket."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(60)
        far_end = client.submit(call_and_bounce, listener.getsockname(), times, pure=False)
        bounce(listener.accept()[0], times)
        return far_end.result()


def iteration(client: Any, problem: Any, limit: int, workers: int, mailboxes: int) -> float:
    """The mean seconds from the first check to the last, which leaves out loading and scaling."""
    client.run(allow_mailboxes, mailboxes)
    checks: list[dpdlp.Progress] = []
    options = {"workers": workers, "threads": 1, "presolve": False, "tol": 1e-30, "device": "cpu"}
    dpdlp.solve(client, problem, iteration_limit=limit, callback=checks.append, **options)
    return (checks[-1].seconds - checks[0].seconds) / (checks[-1].iterations - checks[0].iterations)


def links(bench: Bench) -> None:
    """What a second host adds to an iteration, and what shared memory saves on one host."""

    def rows() -> Iterator[list[str]]:
        for name, problem, limit in cases:
            teams = [(1, 0), (2, 0), (2, 1)]
            measures = [partial(iteration, client, problem, limit, *team) for team in teams]
            measures.append(partial(bare_exchange, client, bench.size(2000, 20)))
            one, two, _, bare = times = in_turns(measures, bench.size(3, 1))
            yield [name, *(f"{1e6 * each:,.0f}" for each in times), f"{(two - one) / bare:.1f}"]

    cases = [("PageRank", bench.store("pagerank", bench.size(100_000, 1000)), 200)]
    if not bench.quick:
        cases.insert(0, ("stocfor3", dpdlp.read(lp_folder() / "medium/stocfor3.mps.gz"), 2000))
    with bench.cluster(2) as client:
        header = "problem | one worker, µs | two hosts, µs | two workers that share memory, µs"
        bench.table(f"{header} | a bare exchange, µs | exchanges that a second host adds", rows())
