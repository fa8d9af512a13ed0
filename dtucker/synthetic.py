"""A small synthetic data set to try things on: hourly passenger counts at invented stations."""

import numpy as np
import pandas as pd

_STATIONS = (
    "Airport", "Bridge", "Castle", "Docks", "Forum", "Gardens",
    "Harbor", "Library", "Market", "Museum", "Stadium", "University",
)  # fmt: skip
_NOISE = 8.0
_MISSING = 0.2


def synthetic_stations() -> pd.DataFrame:
    """Passengers by station, day and hour: a tensor of rank (3, 3, 3), plus noise, with a fifth left blank."""
    random = np.random.default_rng(0)
    days, hours = pd.date_range("2024-03-04", periods=28), np.arange(24)

    def peak(hour: float, width: float) -> np.ndarray:
        return np.exp(-0.5 * ((hours - hour) / width) ** 2)

    # Three kinds of trip: to work, from work, and at leisure.
    by_hour = 0.15 + np.stack([peak(8, 1.3), peak(17.5, 1.7), peak(14, 4.0)])
    by_day = np.where(days.day_of_week < 5, [[1.0], [1.0], [0.6]], [[0.25], [0.3], [1.2]])
    by_day = by_day * random.uniform(0.8, 1.2, by_day.shape)
    by_station = random.uniform([[60], [60], [150]], [[600], [600], [350]], (3, len(_STATIONS)))

    counts = np.einsum("ks,kd,kh->sdh", by_station, by_day, by_hour).ravel()
    counts = np.maximum(np.round(counts + random.normal(0, _NOISE, counts.size)), 0)
    counts[random.random(counts.size) < _MISSING] = np.nan
    cells = pd.MultiIndex.from_product([_STATIONS, days.strftime("%Y-%m-%d"), hours], names=["station", "day", "hour"])
    return pd.Series(counts, cells, name="passengers").astype("Int64").reset_index()
