"""A mode of the data: its name, its size and the labels of its positions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from dtucker.data import labels as labeling
from dtucker.data.bins import Bins
from dtucker.errors import DTuckerError
from dtucker.tensor.products import Array

DEGREES = ("latitude", "longitude")


@dataclass(frozen=True, eq=False, repr=False)
class Mode:
    """One axis of the tensor, as in the ``modes`` of a `Model` or of `Observations`.

    Attributes
    ----------
    name : str
        The name of its column or dimension.
    size : int
        The number of positions.
    labels : pandas.Index or None
        The label of each position. With None, positions are their own labels.
    bin : str or None
        The width of the time bins, such as ``"7D"``. The labels are then the bins' starts.
    timezone : str or None
        The clock on which times with a zone are read: a zone such as ``"Europe/Berlin"``; ``"offsets"`` or
        ``"local"`` for each time's own, where the data had offsets or no zone; or None for UTC.

    Examples
    --------
    >>> import dtucker
    >>> stations = dtucker.read("examples/stations.csv").modes[0]
    >>> stations.positions(["Docks", "Nowhere"])
    array([ 3, -1])
    >>> list(stations.labels_at([0, 3]))
    ['Airport', 'Docks']
    >>> stations.size, stations.extended(["Zoo"]).size
    (12, 13)
    """

    name: str
    size: int
    labels: pd.Index | None = None
    bin: str | None = None
    timezone: str | None = None

    @property
    def ordered(self) -> bool | None:
        """Whether neighboring positions are neighbors in meaning.

        True for time bins, dates, durations and fractional numbers; None where they may be, as with array
        axes and integer labels; False for text, and for labels that are not in order.
        """
        if self.labels is None:
            return None
        kind = labeling.kind(self.labels)
        if kind == "O" or not (self.labels.is_monotonic_increasing or self.labels.is_monotonic_decreasing):
            return False
        return None if kind == "i" else True

    def positions(self, labels: Any) -> Array:
        """Find the position of each label.

        Parameters
        ----------
        labels : sequence
            Labels as a query gives them: 7 matches "7", and a time finds its bin.

        Returns
        -------
        ndarray of int64
            Positions from 0, with -1 for a label that the mode does not have.
        """
        codes, distinct = labeling.factorize(labels, self.timezone)
        return np.append(find_positions(self, distinct), -1)[codes]

    def labels_at(self, positions: Array) -> pd.Index:
        """Find the label of each position.

        Parameters
        ----------
        positions : array of int
            Positions, from 0.

        Returns
        -------
        pandas.Index
            The labels. A mode without labels gives the positions themselves.
        """
        return pd.Index(positions, dtype=np.int64) if self.labels is None else self.labels[positions]

    def extended(self, labels: Any) -> "Mode":
        """Append the unseen ones among `labels`. Known labels keep their positions.

        Time bins and plain positions have no holes, so those in between are appended too.

        Parameters
        ----------
        labels : sequence
            Labels, which may be known or new.

        Returns
        -------
        Mode
            A mode that has all of them. This one is not changed.
        """
        distinct = labeling.factorize(labels, self.timezone)[1]
        unseen = distinct[find_positions(self, distinct) < 0]
        if unseen.empty:
            return self
        if self.labels is None:
            numbers, valid = labeling.as_integers(unseen)
            self._require(unseen, valid & (numbers >= 0), "a position from 0 up")
            return replace(self, size=int(numbers.max()) + 1)
        if labeling.kind(self.labels) == "M":
            dates = labeling.as_dates(unseen, self.timezone)
            self._require(unseen, dates.notna(), "a date")
            unseen = dates
        if self.bin is not None:
            unseen = Bins.parse(self.bin).cover(self.labels.append(unseen).to_numpy(), self.name)
        elif labeling.kind(self.labels) != "O":
            unseen = labeling.typed(unseen)
        merged = labeling.union([self.labels, labeling.in_order(unseen)])
        return replace(self, size=len(merged), labels=merged)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Mode):
            return NotImplemented
        if (self.name, self.size, self.bin) != (other.name, other.size, other.bin):
            return False
        return other.labels is None if self.labels is None else self.labels.equals(other.labels)

    def __hash__(self) -> int:
        return hash((self.name, self.size, self.bin))

    def __repr__(self) -> str:
        ends = "" if self.labels is None else ", {} to {}".format(*labeling.as_text(self.labels[[0, -1]]))
        return f"Mode({self.name!r}, {self.size}{f' bins of {self.bin}' if self.bin else ''}{ends})"

    def _require(self, labels: pd.Index, valid: Array, what: str) -> None:
        if not valid.all():
            raise DTuckerError(f"{str(labels[~valid][0])!r} cannot be added to mode {self.name!r}: it must be {what}.")


@dataclass(frozen=True, eq=False, repr=False)
class PlacedMode(Mode):
    """A mode whose labels have coordinates, as stations do."""

    places: pd.DataFrame = field(kw_only=True)
    """By label, also for some that the mode lacks. The columns are `DEGREES`, or x and y."""

    @property
    def in_degrees(self) -> bool:
        return tuple(self.places.columns) == DEGREES

    def places_by_position(self) -> Array:
        """With NaN for a label that has none."""
        positions, found = self.positions(self.places.index), np.full((self.size + 1, 2), np.nan)
        found[positions[::-1]] = self.places.to_numpy()[::-1]
        return found[:-1]


def with_places(mode: Mode, *tables: pd.DataFrame | None) -> Mode:
    """With these `PlacedMode.places`. The first table settles their kind, and a label's first row counts."""
    given = [table for table in tables if table is not None and len(table)]
    if not given or (len(given) == 1 and given[0] is places_of(mode)):
        return mode
    places = pd.concat([table for table in given if table.columns.equals(given[0].columns)])
    codes, labels = labeling.factorize(places.index)
    places = places.set_axis(labeling.typed(labels)[codes])
    own = {each.name: getattr(mode, each.name) for each in fields(Mode)}
    return PlacedMode(**own, places=places[~places.index.duplicated()])


