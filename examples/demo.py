"""PageRank as an LP on two local workers, beside power iteration. `make demo` runs this."""

import sys

import numpy as np
from distributed import Client, LocalCluster

import dpdlp

if __name__ == "__main__":
    nodes = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
    problem = dpdlp.models.pagerank(nodes)
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster) as client,
    ):
        result = dpdlp.solve(client, problem, workers=2, tol=1e-8, verbose=True)
    print(result)

    ranks = dpdlp.models.power_iteration(problem)
    print(f"\n{'node':>8} {'dpdlp':>14} {'power iteration':>16}")
    for node in np.argsort(-result.x)[:10]:
        print(f"{node:>8} {result.x[node]:>14.9f} {ranks[node]:>16.9f}")
    print(f"\nℓ₁ distance over all nodes: {np.abs(result.x - ranks).sum():.1e}")
    sys.exit(result.status != "optimal")
