"""Fit a store on workers that run as SLURM jobs. The scheduler runs here, and all traffic is under TLS.

It needs an extra: pip install ".[slurm]"
"""

import argparse
import sys
import tempfile
from pathlib import Path

from dask_jobqueue import SLURMCluster
from distributed import Client

import dtucker


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("store", help="made by dtucker ingest; every node must see it")
    parser.add_argument("model", help="where to save the model; an earlier one is replaced")
    parser.add_argument("--rank", type=int, help="by default, it is chosen")
    parser.add_argument("--jobs", type=int, default=4, help="worker jobs to submit")
    parser.add_argument("--cores", type=int, default=16, help="of each job")
    parser.add_argument("--memory", default="32GB", help="of each job")
    parser.add_argument("--walltime", default="04:00:00", help="of each job")
    parser.add_argument("--queue", help="the partition")
    parser.add_argument("--account")
    parser.add_argument("--interface", help="the network that joins the nodes, such as ib0")
    return parser.parse_args()


def main() -> None:
    arguments = parse()
    data = dtucker.read(arguments.store)  # Before anything is queued, in case the path is wrong.
    with (
        tempfile.TemporaryDirectory(prefix=".dask-keys-", dir=Path.cwd()) as keys,
        SLURMCluster(
            n_workers=arguments.jobs,
            processes=1,
            cores=arguments.cores,
            memory=arguments.memory,
            walltime=arguments.walltime,
            queue=arguments.queue,
            account=arguments.account,
            interface=arguments.interface,
            security=True,
            shared_temp_directory=keys,
            job_extra_directives=["--requeue"],
            worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
            scheduler_options={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
    ):
        client.wait_for_workers(1)  # The others join the fit as they leave the queue.
        checkpoint = f"{arguments.model}.checkpoint"
        model = dtucker.complete(data, arguments.rank, client=client, checkpoint=checkpoint)
        model.save(arguments.model, overwrite=True)
    print(f"Saved {arguments.model}, of rank {model.rank}: {model.status.message}.")
    if model.status is dtucker.Status.INTERRUPTED:
        sys.exit(130)


if __name__ == "__main__":
    main()
