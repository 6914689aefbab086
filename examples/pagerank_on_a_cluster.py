"""Rank a random graph on two Dask workers, and compare with power iteration."""

from distributed import Client

import dpdlp

if __name__ == "__main__":  # local workers import this file
    problem = dpdlp.models.pagerank(10_000)
    # For a cluster that is already running, use Client("tcp://scheduler:8786").
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        result = dpdlp.solve(client, problem, tol=1e-8, workers=2)
    print(result)
    print(f"error in the ranks: {abs(result.x - dpdlp.models.power_iteration(problem)).sum():.1e}")
