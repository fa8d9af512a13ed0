"""A billion synthetic ratings of five million users, beside ten million. Needs Linux, 16 GB of memory and of disk."""

import shutil
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import dtucker
from benchmarks.harness import print_table, run_sections, take_peak, timed
from benchmarks.problems import planted
from benchmarks.sharded import RANK, in_new_process, limited_workers, measured_fit, write_ratings
from dtucker.completion.training.memory import estimate

# With the rows of the model, in their temporary folder and saved.
_DISK_PER_MILLION = 16e6


def _generate(folder: Path, millions: int) -> None:
    with dtucker.connect(workers=2):
        write_ratings(folder, millions)


def _warm_up() -> None:
    dtucker.complete(planted().train(), 3, "bayes")


def _fit_and_save(folder: Path) -> dict[str, Any]:
    with limited_workers("6GB") as client:
        workers, train = client.nthreads(), dtucker.read(folder / "train")
        # Workers import and compile on first use, which would flatter the larger run.
        client.gather([client.submit(_warm_up, workers=address, pure=False) for address in workers])
        fit = measured_fit(train, client, rank=RANK, method="bayes")
        rmse = fit.model.rmse(dtucker.read(folder / "test"))
        _, saving = timed(partial(fit.model.save, folder / "model"))
        memory = estimate(train.shape, len(train), RANK, "bayes", 2, 1, held=True, limit=6e9)
        return {
            "Users": f"{train.shape[0]:,}",
            "Sweeps, converged": f"{len(fit.model.history)}, {fit.model.converged}",
            "Test RMSE": rmse,
            "Fit, s": fit.seconds,
            "Fit, ns per entry": 1e9 * fit.seconds / len(train),
            "A sweep, ns per entry": 1e9 * fit.sweep / len(train),
            "Driver's thread, % of a sweep": 100 * fit.driver_busy,
            "Saving, s": saving,
            "Driver and scheduler: peak MB": max(fit.driver_peak, take_peak()),
            "Driver and scheduler: estimate": round(memory.driver / 1e6),
            "Worker: peak MB": max(fit.worker_peak, *client.run(take_peak).values()),
            "Worker: estimate": round((memory.worker + memory.entries) / 1e6),
            "Workers restarted": len(workers.keys() - client.nthreads().keys()),
        }


def _query(folder: Path) -> dict[str, Any]:
    dtucker.load(folder / "model").top("movieId", {"userId": 1})  # Imports, which any model needs.
    began = time.perf_counter()
    model = dtucker.load(folder / "model")
    opened = time.perf_counter()
    model.top("movieId", {"userId": model.shape[0] // 2})
    answered = time.perf_counter()
    size = sum(path.stat().st_size for path in (folder / "model").rglob("*"))
    return {
        "Saved model, MB": round(size / 1e6),
        "Opening it, ms": 1000 * (opened - began),
        "One user's top ten, ms": 1000 * (answered - opened),
        "That process: peak MB": take_peak(),
    }


def _run(millions: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as name:
        in_new_process(_generate, folder := Path(name), millions)
        return in_new_process(_fit_and_save, folder) | in_new_process(_query, folder)


def billion() -> None:
    """Learned priors at rank (8, 8, 3), on two workers that are limited to 6 GB"""
    largest = min(1000, int(shutil.disk_usage(tempfile.gettempdir()).free / _DISK_PER_MILLION))
    if largest < 1000:
        print(f"The disk has room for only {largest} million entries.\n")
    small, large = _run(10), _run(largest)
    print_table(["", "10 million", f"{largest:,} million"], ([name, small[name], large[name]] for name in small))


if __name__ == "__main__":
    run_sections(billion)
