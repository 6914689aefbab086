"""Build a covering problem block by block on the workers, and solve it there."""

import tempfile
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import scipy.sparse as sp
from distributed import Client

import dpdlp

BLOCKS, ROWS_PER_BLOCK, COLUMNS = 4, 50, 300


@dask.delayed
def block(seed):
    return sp.random_array((ROWS_PER_BLOCK, COLUMNS), density=0.1, rng=seed)


if __name__ == "__main__":  # local workers import this file
    with (
        tempfile.TemporaryDirectory() as folder,  # on a real cluster, one that all workers see
        Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client,
    ):
        costs = 1 + da.random.default_rng(0).random(COLUMNS, chunks=100)
        rows = [block(seed) for seed in range(BLOCKS)]
        store = dpdlp.from_dask(costs, rows, 1, np.inf, store=Path(folder, "cover.zarr"))
        print(dpdlp.solve(client, store, tol=1e-4, workers=2))
