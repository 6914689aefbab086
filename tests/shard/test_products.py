"""The distributed products against SciPy."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx

from dpdlp import Problem
from dpdlp.algorithm.core.scaling import multiply_both_ways
from dpdlp.device.interface import Limits, Mode
from dpdlp.problem.source import MemorySource
from dpdlp.shard.partition import plan_partition
from tests.shards import get, load, put

SMALL_CHUNKS = Limits(chunk_size=300, block_entries=900)
SLABS = SMALL_CHUNKS._replace(slab_columns=150)


def matrices():
    rng = np.random.default_rng(0)

    def random(rows, columns, density):
        shape = rows, columns
        return sp.random_array(shape, density=density, rng=rng, data_sampler=rng.standard_normal)

    few_values = random(900, 400, 0.25)
    few_values.data = rng.choice([-2.0, 0.0, 0.5, 3.0], few_values.nnz)
    return {
        "uneven": sp.vstack([random(5, 700, 0.9), random(600, 700, 0.002)]),
        "one dense row": sp.vstack([random(300, 3000, 0.002), random(1, 3000, 0.9)]),
        "dense rows": sp.vstack([random(3, 2500, 0.6), random(90, 2500, 0.01), random(2, 2500, 1)]),
        "only a dense row": random(1, 2000, 1),
        "few values": few_values,
        "many values": random(900, 400, 0.25),
        "one entry": sp.csr_array([[2.0]]),
        "no entries": sp.csr_array((4, 2)),
        "no rows": sp.csr_array((0, 5)),
        "no columns": sp.csr_array((5, 0)),
    }


def expected(A, vector, mode):
    A = A.toarray()
    is_entry = A != 0
    terms = {
        Mode.PRODUCT: A * vector,
        Mode.ABSOLUTE: np.abs(A * vector),
        Mode.LARGEST: np.abs(A * vector),
        Mode.RECIPROCAL: is_entry * np.abs(vector / (A + ~is_entry)),
        Mode.PATTERN: is_entry * vector,
        Mode.LOGARITHM: is_entry * (np.log(np.abs(A) + ~is_entry) + vector),
    }[mode]
    is_maximum = mode in (Mode.LARGEST, Mode.RECIPROCAL)
    return terms.max(axis=1, initial=0) if is_maximum else terms.sum(axis=1)


def vectors_for(A):
    rng = np.random.default_rng(1)
    return rng.normal(size=A.shape[1]), rng.normal(size=A.shape[0])


def local_products(A, collective=None, **settings):
    space, _, _ = load(Problem(0, A, 0, 0), collective, **settings)
    point, out, found = put(space, *vectors_for(A)), space.point(), []
    for mode in Mode:
        multiply_both_ways(space, point, mode, out)
        found.append(get(out))
    space.shard.device.close()
    return found


def assert_right(A, parts):
    x, y = vectors_for(A)
    for mode in Mode:
        columns, rows = (np.concatenate([part[mode][side] for part in parts]) for side in (0, 1))
        assert rows == approx(expected(A, x, mode), abs=1e-9)
        assert columns == approx(expected(A.T, y, mode), abs=1e-9)


@pytest.mark.parametrize("name", matrices())
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"limits": SMALL_CHUNKS, "threads": 3},
        {"limits": SMALL_CHUNKS, "spare": 0},
        {"spare": 0},
        {"limits": SLABS},
        {"limits": SLABS, "threads": 3},
    ],
    ids=["whole", "threads", "streamed", "one streamed block", "slabs", "slabs and threads"],
)
def test_one_rank(name, settings):
    A = matrices()[name]
    assert_right(A, [local_products(A, **settings)])


def on_three_ranks(client, work):
    """What `work(links)` returns on each of three linked workers."""
    from distributed import Queue, get_worker

    from dpdlp.collective.sockets import SocketLinks

    def on_worker(rank, to_client, to_worker):
        links = SocketLinks(get_worker(), rank, 3, "secret")
        to_client.put(links.address)
        links.connect(list(to_worker.get(timeout=60)))
        try:
            return work(links)
        finally:
            links.all_gather(np.zeros(1))
            links.close()

    with client.as_current():
        queues = [(Queue(), Queue()) for _ in range(3)]
    futures = [
        client.submit(on_worker, rank, *queues[rank], workers=[address], pure=False)
        for rank, address in enumerate(client.nthreads())
    ]
    addresses = [up.get(timeout=60) for up, _ in queues]
    for _, down in queues:
        down.put(addresses)
    return client.gather(futures)


@pytest.mark.parametrize("spare", [math.inf, 20_000])
def test_three_workers_with_uneven_and_empty_shards(client, spare):
    def on_rank(links):
        settings = {"limits": SLABS, "threads": 1 + links.rank, "spare": spare}
        return [local_products(A, links, **settings) for A in matrices().values()]

    for A, *parts in zip(matrices().values(), *on_three_ranks(client, on_rank), strict=True):
        assert_right(A, parts)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("limits", [SMALL_CHUNKS, SLABS])
def test_streaming_changes_no_bit(limits, threads):
    A, settings = matrices()["uneven"], {"limits": limits, "threads": threads}
    resident, streamed = local_products(A, **settings), local_products(A, spare=9000, **settings)
    for first, second in zip(resident, streamed, strict=True):
        assert all(map(np.array_equal, first, second))


def test_only_a_scattered_matrix_is_taken_in_slabs_and_streamed_in_long_waves():
    def layout(A, **settings):
        shard = load(Problem(0, A, 0, 0), limits=SLABS, **settings)[0].shard
        shard.device.close()
        return shard.matrix

    scattered = matrices()["many values"]
    banded = sp.diags_array([1.0] * 21, offsets=range(21), shape=(900, 900))
    found = layout(scattered), layout(scattered, spare=0), layout(banded)
    assert [len(matrix.bands.own) for matrix in found] == [3, 3, 1]
    wide = sp.random_array((900, 4000), density=0.03, rng=np.random.default_rng(0))
    streamed, starved = layout(wide, spare=600_000), layout(wide, spare=0)
    assert streamed.is_streamed and streamed.wave_size > starved.wave_size == 1


def test_dense_rows_are_read_in_few_visits_with_room_or_without(monkeypatch):
    A, visits, entries = matrices()["dense rows"], [], MemorySource.entries
    monkeypatch.setattr("dpdlp.shard.partition._LEAST_SPLIT_ALONE", 0)
    monkeypatch.setattr(MemorySource, "entries", lambda *a: visits.append(a) or entries(*a))
    for spare in (math.inf, 0):
        assert_right(A, [local_products(A, limits=SMALL_CHUNKS, spare=spare)])
        assert len(visits) < 25  # five rows in each of twenty column chunks would take a hundred
        visits.clear()


def test_the_partition_balances_work_and_splits_dense_rows():
    A = matrices()["dense rows"]
    partition = plan_partition(MemorySource(Problem(0, A, 0, 0)), 3, SMALL_CHUNKS)
    assert partition.dense_rows.tolist() == [0, 1, 2, 93, 94]
    assert max(partition.entries) < 1.1 * A.nnz / 3
