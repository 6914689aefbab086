"""Solve from a login node or a notebook, on workers that dask-jobqueue asks SLURM for.

    python deploy/jobqueue.py web.zarr ranks.zarr --jobs 8 --cores 64 --memory 200GB

Each job is one worker. If one ends early, the solve goes on from its checkpoint on the others.
"""

import argparse

from dask_jobqueue import SLURMCluster
from distributed import Client

import dpdlp


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problem")
    parser.add_argument("output")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--cores", type=int, default=16)
    parser.add_argument("--memory", default="32GB")
    parser.add_argument("--walltime", default="04:00:00")
    parser.add_argument("--interface", help="the network that joins the nodes, such as ib0")
    arguments = parser.parse_args()

    with (
        SLURMCluster(
            n_workers=arguments.jobs,
            cores=arguments.cores,
            processes=1,
            memory=arguments.memory,
            walltime=arguments.walltime,
            interface=arguments.interface,
        ) as cluster,
        Client(cluster) as client,
    ):
        client.wait_for_workers(arguments.jobs)
        result = dpdlp.solve(
            client,
            arguments.problem,
            workers=arguments.jobs,
            output=arguments.output,
            checkpoint=f"{arguments.output}.checkpoint",
            verbose=True,
        )
    print(result)


if __name__ == "__main__":
    main()
