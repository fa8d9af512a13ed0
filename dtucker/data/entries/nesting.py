"""The order of modes by which entries are sorted. Kernels have a cost per fibre, so fewer are faster."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dtucker.data.entries.entries import Entries
from dtucker.data.entries.hashing import HASHES, hash_rows
from dtucker.tensor.products import Array

SKETCH_SIZE = 2**16


def sketch_fibres(entries: Entries, shape: Sequence[int], total: int) -> dict[int, Array]:
    """For each other mode, the small hashes among its distinct pairs with the largest mode.

    Their number estimates the number of pairs, and does not depend on how the `total` entries are divided.
    """
    largest = int(np.argmax(shape))
    limit = np.uint64((HASHES - 1) * min(SKETCH_SIZE, total) // total)
    sketch = {}
    for mode, index in enumerate(entries.indices):
        if mode != largest:
            hashes = hash_rows([entries.indices[largest], index], "nesting")
            sketch[mode] = pd.unique(hashes[hashes <= limit])
    return sketch


def choose_nesting(sketches: Sequence[dict[int, Array]], shape: Sequence[int]) -> tuple[int, ...]:
    """The largest mode, then the others by the number of fibres that they form with it."""

    def fibres(mode: int) -> tuple[int, int]:
        return len(pd.unique(np.concatenate([sketch[mode] for sketch in sketches]))), shape[mode]

    return (int(np.argmax(shape)), *sorted(sketches[0], key=fibres))
