"""Time and peak memory to fill a synthetic cube with clouds, from Zarr to Zarr. Needs Linux and 5 GB of disk."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from scipy.ndimage import gaussian_filter

import dtucker
from benchmarks.harness import print_table, run_sections, take_peak, timed
from benchmarks.scale import in_new_process, limited_workers
from dtucker.tensor.products import Array

SIDE, STEP, NOISE = 400, 25, 0.1


def _smooth_noise(start: int, seed: int, widths: tuple[int, int, int]) -> Array:
    """`STEP` days of a field with unit variance, which goes on from one call to the next."""
    margin = 4 * widths[0]
    days = range(start, start + STEP + 2 * margin)
    white = [np.random.default_rng([seed, day]).standard_normal((SIDE, SIDE), np.float32) for day in days]
    return gaussian_filter(white, widths, mode="wrap")[margin:-margin] * np.sqrt(8 * np.pi**1.5 * np.prod(widths))


def _truth(start: int) -> Array:
    """Three seasonal patterns, weather of no low rank, and noise."""
    days, places = np.arange(start, start + STEP)[:, None, None], np.linspace(0, 1, SIDE)
    patterns = sum(
        3 / k * np.cos(2 * np.pi * k * days / 365 + k) * np.outer(np.cos(2 * k * places), np.sin(3 * k * places + 1))
        for k in (1, 2, 3)
    )
    noise = np.random.default_rng([2, start]).normal(0, NOISE, (STEP, SIDE, SIDE))
    return (15 + patterns + _smooth_noise(start, 0, (2, 6, 6)) + noise).astype(np.float32)


def _write(path: Path, days: int) -> None:
    """Clouds hide 40% of the cells. Each day is a chunk, as in most archives."""
    shape, names = (days, SIDE, SIDE), ("day", "y", "x")
    array = zarr.create_array(path, shape=shape, chunks=(1, SIDE, SIDE), dtype="f4", dimension_names=names)
    for start in range(0, days, STEP):
        array[start : start + STEP] = np.where(_smooth_noise(start, 1, (1, 4, 4)) > 0.253, np.nan, _truth(start))


def _filled(source: Path, out: Path) -> list[Any]:
    with limited_workers("1.5GB") as client:
        seconds = timed(partial(dtucker.fill, source, out))[1]
        return [seconds, take_peak(), max(client.run(take_peak).values())]


def _row(days: int) -> list[Any]:
    with tempfile.TemporaryDirectory() as folder:
        source, out = Path(folder, "cloudy.zarr"), Path(folder, "filled.zarr")
        _write(source, days)
        seconds, *peaks = in_new_process(_filled, source, out)
        given, filled, misses = zarr.open_array(source), zarr.open_array(out), []
        for start in range(0, days, days // 5):
            days_there = slice(start, start + STEP)
            misses.append(np.mean((filled[days_there] - _truth(start))[np.isnan(given[days_there])] ** 2))
    return [f"{given.size:,}", seconds, 1e6 * seconds / given.size, *peaks, float(np.sqrt(np.mean(misses)))]


def tenfold() -> None:
    """dtucker.fill with its defaults on two workers limited to 1.5 GB, for 125 and 1250 days of 400 × 400 cells"""
    rows = [_row(days) for days in (125, 1250)]
    print_table(["cells", "s", "µs per cell", "driver MB", "worker MB", "RMSE in gaps"], rows)
    print(f"Time per cell, large ÷ small: {rows[1][2] / rows[0][2]:.2f}.\n")


if __name__ == "__main__":
    run_sections(tenfold)
