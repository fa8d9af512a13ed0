"""Public data with gaps of the shapes that they have in practice: outages, clouds and vehicles' paths."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

import dtucker
from benchmarks import problems
from benchmarks.problems import public_data
from dtucker.tensor.products import Array

# Intervals are scored on every so many test cells.
_INTERVAL_STEP = 7


class Scores(NamedTuple):
    rmse: float
    mae: float
    relative: float
    coverage: float
    interval_score: float
    negative: int
    """Fills below zero in series that never are."""


@dataclass(frozen=True)
class GapProblem:
    """`given` has NaN in the gaps, and `truth` where nobody knows. `test` marks the gaps that are scored."""

    name: str
    truth: Array
    given: Array
    test: Array
    time: int
    series: int | None = None
    """The mode whose slices have different units."""

    @classmethod
    def hiding(cls, name: str, truth: Array, gaps: Array, time: int, series: int | None = None) -> "GapProblem":
        return cls(name, truth, np.where(gaps, np.nan, truth), gaps & ~np.isnan(truth), time, series)

    def interpolated(self) -> Array:
        """At the test cells. A line without values gets its series' median."""
        lines = np.apply_along_axis(_interpolated_line, self.time, self.given)
        return np.where(np.isnan(lines), self._each_series(np.nanmedian, self.given), lines)[self.test]

    def errors(self, fills: Array) -> tuple[float, float, float]:
        """The RMSE, the MAE, and the mean over series of the MAE divided by the mean distance from the median."""
        misses = np.full(self.truth.shape, np.nan)
        misses[self.test] = np.abs(fills - self.truth[self.test])
        distances = np.abs(self.truth - self._each_series(np.nanmedian, self.given))
        relative = np.mean(self._each_series(np.nanmean, misses) / self._each_series(np.nanmean, distances))
        scaled = misses[self.test] / self._units()
        return float(np.sqrt(np.mean(scaled**2))), float(scaled.mean()), float(relative)

    def scores(self, model: dtucker.Model) -> Scores:
        cells, some = np.argwhere(self.test), slice(None, None, _INTERVAL_STEP)
        fills, (low, high), values = model.predict(cells), model.interval(cells[some], 0.9), self.truth[self.test][some]
        outside = np.maximum(low - values, 0) + np.maximum(values - high, 0)
        score = np.mean((high - low + 20 * outside) / self._units()[some])
        never_negative = np.broadcast_to(self._each_series(np.nanmin, self.truth) >= 0, self.truth.shape)[self.test]
        negative = np.count_nonzero(never_negative & (fills < 0))
        return Scores(*self.errors(fills), float(np.mean(outside == 0)), float(score), int(negative))

    def _each_series(self, statistic: np.ufunc, values: Array) -> Array:
        return statistic(values, axis=tuple(set(range(values.ndim)) - {self.series}), keepdims=True)

    def _units(self) -> Array:
        units = 1.0 if self.series is None else self._each_series(np.nanstd, self.truth)
        return np.broadcast_to(units, self.truth.shape)[self.test]


def _interpolated_line(line: Array) -> Array:
    known = np.flatnonzero(~np.isnan(line))
    return np.interp(np.arange(len(line)), known, line[known]) if len(known) else line


def _with_outages(name: str, truth: Array, time: int, single: float, start: float, steps: range) -> GapProblem:
    """Each cell is a gap with the chance `single`, and begins an outage with the chance `start`. Series come last."""
    random, gaps = np.random.default_rng(0), np.zeros(truth.shape, bool)
    lines = np.moveaxis(gaps, time, -1)
    lines |= random.random(lines.shape) < single
    for cell in zip(*np.nonzero(random.random(lines.shape) < start), strict=True):
        lines[cell[:-1]][cell[-1] :][: random.integers(steps.start, steps.stop)] = True
    return GapProblem.hiding(name, truth, gaps, time, truth.ndim - 1)


