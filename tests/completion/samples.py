"""Synthetic entries of a planted Tucker model."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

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


def drawn(family, means, seed=0, shape=3.0):
    random = np.random.default_rng([seed, 11])
    if family == "bernoulli":
        return random.binomial(1, means)
    return random.poisson(means if family == "poisson" else random.gamma(shape, means / shape))


def counted(family, level=1.0, shape=(24, 20, 16), share=0.5, seed=0):
    """Values of a family, whose means are the `truth`. Their logs, or log odds, have rank 3 in each mode."""
    random = np.random.default_rng([seed, 12])
    waves = dtucker.CP(np.ones(2), [random.uniform(-1, 1, (size, 2)) for size in shape]).to_dense()
    latent = level + waves / waves.std() * (1.8 if family == "bernoulli" else 0.7)
    means, known = expit(latent) if family == "bernoulli" else np.exp(latent), random.random(shape) < share
    data = dtucker.Observations.from_coordinates(np.argwhere(known), drawn(family, means[known], seed), shape)
    return Sample(data, means, known, 0.0)


def ratings_by_taste(users=600, films=60, seed=0):
    """A training table, and all cells without noise. Even users rate higher, and choose even films more often."""
    random = np.random.default_rng([seed, 13])
    user, film = np.indices((users, films)).reshape(2, -1)
    ratings = 3 + 0.6 * (-1) ** user + random.normal(0, 0.3, films)[film]
    table = pd.DataFrame(
        {"user": [f"u{each}" for each in user], "film": [f"f{each}" for each in film], "rating": ratings}
    )
    train = table[random.random(len(table)) < np.where((user + film) % 2, 0.06, 0.3)]
    return train.assign(rating=random.normal(train.rating, 1.5)), table


def purchases(users=100, seed=0):
    """Each user buys ten of the twenty items of one of two groups. `in_group` tells which."""
    random = np.random.default_rng([seed, 14])
    rows = [(f"u{user}", f"i{item + 20 * (user % 2)}") for user in range(users) for item in random.permutation(20)[:10]]
    return pd.DataFrame(rows, columns=["user", "item"])


def in_group(table):
    return np.mean(table["item"].str[1:].astype(int) // 20 == table["user"].str[1:].astype(int) % 2)
