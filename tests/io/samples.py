"""One small synthetic table, and ways to save it and to compare what was read with it."""

import datetime
import itertools

import numpy as np
import pandas as pd

from dtucker.engine import ThreadEngine
from dtucker.io import ReadOptions, fill_table, open_queries, plan_fill
from dtucker.io.sources import Part

HEADER = ("shop", "city", "date", "amount")
DAYS = [datetime.datetime(2024, 3, day) for day in (3, 9, 14, 27)]
LABELS = list(itertools.product(["007", "012", "NA"], ["Köln", "São Paulo"], DAYS))
AMOUNTS = np.round(np.random.default_rng(0).uniform(-900, 4000, len(LABELS)), 2)
AMOUNTS[[4, 9, 23]], AMOUNTS[7] = np.nan, 0
TRUTH = {labels: amount for labels, amount in zip(LABELS, AMOUNTS, strict=True) if not np.isnan(amount)}


def sales_frame():
    return pd.DataFrame([(*labels, amount) for labels, amount in zip(LABELS, AMOUNTS, strict=True)], columns=HEADER)


def sales_rows(date="%Y-%m-%d", number="{:.2f}".format, gap=""):
    spell = date if callable(date) else lambda day: day.strftime(date)
    return [
        [shop, city, spell(day), gap if np.isnan(amount) else number(amount)]
        for (shop, city, day), amount in zip(LABELS, AMOUNTS, strict=True)
    ]


def sales_text(delimiter=",", header=HEADER, quote=False, **spelling):
    def cell(text):
        return f'"{text}"' if quote or (delimiter.strip(" ") or " ") in text else text

    return "".join(delimiter.join(map(cell, row)) + "\n" for row in [header, *sales_rows(**spelling)] if row)


def part_of(load):
    """A partition of a `Table`, from a function that gives a frame with a column "value" and perhaps "weight"."""
    frame = load()
    weights = frame["weight"].to_numpy(float) if "weight" in frame else None
    labels = frame.drop(columns=["value", "weight"], errors="ignore")
    return Part(labels, frame["value"].to_numpy(float), weights, np.arange(len(frame)))


def saved(folder, content, name="sales.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def entries(data):
    """The values by their labels."""
    return {tuple(row[:-1]): row[-1] for row in data.to_frame().itertuples(index=False)}


def dense(data):
    coords, values, _ = data.to_coordinates()
    array = np.full(data.shape, np.nan)
    array[tuple(coords.T)] = values
    return array


def by_position(coords):
    """A stand-in for a model: its prediction spells out the position, as 123.5 does (1, 2, 3)."""
    return {"prediction": coords @ 10.0 ** np.arange(coords.shape[1])[::-1] + 0.5}, len(coords)


def filled(source, data, out=None, add_rows=None, engine=None, **options):
    queries = open_queries(source, data.modes, ReadOptions(**options), data.value_name)
    return fill_table(plan_fill(queries, add_rows), by_position, out, engine=engine or ThreadEngine())
