"""The observed entries of a tensor, in memory or in a store."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dtucker.data.coordinate_text import FROSTT, CoordinateWriter, coordinate_frame
from dtucker.data.entries.checks import check_count, checked_entries
from dtucker.data.entries.entries import Entries
from dtucker.data.entries.hashing import HASHES
from dtucker.data.entries.nesting import choose_nesting, sketch_fibres
from dtucker.data.entries.shards import SHARD_ENTRIES, Shard, changed, cut, run_each
from dtucker.data.entries.splitting import select_shards, split_shards
from dtucker.data.entries.store import KIND, VERSION, commit_store, copy_shards, read_store
from dtucker.data.modes import Mode, default_modes, mode_number
from dtucker.data.reindexing import Reindexing
from dtucker.engine import Engine, OptionalClient, ThreadEngine, engine_for
from dtucker.errors import DTuckerError
from dtucker.notebook import summary_table
from dtucker.storage import PathLike
from dtucker.storage.envelope import drafting
from dtucker.storage.output import output_file
from dtucker.tensor.products import Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Observations:
    """The known entries of a tensor. Make them with `dtucker.read` or `Observations.from_coordinates`.

    An observed 0 is data, and repeated coordinates are repeated measurements. Methods that take a `client`
    use it to pass over a store; by default they use the current client, or else threads.

    Attributes
    ----------
    modes : tuple of Mode
        The name, size and labels of each mode.
    nesting : tuple of int
        The order of modes by which the entries are sorted.
    shards : tuple
        Runs of sorted entries, in order of the first mode of `nesting`.
    value_name : str
    notes : tuple of str
        How the input was understood.
    store : str or None
        The path or URL from which the entries are read, or None if they are in memory.
    """

    modes: tuple[Mode, ...]
    nesting: tuple[int, ...]
    shards: tuple[Shard, ...]
    value_name: str = "value"
    notes: tuple[str, ...] = ()
    store: str | None = None

    @classmethod
    def from_coordinates(
        cls, coords: ArrayLike, values: ArrayLike, shape: Sequence[int] | None = None, weights: ArrayLike | None = None
    ) -> "Observations":
        """Observations from positions and values.

        Parameters
        ----------
        coords : array of int, shape (count, order)
            0-based positions.
        values : array, shape (count,)
        shape : sequence of int, optional
            By default, the smallest shape that holds the positions.
        weights : array, shape (count,), optional
            The weight of each entry's squared error.
        """
        entries, shape = checked_entries(coords, values, weights, shape)
        return in_memory(entries, tuple(map(Mode, default_modes(len(shape)), shape)))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(mode.size for mode in self.modes)

    def __len__(self) -> int:
        return sum(shard.count for shard in self.shards)

    @property
    def repeated(self) -> int:
        """How many entries repeat the coordinates of another."""
        return sum(shard.repeated for shard in self.shards)

    @property
    def fingerprint(self) -> str:
        """A hash of the shape, positions, values and weights, whatever their order and sharding."""
        digest = sum(shard.digest for shard in self.shards) % HASHES
        return hashlib.sha256(f"{list(map(int, self.shape))} {len(self)} {digest}".encode()).hexdigest()[:32]

    def mode_number(self, mode: str | int) -> int:
        """The number of a mode that is given by name or number."""
        return mode_number(self.modes, mode)

    def split(
        self, fraction: float, seed: int = 0, *, client: OptionalClient = None
    ) -> tuple["Observations", "Observations"]:
        """Hold out a random `fraction` of the entries, and return the rest and the held-out ones.

        Both keep the modes. Repeats of a coordinate stay together. A store is not copied: each side
        filters its shards as they are loaded.
        """
        return split(self, fraction, seed, client=client)

    def reindex(self, modes: Sequence[Mode], *, extend: bool = True, client: OptionalClient = None) -> "Observations":
        """The same entries at the positions that their labels have in `modes`, such as a model's.

        Labels that `modes` lack are appended to them, or with ``extend=False`` their entries are left out.
        A store is not copied.
        """
        if tuple(modes) == self.modes:
            return self
        plan = Reindexing.plan(self.modes, self.nesting, modes, extend)
        if self.store is None:
            shards: Sequence[Shard] = ()
            if len(entries := plan.move(self._entries())):
                return in_memory(entries, plan.modes, self.value_name, self.notes)
        else:
            shards = sorted(run_each(engine_of(self, client), plan.shard, self.shards), key=lambda s: s.rows.start)
        if not any(shard.count for shard in shards):
            raise DTuckerError("No entry has known labels in every mode. Check that the modes are the same.")
        return replace(
            self, shards=tuple(shard for shard in shards if shard.count), modes=plan.modes, nesting=plan.nesting
        )

    def to_zarr(self, path: PathLike, *, overwrite: bool = False, client: OptionalClient = None) -> "Observations":
        """Write a store at a path or fsspec URL, and return the observations that read from it."""
        with drafting(path, KIND, VERSION, overwrite=overwrite) as draft:
            shards = copy_shards(draft.folder, self.shards, self.nesting, engine_of(self, client))
            commit_store(draft, self.modes, self.nesting, shards, self.value_name, self.notes)
        return open_store(path)

    def to_tns(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write FROSTT coordinate text: a line for each entry, with its 1-based positions and its value."""
        writer = CoordinateWriter(FROSTT, self.shape)
        with output_file(path, overwrite) as file:
            writer.write((writer.encode(_unweighted(shard.load())) for shard in self.shards), file)

    def to_coordinates(self) -> tuple[Array, Array, Array | None]:
        """Load all entries, in the order of the shards, as coords, values, and weights or None."""
        entries = self._entries()
        weights = None if entries.weights is None else entries.weights.astype(np.float64)
        return entries.coords, entries.values.astype(np.float64), weights

    def to_frame(self) -> pd.DataFrame:
        """Load all entries as a table: labels for each mode, the value, and "weight" if there are weights."""
        coords, values, weights = self.to_coordinates()
        columns: list[Any] = [mode.labels_at(index) for mode, index in zip(self.modes, coords.T, strict=True)]
        columns += [values] if weights is None else [values, weights]
        names = [*(mode.name for mode in self.modes), self.value_name, "weight"]
        return pd.DataFrame(dict(enumerate(columns))).set_axis(names[: len(columns)], axis="columns")

    def __repr__(self) -> str:
        modes = " × ".join(f"{mode.name} {mode.size:,}" for mode in self.modes)
        return f"<Observations: {len(self):,} entries of {modes}, in {self.store or 'memory'}>"

    def _repr_html_(self) -> str:
        facts = {"entries": f"{len(self):,}", "repeated": f"{self.repeated:,}", "value": self.value_name}
        return summary_table("Observations", {**facts, "held in": self.store or "memory"}, self.modes)

    def _entries(self) -> Entries:
        return Entries.concatenate([shard.load() for shard in self.shards])


