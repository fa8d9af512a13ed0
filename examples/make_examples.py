"""Write the synthetic example files beside this script: python examples/make_examples.py"""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

from dtucker.synthetic import synthetic_stations


def write_stations(folder: Path) -> None:
    table = synthetic_stations()
    is_new = table["station"] == "University"
    tables = {
        "stations.csv": table,
        "queries.csv": table.loc[table["passengers"].isna(), ["station", "day", "hour"]].iloc[::160],
        # A station that opened later: a few counts, like those of another station but half as large again.
        "new_station.csv": table[is_new]
        .dropna()
        .iloc[::18]
        .assign(station="Zoo", passengers=lambda rows: rows["passengers"] * 3 // 2),
    }
    for name, rows in tables.items():
        rows.to_csv(folder / name, index=False, lineterminator="\n")


def smooth_noise(random: np.random.Generator, shape: tuple[int, ...], lengths: tuple[float, ...]) -> np.ndarray:
    """Gaussian noise of standard deviation 1, smoothed over these lengths."""
    noise = gaussian_filter(random.normal(size=shape), lengths)
    return (noise - noise.mean()) / noise.std()


def write_air(folder: Path) -> None:
    """Two weeks of hourly readings at four sites, as a logger exports them."""
    random = np.random.default_rng(0)
    times, sites = pd.date_range("2024-06-03", periods=14 * 24, freq="h"), ["Bridge", "Docks", "Park", "School"]
    shape, hour = (len(times), len(sites)), times.hour.to_numpy()[:, None]
    weather, stillness = smooth_noise(random, (len(times), 2), (10, 0)).T[..., None]
    sun = np.cos(2 * np.pi * (hour - 15) / 24)
    rush = np.exp(-0.5 * ((hour - 8) / 1.5) ** 2) + np.exp(-0.5 * ((hour - 18) / 2) ** 2)
    traffic = 0.5 + rush * np.where(times.day_of_week < 5, 1, 0.3)[:, None]
    no2 = [34, 28, 12, 20] * traffic * np.exp(0.25 * stillness + 0.06 * smooth_noise(random, shape, (3, 0)))
    temperature = [19, 17.5, 17, 18] + 4 * sun + 2.5 * weather + 0.3 * smooth_noise(random, shape, (3, 0))
    readings = {
        "no2": no2 + random.normal(0, 1, shape),
        "ozone": 25 + 3 * temperature - 0.6 * no2 + random.normal(0, 2, shape),
        "pressure": 1013 + 4 * stillness + random.normal(0, 0.2, shape),
        "temperature": temperature + random.normal(0, 0.2, shape),
        "noise": 55 + random.normal(0, 4, shape),  # Nothing predicts it.
    }
    for values in readings.values():
        values[random.random(shape) < 0.02] = -999
        for start, site in zip(random.integers(0, len(times), 4), range(len(sites)), strict=True):
            values[start : start + random.integers(4, 16), site] = -999
    readings["no2"][190:238, sites.index("Docks")] = -999  # An outage of two days.
    readings["ozone"][:, sites.index("School")] = np.nan  # That site has no such sensor.
    readings["temperature"][75, sites.index("Park")] += 11  # A false reading.

    rows = pd.MultiIndex.from_product([times, sites], names=["time", "site"]).to_frame(index=False)
    table = pd.DataFrame({"time": rows["time"].dt.strftime("%d.%m.%Y %H:%M"), "site": rows["site"]})
    table = table.assign(**{name: values.ravel().round(1) for name, values in readings.items()})
    text = table.to_csv(sep=";", decimal=",", index=False, lineterminator="\n").replace("-999,0", "-999")
    (folder / "air.csv").write_text(f"Air quality network, hourly export (synthetic)\n\n{text}", newline="\n")


def write_sea(folder: Path) -> None:
    """Three weeks of daily sea temperatures, with land, clouds and a day without a pass."""
    random = np.random.default_rng(0)
    days = pd.date_range("2024-05-01", periods=21)
    lat, lon = 40 + 0.25 * np.arange(18), -20 + 0.25 * np.arange(24)
    shape = (len(days), len(lat), len(lon))
    day, north, east = np.meshgrid(*(np.linspace(0, 1, size) for size in shape), indexing="ij")
    front = np.tanh((0.5 + 0.13 * np.sin(2 * np.pi * (1.2 * east - 0.7 * day)) - north) / 0.12)
    eddies = 0.4 * smooth_noise(random, shape, (1.5, 2, 2))
    sst = 16 + 1.8 * front + 1.5 * day + eddies + random.normal(0, 0.05, shape)
    land = east + 0.06 * np.sin(9 * north) > 1.02 - 0.25 * north
    sst[land | (smooth_noise(random, shape, (0.5, 2.5, 2.5)) > 0.4)] = np.nan
    sst[17] = np.nan

    cube = xr.DataArray(sst, {"time": days, "lat": lat, "lon": lon}, name="sst", attrs={"units": "degC"})
    packed = {"sst": {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -32768}}
    dataset = cube.to_dataset().assign_attrs(title="Synthetic sea surface temperature")
    dataset.to_netcdf(folder / "sea.nc", engine="scipy", encoding=packed)


def write_orders(folder: Path) -> None:
    """Half a year of a shop's order lines. Each customer mostly buys from one or two of its six departments."""
    random = np.random.default_rng(0)
    departments = ["baking", "camping", "garden", "music", "pets", "running"]
    products = np.array([f"{name}-{number:02}" for name in departments for number in range(1, 21)])
    appeal = np.tile(1 / np.arange(2, 22), len(departments)) * random.lognormal(0, 0.3, len(products))
    prices = random.integers(3, 60, len(products)) - 0.01
    tables = []
    for customer in range(1, 301):
        chances = appeal * np.repeat(random.dirichlet(np.full(len(departments), 0.15)) + 0.01, 20)
        bought = random.choice(len(products), 2 + random.geometric(0.12), p=chances / chances.sum())
        lines = {
            "date": pd.Timestamp("2024-01-01") + pd.to_timedelta(random.integers(0, 182, len(bought)), unit="D"),
            "customer": f"{customer:04}",
            "product": products[bought],
            "quantity": random.geometric(0.75, len(bought)) * np.where(random.random(len(bought)) < 0.02, -1, 1),
            "price": prices[bought],
        }
        tables.append(pd.DataFrame(lines))
    table = pd.concat(tables).sort_values("date", kind="stable")
    table.to_csv(folder / "orders.csv", index=False, lineterminator="\n")


if __name__ == "__main__":
    for write in (write_stations, write_air, write_sea, write_orders):
        write(Path(__file__).parent)
