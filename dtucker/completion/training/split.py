"""Set validation entries aside so that they resemble the gaps which are to be filled."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dtucker.completion.history import Choice
from dtucker.completion.search_settings import SearchSettings
from dtucker.data.entries.entries import Entries
from dtucker.data.observations import Observations, split
from dtucker.engine import Engine, OptionalClient
from dtucker.tensor.products import Array

_FEWEST_FIBRES, _MOST_FIBRES = 100, 2**22


class Split(NamedTuple):
    kept: Observations
    held_out: Observations | None
    choices: Sequence[Choice] = ()
    along: int | None = None
    """The mode of the fibres, if they are held out whole."""


def hold_out(data: Observations, seed: int, settings: SearchSettings, engine: Engine, client: OptionalClient) -> Split:
    """About a tenth of the entries: single ones, or whole fibres if that is how the gaps come."""
    if len(data) - data.repeated < settings.least_entries_to_split:
        return Split(data, None, [Choice("validation", "none", "there are too few entries to spare any")])
    along = _mode_of_gaps(data, settings.gaps_in_fibres, engine)
    share = min(settings.validation_share, settings.most_validation_entries / len(data))
    kept, held_out = split(data, share, seed, along=along, client=client)
    if along is None:
        choice = Choice("validation", f"{len(held_out):,} random entries", "they judge the choices below")
    else:
        chosen = f"{len(held_out):,} entries, in whole runs along {data.modes[along].name}"
        choice = Choice("validation", chosen, "most gaps are such runs")
    return Split(kept, held_out, [choice], along)


def _mode_of_gaps(data: Observations, least_share: float, engine: Engine) -> int | None:
    """The mode along which wholly empty fibres make up this share of the gaps, if there is one."""
    cells, count = math.prod(data.shape), len(data) - data.repeated
    modes = [mode for mode, size in enumerate(data.shape) if _FEWEST_FIBRES <= cells // size <= _MOST_FIBRES]
    # In a sparse tensor most fibres are empty by chance.
    if not modes or not cells / 20 < count < cells:
        return None
    with engine.hold(data.shards) as parts:
        tables = parts.sum(_filled_fibres, data.shape, modes)
    for mode, filled in sorted(zip(modes, map(np.count_nonzero, tables), strict=True), key=lambda pair: pair[1]):
        size = data.shape[mode]
        by_chance = (1 - count / cells) ** (size - 1) > least_share / 2
        if not by_chance and filled >= _FEWEST_FIBRES and cells - filled * size >= least_share * (cells - count):
            return mode
    return None


def _filled_fibres(shards: Iterable[Entries], shape: Sequence[int], modes: Sequence[int]) -> list[Array]:
    tables = [np.zeros([*shape[:mode], *shape[mode + 1 :]], bool) for mode in modes]
    for entries in shards:
        for mode, table in zip(modes, tables, strict=True):
            table[(*entries.indices[:mode], *entries.indices[mode + 1 :])] = True
    return tables
