"""What a store costs: writing it, reading it, and the client's part in a solve.

python benchmarks/stores.py --nodes 1000000 --edges-per-node 20
"""

import argparse
import tempfile
import time
import tracemalloc
from pathlib import Path

from distributed import Client, LocalCluster

import dpdlp
from dpdlp.files.folder import Folder
from dpdlp.io.store import open_store


def timed(label, nonzeros, work):
    began = time.perf_counter()
    work()
    print(f"{label}: {1e9 * (time.perf_counter() - began) / nonzeros:.1f} ns a nonzero")


def read_all(store):
    source = open_store(store)
    for start in range(0, source.nonzeros, 1 << 19):
        source.entries(start, start + (1 << 19))


def client_cost(client, store, **options):
    """The bytes of the store that this process reads in a solve, and the most that it allocates."""
    read, sizes = Folder.read, []

    def counted(folder, name, *span):
        content = read(folder, name, *span)
        sizes.append(len(content) * folder.path.startswith(str(store)))
        return content

    Folder.read = counted
    tracemalloc.start()
    try:
        dpdlp.solve(client, store, iteration_limit=1, **options)
        return sum(sizes), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
        Folder.read = read


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=1_000_000)
    parser.add_argument("--edges-per-node", type=int, default=20)
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with tempfile.TemporaryDirectory() as name:
        folder, workers = Path(name), arguments.workers
        store, output = folder / "web.zarr", folder / "x.zarr"
        problem = dpdlp.models.pagerank(arguments.nodes, edges_per_node=arguments.edges_per_node)
        timed("writing", problem.A.nnz, lambda: dpdlp.write(problem, store))
        timed("reading and checking", problem.A.nnz, lambda: read_all(store))
        size = sum(file.stat().st_size for file in store.rglob("*") if file.is_file())
        with LocalCluster(n_workers=workers, **settings) as cluster, Client(cluster) as client:
            dpdlp.solve(client, dpdlp.models.pagerank(100), output=output)  # for its imports
            given = {"workers": workers, "output": output, "checkpoint": folder / "state"}
            read, peak = client_cost(client, store, **given)
        print(f"the client read {read:,} of {size:,} bytes, and allocated {peak / 1e6:.1f} MB")
        print(f"a checkpoint of {workers} workers is {len(list(folder.glob('state/*')))} files")


if __name__ == "__main__":
    main()
