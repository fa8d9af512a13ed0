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

    An observed 0 is data, and repeated coordinates are repeated measurements. ``len`` counts the entries.

    Attributes
    ----------
    modes : tuple of Mode
        The name, size and labels of each mode.
    nesting : tuple of int
        The order of modes by which the entries are sorted.
    shards : tuple
        Runs of sorted entries, in order of the first mode of `nesting`. The items themselves are private.
    value_name : str
        What the values are called, such as the heading of their column.
    notes : tuple of str
        How the input was understood.
    store : str or None
        The path or URL from which the entries are read, or None if they are in memory.

    Examples
    --------
    >>> import dtucker
    >>> data = dtucker.Observations.from_coordinates([[0, 0], [0, 2], [1, 1]], [1.5, 2.0, 0.0])
    >>> data
    <Observations: 3 entries of mode0 2 × mode1 3, in memory>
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
        """Make observations from positions and values.

        Parameters
        ----------
        coords : array of int, shape (count, order)
            0-based positions.
        values : array, shape (count,)
            The value at each position.
        shape : sequence of int, optional
            By default, the smallest shape that holds the positions.
        weights : array, shape (count,), optional
            The weight of each entry's squared error.

        Returns
        -------
        Observations
            In memory, with modes that are named "mode0", "mode1" and so on, and have no labels.

        Examples
        --------
        >>> import dtucker
        >>> dtucker.Observations.from_coordinates([[0, 0, 1], [3, 1, 0]], [1.5, 2.0], shape=(5, 4, 3)).shape
        (5, 4, 3)
        """
        entries, shape = checked_entries(coords, values, weights, shape)
        return in_memory(entries, tuple(map(Mode, default_modes(len(shape)), shape)))

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of each mode."""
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
        """Find the number of a mode.

        Parameters
        ----------
        mode : str or int
            The mode's name, in upper or lower case, or its number.

        Returns
        -------
        int
            Its place in ``modes``, from 0.
        """
        return mode_number(self.modes, mode)

    def split(
        self, fraction: float, seed: int = 0, *, client: OptionalClient = None
    ) -> tuple["Observations", "Observations"]:
        """Hold out entries at random.

        Repeats of a coordinate stay together. A store is not copied: each side filters its shards as they are loaded.

        Parameters
        ----------
        fraction : float
            The chance that an entry is held out, between 0 and 1.
        seed : int
            The same seed gives the same split.
        client : distributed.Client, optional
            The workers that pass over a store. By default the current client, or else threads.

        Returns
        -------
        train, test : Observations
            The entries that are left, and those that are held out. Both keep all the modes' labels.

        Examples
        --------
        >>> import dtucker
        >>> data = dtucker.read("examples/stations.csv")
        >>> train, test = data.split(0.2, seed=0)
        >>> len(train) + len(test) == len(data), round(len(test) / len(data), 1)
        (True, 0.2)
        """
        return split(self, fraction, seed, client=client)

    def reindex(self, modes: Sequence[Mode], *, extend: bool = True, client: OptionalClient = None) -> "Observations":
        """Move the entries to the positions that their labels have in other modes. A store is not copied.

        Parameters
        ----------
        modes : sequence of Mode
            The modes to match, such as a model's.
        extend : bool
            Whether labels that `modes` lack are appended to them. If not, their entries are left out.
        client : distributed.Client, optional
            The workers that pass over a store. By default the current client, or else threads.

        Returns
        -------
        Observations
            The entries at their new positions.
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
        """Write the entries to a store, which `dtucker.read` opens and workers read shard by shard.

        Parameters
        ----------
        path : path or URL
            The Zarr folder to write.
        overwrite : bool
            Whether to replace the store if it exists.
        client : distributed.Client, optional
            The workers that pass over a store. By default the current client, or else threads.

        Returns
        -------
        Observations
            The same entries, read from the new store.

        Examples
        --------
        >>> import dtucker
        >>> stored = dtucker.read("examples/stations.csv").to_zarr("stations.zarr")
        >>> dtucker.read("stations.zarr").fingerprint == stored.fingerprint
        True
        """
        with drafting(path, KIND, VERSION, overwrite=overwrite) as draft:
            shards = copy_shards(draft.folder, self.shards, self.nesting, engine_of(self, client))
            commit_store(draft, self.modes, self.nesting, shards, self.value_name, self.notes)
        return open_store(path)

    def to_tns(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write FROSTT coordinate text: a line for each entry, with its 1-based positions and its value.

        The format has no place for labels, and entries with weights are refused.

        Parameters
        ----------
        path : path or URL
            The file to write.
        overwrite : bool
            Whether to replace the file if it exists.
        """
        writer = CoordinateWriter(FROSTT, self.shape)
        with output_file(path, overwrite) as file:
            writer.write((writer.encode(_unweighted(shard.load())) for shard in self.shards), file)

    def to_coordinates(self) -> tuple[Array, Array, Array | None]:
        """Load all entries as arrays, in the order of the shards.

        Returns
        -------
        coords : ndarray of int, shape (count, order)
            Positions, from 0.
        values : ndarray of shape (count,)
            The value at each position.
        weights : ndarray of shape (count,), or None
            The weight of each entry, if the entries have weights.
        """
        entries = self._entries()
        weights = None if entries.weights is None else entries.weights.astype(np.float64)
        return entries.coords, entries.values.astype(np.float64), weights

    def to_frame(self) -> pd.DataFrame:
        """Load all entries as a table.

        Returns
        -------
        DataFrame
            A column of labels for each mode, the values, and "weight" if there are weights.
        """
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
