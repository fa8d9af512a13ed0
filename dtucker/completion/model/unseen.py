"""Count the labels that a model has learned nothing about, and say that their fallback was used."""

import warnings
from collections.abc import Sequence

import numpy as np

from dtucker.data.modes import Mode
from dtucker.errors import DTuckerWarning
from dtucker.tensor.products import Array


def count_unseen(coords: Array, seen: Sequence[Array]) -> Array:
    """How many rows there are, how many have an unseen label, and then how many in each mode."""
    # Position -1, a label that the mode lacks, lands on the appended False.
    unseen = [~np.append(known, False)[index] for known, index in zip(seen, coords.T, strict=True)]
    return np.array([len(coords), *map(np.count_nonzero, [np.logical_or.reduce(unseen), *unseen])])


def warn_unseen(counts: Array, modes: Sequence[Mode], what: str) -> None:
    """Warn, from a sum of `count_unseen`, on behalf of the `Model` method that called the caller."""
    if np.ndim(counts) and counts[1]:
        rows, unseen, *by_mode = counts
        where = ", ".join(f"{mode.name}: {n:,}" for mode, n in zip(modes, by_mode, strict=True) if n)
        warnings.warn(
            f"{unseen:,} of {rows:,} {what} have a label not seen in training ({where}). "
            "Each such label is treated as the average of its mode.",
            DTuckerWarning,
            stacklevel=4,
        )
