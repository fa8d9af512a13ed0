"""Which lines of the data are worth drawing, and their entries. A line runs along one mode, with the others fixed."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from dtucker.completion.model.batches import Batch, Batches
from dtucker.data.entries.hashing import hash_rows
from dtucker.engine import Engine
from dtucker.tensor.products import Array

# Lines are chosen among this many of each series, and by their counts alone.
_CANDIDATES = 1024
# Enough entries to show a line's course, and enough gaps to show how it is filled.
_BEST_SHARE = 0.7


class Line(NamedTuple):
    """A stretch of a line."""

    coords: Array
    observed: Array
    """NaN in a gap. Repeats are averaged."""


@dataclass(frozen=True)
class Lines:
    batches: Batches
    engine: Engine
    along: int
    size: int

    def choose(self, fixed: Mapping[int, int], count: int, mode: int | None, preferred: Sequence[int]) -> list[Array]:
        """A cell of each of `count` lines that have the `fixed` positions, or of as many as have entries.

        The `preferred` series of the `mode` each get one before any gets a second. Lines with gaps come first.
        """
        found = _merged(self.batches.map(self.engine, _candidates, self.along, fixed, mode, preferred))
        inner_gaps = found["last"] - found["first"] + 1 > found["count"]
        found["complete"] = found["count"] >= self.size
        found["flaw"] = abs(found["count"] / self.size - _BEST_SHARE) + 0.2 * ~inner_gaps
        found = found.sort_values(["complete", "flaw", "key"])
        found["turn"] = found.groupby("place").cumcount()
        chosen = found.sort_values(["complete", "turn", "place"]).head(count)
        return list(chosen.filter(like="mode").to_numpy(np.int64))

    def read(self, cells: Sequence[Array], middles: Sequence[int | None], steps: int) -> list[Line]:
        """At most `steps` of the line through each cell: around its middle, or else where entries and gaps meet."""
        shares, lines = self.batches.map(self.engine, _entries, self.along, cells), []
        for number, (cell, middle) in enumerate(zip(cells, middles, strict=True)):
            times, values, weights = np.hstack([share[number] for share in shares])
            known, repeats = np.unique(times.astype(np.int64), return_inverse=True)
            means = np.bincount(repeats, values * (weights / np.bincount(repeats, weights)[repeats]))
            window = _window(known, self.size, min(steps, self.size), middle)
            coords = np.tile(cell, (len(window), 1))
            coords[:, self.along] = window
            lines.append(Line(coords, pd.Series(means, known, float).reindex(window).to_numpy()))
        return lines


def _window(known: Array, size: int, steps: int, middle: int | None) -> Array:
    if middle is None:
        gaps = np.append(known[np.diff(known, append=size) > 1] + 1, known[:1])
        starts = np.clip(np.append(np.add.outer(gaps, [-steps // 3, -2 * steps // 3]), 0), 0, size - steps)
    else:
        starts = np.clip([middle - steps // 2], 0, size - steps)
    first, last = np.searchsorted(known, [starts, starts + steps])
    # A gap that runs off the window does not show how the fill meets the next entry.
    cut = ~np.isin([starts, starts + steps - 1], known)
    flaws = np.abs((last - first) / steps - _BEST_SHARE) + 0.1 * cut.sum(axis=0) + (last - first == steps)
    return starts[np.argmin(flaws)] + np.arange(steps)


def _matching(batch: Batch, fixed: Mapping[int, int]) -> Array:
    usable = (batch.coords >= 0).all(axis=1) & (batch.weights > 0)
    return np.logical_and.reduce([usable, *(batch.coords[:, mode] == at for mode, at in fixed.items())])


def _candidates(
    batches: Iterable[Batch], along: int, fixed: Mapping[int, int], mode: int | None, preferred: Sequence[int]
) -> pd.DataFrame:
    """Of each series, the lines with the smallest hashes: a random sample that does not depend on the batches."""
    found: list[pd.DataFrame] = []
    for batch in batches:
        coords = batch.coords[_matching(batch, fixed)]
        places = np.zeros(len(coords), int) if mode is None else pd.Index(preferred).get_indexer(coords[:, mode])
        coords, places = coords[places >= 0], places[places >= 0]
        times, keys = coords[:, along], hash_rows(list(np.delete(coords, along, axis=1).T), "report")
        table = pd.DataFrame(coords).add_prefix("mode").assign(key=keys, place=places, count=1, first=times, last=times)
        found = [_merged([*found, table.drop_duplicates(["key", "first"])])]
    return found[0] if found else pd.DataFrame()


def _merged(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat([each for each in tables if len(each.columns)])
    sums = dict.fromkeys(table.columns.drop("key"), "min") | {"count": "sum", "last": "max"}
    return table.groupby("key", as_index=False).agg(sums).groupby("place").head(_CANDIDATES)


def _entries(batches: Iterable[Batch], along: int, cells: Sequence[Array]) -> list[Array]:
    """For each line, a row of positions along it, one of values and one of weights."""
    pieces = [[np.empty((3, 0))] for _ in cells]
    for batch in batches:
        for cell, own in zip(cells, pieces, strict=True):
            kept = _matching(batch, {mode: at for mode, at in enumerate(cell) if mode != along})
            own.append(np.array([batch.coords[kept, along], batch.values[kept], batch.weights[kept]]))
    return [np.hstack(own) for own in pieces]