def split(
    data: Observations, fraction: float, seed: int, *, along: int | None = None, client: OptionalClient = None
) -> tuple[Observations, Observations]:
    """As `Observations.split`; with `along`, the fibres along that mode are kept or held out whole."""
    kept, held_out = split_shards(data.shards, data.nesting, fraction, seed, along, engine_of(data, client))
    return replace(data, shards=kept), replace(data, shards=held_out)


def select(
    data: Observations, choose: Callable[[Entries], Array], client: OptionalClient = None
) -> tuple[Observations, Observations]:
    """The entries that `choose` does not mark, and those that it does. Either side may be empty."""
    kept, held_out = select_shards(data.shards, data.nesting, choose, engine_of(data, client))
    return replace(data, shards=kept), replace(data, shards=held_out)


def mapped(data: Observations, change: Callable[[Entries], Entries], client: OptionalClient = None) -> Observations:
    """With a change to each shard's entries that keeps their order. A store is not copied."""
    shards = run_each(engine_of(data, client), partial(changed, data.nesting, change), data.shards)
    return replace(data, shards=tuple(shard for shard in shards if shard.count))


def in_memory(
    entries: Entries, modes: Sequence[Mode], value_name: str = "value", notes: Sequence[str] = ()
) -> Observations:
    """Sort and shard entries that have been checked."""
    check_count(len(entries))
    shape = [mode.size for mode in modes]
    entries, threads = entries.compact(shape), ThreadEngine()
    parts = [entries[start : start + SHARD_ENTRIES] for start in range(0, len(entries), SHARD_ENTRIES)]
    nesting = choose_nesting(run_each(threads, partial(sketch_fibres, shape=shape, total=len(entries)), parts), shape)
    columns = run_each(threads, partial(np.take, indices=entries.order(nesting)), entries.columns)
    shards = cut(Entries.from_columns(columns, len(shape)), nesting)
    return Observations(modes=tuple(modes), nesting=nesting, shards=shards, value_name=value_name, notes=tuple(notes))


def open_store(path: PathLike) -> Observations:
    """The observations in a store. Each shard is checked when it is loaded."""
    return Observations(**read_store(path))


def engine_of(entries: Any, client: OptionalClient) -> Engine:
    """The engine for one pass over observations or a table. Entries in memory are not worth sending anywhere."""
    return ThreadEngine() if isinstance(entries, Observations) and entries.store is None else engine_for(client)


def _unweighted(entries: Entries) -> pd.DataFrame:
    if entries.weights is not None:
        raise DTuckerError(f"{FROSTT} has no place for weights. Write a store instead, or leave them out.")
    return coordinate_frame(entries.indices, entries.values)
