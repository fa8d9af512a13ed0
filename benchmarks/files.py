"""`dtucker.fill` on public files as they are published: hide some cells, fill the file, and read it back."""

import csv
import re
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import dtucker
from benchmarks.harness import print_table, run_sections, timed
from benchmarks.problems import public_data

HIDDEN = 0.1


class TextFile(NamedTuple):
    path: str
    values: slice  # the columns, as a person would pick them
    gap: str = ""
    missing: int | None = None


TEXT_FILES = [
    TextFile("tables/wb_databank.csv", np.s_[4:], ".."),
    TextFile("tables/jhu.csv", np.s_[4:]),
    TextFile("tables/fremont.csv", np.s_[1:]),
    TextFile("tables/eurostat_tps00001.tsv", np.s_[1:], ": "),
    TextFile("tables/uci_air.csv", np.s_[2:], "-200", -200),
    TextFile("gaps/pm25_missing.txt", np.s_[1:]),
    TextFile("gaps/gapminder.csv", np.s_[2:7]),
    TextFile("gaps/txhousing.csv", np.s_[3:8]),
    TextFile("gaps/nyc_weather.csv", np.s_[5:14]),
]


def _cells(path: Path) -> np.ndarray:
    with path.open(encoding="utf-8-sig", newline="") as file:
        return np.array(list(csv.reader(file, delimiter="\t" if path.suffix == ".tsv" else ",")), object)


def _number(cell: str) -> float:
    found = re.match(r"-?[\d.]*\d([eE][+-]?\d+)?", cell)
    return float(found[0]) if found else np.nan


def _text_file(source: TextFile, folder: Path) -> tuple[Any, Any, Any, float]:
    cells, given = _cells(public_data(source.path)), folder / Path(source.path).name
    numbers = np.vectorize(_number, otypes=[float])
    truth = numbers(cells[1:, source.values])
    truth[truth == source.missing] = np.nan
    hidden = _hidden(truth)
    cells[1:, source.values][hidden] = source.gap
    with given.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter="\t" if given.suffix == ".tsv" else ",").writerows(cells)
    out = folder / f"filled{given.suffix}"
    _, seconds = timed(partial(dtucker.fill, given, out, missing=source.missing))
    filled, gaps = _cells(out), np.zeros(cells.shape, bool)
    gaps[1:, source.values] = hidden | np.isnan(truth)
    assert filled.shape == cells.shape and (filled == cells)[~gaps].all(), "the layout has changed"
    return truth, hidden, numbers(filled[1:, source.values]), seconds


def _fire_weather(folder: Path) -> tuple[Any, Any, Any, float]:
    def columns(dataset: xr.Dataset) -> np.ndarray:
        return np.column_stack([np.ravel(each) for each in dataset.data_vars.values()]).astype(float)

    dataset = xr.load_dataset(public_data("formats/gfwed.nc"), engine="h5netcdf")
    hidden = _hidden(truth := columns(dataset))
    for variable, own in zip(dataset.data_vars.values(), hidden.T, strict=True):
        variable.values[own.reshape(variable.shape)] = np.nan
    dataset.to_netcdf(folder / "gfwed.nc", engine="h5netcdf")
    _, seconds = timed(partial(dtucker.fill, folder / "gfwed.nc", folder / "filled.nc"))
    return truth, hidden, columns(xr.load_dataset(folder / "filled.nc", engine="h5netcdf")), seconds


def _hidden(truth: np.ndarray) -> np.ndarray:
    return ~np.isnan(truth) & (np.random.default_rng(0).random(truth.shape) < HIDDEN)


def files() -> None:
    """Public files with no options, beside each column's median"""

    def row(name: str, run: Any) -> list[object]:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            truth, hidden, filled, seconds = run(Path(folder))
            medians = np.nanmedian(np.where(hidden, np.nan, truth), axis=0)
        assert not np.isnan(filled[hidden]).any(), "a gap has stayed"
        errors = [np.where(hidden, np.abs(each - truth), 0)[:, hidden.any(axis=0)] for each in (filled, medians)]
        ours, theirs = (each.sum(axis=0) for each in errors)
        squared = np.sum(np.square(errors[0]).sum(axis=0) < np.square(errors[1]).sum(axis=0))
        ratio = float(np.median(ours[theirs > 0] / theirs[theirs > 0]))
        return [name, len(ours), int(np.sum(ours < theirs)), int(squared), f"{ratio:.3f}", f"{seconds:.0f}"]

    runs = {Path(each.path).name: partial(_text_file, each) for each in TEXT_FILES} | {"gfwed.nc": _fire_weather}
    header = ["File", "Columns", "With lower MAE", "With lower RMSE", "Median ratio of MAEs", "Seconds"]
    print_table(header, (row(name, run) for name, run in runs.items()))


if __name__ == "__main__":
    run_sections(files)