def places_of(mode: Mode) -> pd.DataFrame | None:
    return mode.places if isinstance(mode, PlacedMode) else None


def find_positions(mode: Mode, distinct: pd.Index) -> Array:
    """As `Mode.positions`, for distinct labels that `labels.tidy` has converted."""
    if distinct.empty:
        return np.empty(0, dtype=np.int64)
    if mode.labels is None:
        numbers, valid = labeling.as_integers(distinct)
        return np.where(valid & (numbers >= 0) & (numbers < mode.size), numbers, -1)
    if labeling.kind(mode.labels) == "M":
        distinct = labeling.as_dates(distinct, mode.timezone)
    if mode.bin is not None:
        distinct = pd.Index(Bins.parse(mode.bin).floor(distinct.to_numpy()))
    return labeling.find(mode.labels, distinct)


def positions_of(labels: pd.DataFrame, modes: Sequence[Mode]) -> Array:
    """Positions from a table with one column of labels for each mode's name."""
    return np.column_stack([mode.positions(labels[mode.name]) for mode in modes]).astype(np.int64, copy=False)


def mode_from_labels(name: str, labels: Any, bin: str | None = None, timezone: str | None = None) -> Mode:
    """The mode of a table's column: its distinct labels, sorted, or the time bins that cover them."""
    distinct = labeling.factorize(labels)[1].unique()
    if bin is None:
        found = labeling.in_order(labeling.typed(distinct))
    else:
        found = Bins.parse(bin).cover(labeling.as_dates(distinct).to_numpy(), name)
    return Mode(name, len(found), found, bin, timezone)


def mode_from_axis(name: str, size: int, coordinates: Any = None) -> Mode:
    """The mode of an array's axis. It keeps the axis's order, so that positions index the array."""
    if coordinates is None:
        return Mode(name, size)
    labels = labeling.factorize(coordinates)[1].unique()
    if len(coordinates) != size or len(labels) != size:
        raise DTuckerError(
            f"Mode {name!r} has {size} positions but {len(labels)} distinct coordinates. "
            "Give each position a coordinate of its own, or drop the coordinates."
        )
    return Mode(name, size, labeling.typed(labels))


def default_modes(order: int) -> tuple[str, ...]:
    """Names for modes that the input leaves unnamed."""
    return tuple(f"mode{number}" for number in range(order))


def mode_number(modes: Sequence[Mode], mode: str | int) -> int:
    """The number of a mode that is given by number, or by name in any case."""
    names = [each.name for each in modes]
    if isinstance(mode, Integral) and not isinstance(mode, bool) and 0 <= int(mode) < len(names):
        return int(mode)
    if mode in names:
        return names.index(str(mode))
    similar = [number for number, name in enumerate(names) if name.casefold() == str(mode).casefold()]
    if len(similar) == 1:
        return similar[0]
    raise DTuckerError(
        f"There is no mode {mode!r}. The modes are {', '.join(names)}, or 0 to {len(names) - 1} by number."
    )


def modes_to_stored(modes: Sequence[Mode]) -> tuple[list[dict[str, Any]], dict[str, Array]]:
    """JSON-able records, and numeric arrays named labels0, labels1 and so on."""
    records, arrays = [], {}
    for number, mode in enumerate(modes):
        dtype = None
        if mode.labels is not None:
            dtype, arrays[f"labels{number}"] = labeling.encode(mode.labels)
        records.append({"name": mode.name, "size": mode.size, "labels": dtype, "bin": mode.bin})
        records[-1] |= {"timezone": mode.timezone} if mode.timezone else {}
        if (places := places_of(mode)) is not None:
            dtype, arrays[f"placed{number}"] = labeling.encode(places.index)
            arrays[f"places{number}"] = places.to_numpy()
            records[-1]["places"] = {"labels": dtype, "columns": list(places.columns)}
    return records, arrays


def modes_from_stored(records: Sequence[Mapping[str, Any]], arrays: Mapping[str, Array]) -> tuple[Mode, ...]:
    """The inverse of `modes_to_stored`. Other arrays are ignored."""
    modes = []
    for number, record in enumerate(records):
        labels = labeling.decode(record["labels"], arrays[f"labels{number}"]) if record["labels"] else None
        mode = Mode(record["name"], record["size"], labels, record["bin"], record.get("timezone"))
        if placed := record.get("places"):
            index = labeling.decode(placed["labels"], arrays[f"placed{number}"])
            mode = with_places(mode, pd.DataFrame(arrays[f"places{number}"], index, placed["columns"]))
        modes.append(mode)
    return tuple(modes)
