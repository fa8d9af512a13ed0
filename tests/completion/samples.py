"""Synthetic entries of a planted Tucker model."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import dtucker


class Sample(NamedTuple):
    data: dtucker.Observations
    truth: np.ndarray
    known: np.ndarray
    noise: float

    def error(self, model):
        """On the unknown cells, relative to the spread of the truth."""
        missed = model.predict(np.argwhere(~self.known)) - self.truth[~self.known]
        return np.sqrt(np.mean(missed**2)) / self.truth.std()

    def coverage(self, model, level=0.9):
        values = np.random.default_rng(99).normal(self.truth[~self.known], self.noise)
        low, high = model.interval(np.argwhere(~self.known), level)
        return np.mean((low <= values) & (values <= high))


def planted_cube(shape, rank, seed=0, mean=0.5):
    random = np.random.default_rng([seed, 7])
    factors = [random.normal(mean, 1, sizes) for sizes in zip(shape, rank, strict=True)]
    return dtucker.Tucker(random.normal(size=rank), factors).to_dense()


def observed(truth, share=0.3, noise=0.0, seed=0):
    """`noise` is relative to the spread of the truth."""
    random = np.random.default_rng([seed, 8])
    known, noise = random.random(truth.shape) < share, noise * truth.std()
    values = random.normal(truth[known], noise)
    return Sample(dtucker.Observations.from_coordinates(np.argwhere(known), values, truth.shape), truth, known, noise)


def planted(shape=(24, 20, 16), rank=(3, 2, 2), share=0.3, noise=0.0, seed=0):
    return observed(planted_cube(shape, rank, seed), share, noise, seed)


def walks(shape, seed=0, step=0.1):
    """Independent random walks along the first mode, of which no low rank explains much."""
    return np.cumsum(np.random.default_rng([seed, 9]).normal(0, step, shape), axis=0)


def outages(shape, seed=0, length=20, share=0.15):
    """Gaps in runs along the first mode."""
    starts = np.random.default_rng([seed, 10]).random(shape) < share / length
    return np.any([np.roll(starts, step, axis=0) for step in range(length)], axis=0)


def interpolated(gappy):
    lines = pd.DataFrame(gappy.reshape(len(gappy), -1)).interpolate(limit_direction="both")
    return lines.to_numpy().reshape(gappy.shape)


def chosen(model):
    return {(choice.subject, choice.chosen) for choice in model.choices}
