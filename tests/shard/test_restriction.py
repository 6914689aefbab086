"""A restriction's products against SciPy's on the same rows and columns."""

import math

import numpy as np
import pytest
from pytest import approx

from dpdlp import Problem
from dpdlp.device.interface import Spilled
from dpdlp.device.kernels import epochs
from dpdlp.device.kernels.vectors import copy
from tests.shard.test_products import SLABS, SMALL_CHUNKS, matrices, on_three_ranks, vectors_for
from tests.shards import get, load, put

SHARES = (0.6, 0.02, 1.0)


def masks(A, share):
    rng = np.random.default_rng(2)
    return rng.random(A.shape[1]) < share, rng.random(A.shape[0]) < max(share, 0.3)


def products_of(space, restriction, point):
    """Both products of the point's kept elements, spread out again."""
    (shard, columns, rows), out = restriction, space.point()
    sides = list(zip(point, (columns, rows), out, strict=True))
    space.shard.sweep(
        *([epochs.copy_to_part(1, whole, s.picks, s.parts[0])] for whole, s, _ in sides)
    )
    forward = copy(shard.ax, rows.vectors[1])
    shard.sweep(
        [copy(columns.vectors[0], shard.x_in)], [forward, copy(rows.vectors[0], shard.y_in)]
    )
    shard.sweep([copy(shard.aty, columns.vectors[1])])
    space.shard.sweep(*([epochs.add_to_whole(1, to, s.picks, s.parts[1])] for _, s, to in sides))
    return get(out)


def local_products(A, collective=None, dtype=np.float32, **settings):
    """For each share in turn, as the epochs of a solve would, and last for the whole."""
    space, _, _ = load(Problem(0, A, 0, 0), collective, **settings)
    point, found = put(space, *vectors_for(A)), []
    for share in SHARES[:-1]:
        part = space.restrictor.part(*put(space, *masks(A, share)), share, dtype)
        found.append(products_of(space, part, point))
    found.append(products_of(space, space.restrictor.whole(dtype), point))
    space.shard.device.close()
    return found


def assert_right(A, parts, error=1e-4):
    x, y = vectors_for(A)
    for index, share in enumerate(SHARES):
        columns, rows = (np.concatenate([part[index][side] for part in parts]) for side in (0, 1))
        is_column, is_row = masks(A, share)
        assert rows == approx(is_row * (A @ (is_column * x)), abs=error)
        assert columns == approx(is_column * (A.T @ (is_row * y)), abs=error)


@pytest.mark.parametrize("name", matrices())
@pytest.mark.parametrize("merged", [0, 10**9], ids=["apart", "merged"])
@pytest.mark.parametrize(
    "settings", [{}, {"limits": SMALL_CHUNKS}, {"limits": SLABS, "threads": 3}], ids=str
)
def test_one_rank(name, merged, settings, monkeypatch):
    monkeypatch.setattr("dpdlp.shard.partition._LEAST_SPLIT_ALONE", 0)
    monkeypatch.setattr("dpdlp.shard.restriction._MERGED_ENTRIES", (merged, merged))
    monkeypatch.setattr("dpdlp.shard.restriction.copy_allowance", lambda size: 10**7)
    A = matrices()[name]
    assert_right(A, [local_products(A, **settings)])


def test_double_precision_keeps_every_digit():
    A = matrices()["dense rows"]
    assert_right(A, [local_products(A, dtype=np.float64)], 1e-12)


@pytest.mark.parametrize("limits", [SMALL_CHUNKS, SLABS], ids=["merged", "slabs"])
def test_three_workers_with_uneven_and_empty_shards(client, limits):
    def on_rank(links):
        settings = {"limits": limits, "threads": 1 + links.rank}
        return [local_products(A, links, **settings) for A in matrices().values()]

    for A, *parts in zip(matrices().values(), *on_three_ranks(client, on_rank), strict=True):
        assert_right(A, parts)


def test_a_working_set_that_fits_stays_in_memory_while_the_matrix_streams():
    A = matrices()["many values"]
    space, _, _ = load(Problem(0, A, 0, 0), limits=SMALL_CHUNKS, spare=300_000)
    point, restrictor = put(space, *vectors_for(A)), space.restrictor
    assert space.shard.matrix.is_streamed
    assert restrictor.part(*put(space, *masks(A, 0.99)), 1000, np.float32) is None
    assert (
        restrictor.part(*put(space, *masks(A, 0.02)), math.inf, np.float32) is None
    )  # not retried
    part = restrictor.part(*put(space, *masks(A, 0.02)), 100, np.float32)
    assert Spilled not in {type(a) for block in part.shard.matrix.blocks for a in block.arrays}
    small = products_of(space, part, point)
    whole = products_of(space, restrictor.whole(np.float32), point)
    is_column, is_row = masks(A, 0.02)
    assert small[1] == approx(is_row * (A @ (is_column * vectors_for(A)[0])), abs=1e-4)
    assert whole[1] == approx(A @ vectors_for(A)[0], abs=1e-4)
