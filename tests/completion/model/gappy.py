"""Smooth readings of five sensors over four days, and ways to look at what a fill says."""

import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd

from dtucker import DTuckerWarning

HOURS = pd.date_range("2030-03-01", periods=96, freq="h", name="time")
SENSORS = ["attic", "cellar", "hall", "porch", "shed"]
# Of rank 2, so that least squares finds the right value of every gap.
TRUTH = pd.DataFrame(
    np.outer(np.sin(np.arange(96) / 4), [3, 1, 2, -2, 4]) + np.outer(np.ones(96), [20, 12, 18, 15, 16]), HOURS, SENSORS
)
EXACT = {"rank": 2, "method": "trust-region"}


def with_gaps(**runs):
    """`TRUTH` without some runs of hours, given by sensor as pairs of start and stop."""
    table = TRUTH.copy()
    for sensor, pairs in runs.items():
        for start, stop in pairs:
            table.iloc[start:stop, SENSORS.index(sensor)] = np.nan
    return table


def long(table):
    return table.reset_index().melt("time", var_name="sensor", value_name="heat")


def walks(seed=0):
    """Independent random walks, of which interpolation knows more than any low rank."""
    steps = np.random.default_rng(seed).normal(size=(200, 8))
    return pd.DataFrame(
        100 + steps.cumsum(axis=0), pd.date_range("2030-01-01", periods=200, name="day"), list("abcdefgh")
    )


@contextmanager
def said():
    """A list that holds the messages of dtucker's warnings once the block has ended."""
    messages = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield messages
    messages += [str(each.message) for each in caught if each.category is DTuckerWarning]


def no_fit(record):
    raise AssertionError("fitted")
