import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

from dpdlp import InputError
from dpdlp.io.external_sort import BYTES_PER_ENTRY, ExternalSort, scratch_for


@pytest.mark.parametrize("run_length", [7, 500, 1 << 14])
@pytest.mark.parametrize("shape", [(60, 50), (1, 30_000), (30_000, 1), (3, 2**32 - 1)])
@pytest.mark.parametrize("runs", [0, 1, 4.5])
def test_entries_come_out_as_scipy_sorts_them(tmp_path, run_length, shape, runs):
    random = np.random.default_rng(run_length)
    size = int(runs * run_length)
    rows, columns = (random.integers(0, limit, size) for limit in shape)
    values = random.integers(1, 9, size).astype(float)
    expected = sp.csr_array((values, (rows, columns)), shape)
    with scratch_for(tmp_path / "output") as scratch:
        sort = ExternalSort(scratch, run_length)
        for part in np.array_split(np.arange(size), 3):
            sort.add(rows[part], columns[part], values[part])
        indptr, pieces = sort.finish(shape[0])
        found = np.hstack([np.empty((2, 0)), *(piece.make() for piece in pieces)])
        assert not list(tmp_path.iterdir())
    np.testing.assert_array_equal(indptr, expected.indptr)
    np.testing.assert_array_equal(found, [expected.indices, expected.data])


def test_memory_follows_the_run_even_when_one_row_holds_everything(tmp_path):
    run_length, random = 1 << 15, np.random.default_rng(0)
    tracemalloc.start()
    try:
        with scratch_for(tmp_path / "output") as scratch:
            sort = ExternalSort(scratch, run_length)
            for _ in range(100):
                sort.add(np.zeros(4000, int), random.integers(0, 2**30, 4000), np.ones(4000))
            assert sort.finish(1)[0][1] > 399_000
        assert tracemalloc.get_traced_memory()[1] < 1.5 * BYTES_PER_ENTRY * run_length
    finally:
        tracemalloc.stop()


def test_an_index_too_large_for_a_key_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"2\^32"), scratch_for(tmp_path / "output") as scratch:
        ExternalSort(scratch, 8).add(np.array([0]), np.array([2**32]), np.ones(1))
