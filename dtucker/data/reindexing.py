"""Carry entries over to the positions that their labels have in other modes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from dtucker.data.bins import Bins
from dtucker.data.clocks import OFFSETS, clocks_agree
from dtucker.data.entries.entries import Entries
from dtucker.data.entries.shards import Shard
from dtucker.data.modes import Mode, places_of, with_places
from dtucker.errors import DTuckerError
from dtucker.tensor.products import Array


@dataclass(frozen=True, eq=False)
class Reindexing:
    """For each new mode, the old mode that it comes from and the new position of each old one, or -1."""

    modes: tuple[Mode, ...]
    origins: tuple[int, ...]
    positions: tuple[Array, ...]
    nesting: tuple[int, ...]

    @classmethod
    def plan(cls, old: Sequence[Mode], nesting: Sequence[int], new: Sequence[Mode], extend: bool) -> "Reindexing":
        origins = _pair_up(old, new)
        modes, positions = [], []
        for mode, origin in zip(new, origins, strict=True):
            _check_bins(old[origin], mode)
            _check_clock(old[origin], mode)
            found = np.arange(old[origin].size)
            grown = mode
            if not _same_labels(old[origin], mode):  # Looking up millions of labels takes several times their memory.
                labels = old[origin].labels_at(found)
                grown = mode.extended(labels) if extend else mode
                found = grown.positions(labels)
            modes.append(with_places(grown, places_of(mode), places_of(old[origin])) if extend else mode)
            positions.append(found)
        return cls(tuple(modes), origins, tuple(positions), tuple(origins.index(mode) for mode in nesting))

    def move(self, entries: Entries) -> Entries:
        """The entries that have a place in the new modes, not yet sorted."""
        pairs = zip(self.positions, self.origins, strict=True)
        indices = tuple(positions[entries.indices[origin]] for positions, origin in pairs)
        known = np.logical_and.reduce([index >= 0 for index in indices])
        return Entries(indices, entries.values, entries.weights)[known].compact([m.size for m in self.modes])

    def shard(self, shard: Shard) -> Shard:
        """A shard that moves and sorts the original's entries each time it is loaded."""
        load = partial(self._load, shard.load)
        return Shard.describing(load(), self.nesting, load)

    def _load(self, original: Callable[[], Entries]) -> Entries:
        return self.move(original()).sorted(self.nesting)


def _same_labels(old: Mode, new: Mode) -> bool:
    if old.labels is None or new.labels is None:
        return old.labels is new.labels and old.size == new.size
    return old.bin == new.bin and old.labels.dtype == new.labels.dtype and old.labels.equals(new.labels)


def _pair_up(old: Sequence[Mode], new: Sequence[Mode]) -> tuple[int, ...]:
    """Modes pair up by name, in any case, and those that are left over by their order."""
    if len(old) != len(new):
        raise DTuckerError(
            f"The data has the modes {', '.join(mode.name for mode in old)}, but needs these {len(new)}: "
            f"{', '.join(mode.name for mode in new)}. Read it with the same modes."
        )
    free = list(range(len(old)))
    origins: dict[int, int] = {}
    for key in (str, str.casefold, lambda name: ""):
        for number, mode in enumerate(new):
            matches = [origin for origin in free if key(old[origin].name) == key(mode.name)]
            if matches and number not in origins:
                origins[number] = matches[0]
                free.remove(matches[0])
    return tuple(origins[number] for number in range(len(new)))


def _check_clock(old: Mode, new: Mode) -> None:
    if old.labels is not None and not clocks_agree(old.timezone, new.timezone):
        had, needed = ("its own offsets" if mode.timezone == OFFSETS else mode.timezone or "UTC" for mode in (old, new))
        zone = "the local zone" if new.timezone == OFFSETS else repr(needed)
        raise DTuckerError(
            f"Mode {old.name!r} was read on the clock of {had}, but needs that of {needed}. Pass the table "
            f"itself, or read it again with timezone= (--timezone) set to {zone}."
        )


def _check_bins(old: Mode, new: Mode) -> None:
    if old.bin and (not new.bin or Bins.parse(old.bin) != Bins.parse(new.bin)):
        raise DTuckerError(
            f"Mode {old.name!r} was read in bins of {old.bin}, but needs "
            f"{f'bins of {new.bin}' if new.bin else 'no bins'}. Read it again that way."
        )
