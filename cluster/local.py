"""Fit a store on worker processes of this machine, from Python.

`dtucker complete STORE --workers N --checkpoint MODEL.checkpoint --out MODEL` does the same.
"""

import argparse

import dtucker


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("store", help="made by dtucker ingest")
    parser.add_argument("model", help="where to save the model; an earlier one is replaced")
    parser.add_argument("--rank", type=int, help="by default, it is chosen")
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()

    with dtucker.connect(workers=arguments.workers) as client:
        data = dtucker.read(arguments.store)
        checkpoint = f"{arguments.model}.checkpoint"
        model = dtucker.complete(data, arguments.rank, client=client, checkpoint=checkpoint)
        model.save(arguments.model, overwrite=True)
    print(f"Saved {arguments.model}, of rank {model.rank}: {model.status.message}.")


if __name__ == "__main__":
    main()