def _panel(file: str, entity: str, time: str, measures: str) -> Array:
    table = pd.read_csv(public_data(f"gaps/{file}")).drop_duplicates([entity, time])
    return np.stack(
        [table.pivot(index=entity, columns=time, values=each) for each in measures.split()], -1, dtype=float
    )


def aqi36() -> GapProblem:
    """The mask of Yi, Zheng, Zhang and Li (2016), tested in the last month of each quarter."""
    whole, masked = (pd.read_csv(public_data(f"gaps/pm25_{name}.txt"), index_col=0) for name in ("ground", "missing"))
    gaps = masked.isna().to_numpy()
    tested = gaps & whole.notna().to_numpy() & (pd.to_datetime(whole.index).month.to_numpy() % 3 == 0)[:, None]
    return GapProblem("AQI-36", whole.to_numpy(), np.where(gaps, np.nan, whole), tested, 0)


def etth1() -> GapProblem:
    values = pd.read_csv(public_data("gaps/ETTh1.csv")).drop(columns="date").to_numpy()
    return _with_outages("ETTh1", values, 0, 0.05, 0.0015, range(12, 49))


def ngsim() -> GapProblem:
    """The known speeds are those of a fifth of the vehicles, and the test's are those of all. Zero marks none."""
    whole, fifth = (np.load(public_data(f"gaps/NGSIM_{name}.npy")).astype(float) for name in ("full", "80missing"))
    known = fifth > 0
    return GapProblem.hiding("NGSIM", np.select([known, whole > 0], [fifth, whole], np.nan), ~known, 1)


def gapminder() -> GapProblem:
    values = _panel("gapminder.csv", "country", "year", "infant_mortality life_expectancy fertility population gdp")
    return _with_outages("Gapminder", values, 1, 0.1, 0.02, range(3, 11))


def housing() -> GapProblem:
    values = _panel("txhousing.csv", "city", "date", "sales volume median listings inventory")
    return _with_outages("Texas housing", values, 1, 0.1, 0.01, range(3, 13))


def weather() -> GapProblem:
    values = _panel("nyc_weather.csv", "origin", "time_hour", "temp dewp humid pressure visib")
    return _with_outages("New York weather", values, 1, 0.05, 0.0015, range(12, 49))


def world_bank() -> GapProblem:
    table = pd.read_csv(public_data("tables/wb_databank.csv"), na_values="..")
    years = [column for column in table if "[YR" in column]
    by_series = [rows.sort_values("Country Name")[years] for _, rows in table.groupby("Series Name")]
    return _with_outages("World Bank", np.stack(by_series, -1, dtype=float), 1, 0.1, 0.02, range(3, 11))


def era5() -> GapProblem:
    """Synthetic clouds hide 40% of the temperatures."""
    values = xr.load_dataset(public_data("gaps/era5_uk.nc"))["t2m"].to_numpy().astype(float)
    haze = gaussian_filter(np.random.default_rng(0).standard_normal(values.shape), sigma=(2, 4, 4))
    return GapProblem.hiding("ERA5", values, haze > np.quantile(haze, 0.6), 0)


def _from_entries(problem: problems.Problem, time: int) -> GapProblem:
    truth, gaps = np.full(problem.shape, np.nan), np.ones(problem.shape, bool)
    truth[tuple(problem.test_coords.T)], truth[tuple(problem.coords.T)] = problem.test_values, problem.values
    gaps[tuple(problem.coords.T)] = False
    return GapProblem.hiding(problem.name.partition(",")[0], truth, gaps, time)


def hangzhou() -> GapProblem:
    return _from_entries(problems.hangzhou(), 2)


def indian_pines() -> GapProblem:
    return _from_entries(problems.indian_pines(), 1)


ALL = (aqi36, etth1, ngsim, gapminder, housing, weather, world_bank, era5, hangzhou, indian_pines)
