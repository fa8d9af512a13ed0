"""MovieLens from download to report: ratings by user, film and week, with features from genres and tags.

Stopped or killed, the same command resumes. The data's terms of use are in the README of its archive.
The report needs an extra: pip install ".[plot]"
"""

import argparse
import sys
from importlib.util import find_spec
from pathlib import Path

from distributed import Client

import dtucker


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", help="100k, 1m, 10m, 20m, 25m or latest-small; or a folder or zip archive")
    parser.add_argument("folder", type=Path, help="for all results; every worker must see it")
    parser.add_argument("--rank", type=int, help="by default, it is chosen")
    parser.add_argument("--mirror", help="download from here instead of from GroupLens")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, default=2, help="processes to start on this machine")
    where.add_argument("--scheduler", help="the address of a running cluster")
    return parser.parse_args()


def run(arguments: argparse.Namespace, client: Client) -> None:
    folder = arguments.folder
    movielens = dtucker.datasets.movielens(
        arguments.source,
        store=folder / "ratings.zarr",
        overwrite=True,
        cache=folder / "download",
        client=client,
        **({"mirror": arguments.mirror} if arguments.mirror else {}),
    )
    print(movielens.ratings)
    train, test = movielens.ratings.split(0.2, seed=0, client=client)
    model = dtucker.complete(
        train, arguments.rank, features=movielens.features, client=client, checkpoint=folder / "checkpoint"
    )
    if model.status is dtucker.Status.INTERRUPTED:
        model.save(folder / "model.zarr", overwrite=True)
        sys.exit("Interrupted. The best model so far is saved, and the same command resumes the fit.")
    evaluation = model.evaluate(test, train=train, client=client)
    model.save(folder / "model.zarr", overwrite=True)
    dtucker.report.write_report(model, folder / "report.html", overwrite=True)
    print(f"Rank {model.rank}, held-out RMSE {evaluation.rmse:.4f}. See {folder / 'report.html'}.")


def main() -> None:
    arguments = parse()
    if not find_spec("matplotlib"):  # Now, rather than after the fit.
        sys.exit('Error: the report needs Matplotlib. In the dtucker source folder, run: pip install ".[plot]"')
    try:
        with dtucker.connect(None if arguments.scheduler else arguments.workers, arguments.scheduler) as client:
            run(arguments, client)
    except dtucker.DTuckerError as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
