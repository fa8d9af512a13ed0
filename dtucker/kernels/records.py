"""The records through which Python describes a job to the compiled code. Every field takes one int64."""

from __future__ import annotations

from typing import Any, ClassVar, TypeAlias

from dtucker.kernels.writing import BYTE, INT32, REAL, Value, builder

_POINTS_TO = {"Reals": REAL, "Indices": INT32, "Flags": BYTE}
# The annotations of fields that hold the address of an array. Zero stands for one that the pass does not need.
Reals: TypeAlias = Value
Indices: TypeAlias = Value
Flags: TypeAlias = Value


class Record:
    """A view of a record for code that is being written. Subclasses list their fields as annotations."""

    places: ClassVar[dict[str, int]]

    def __init_subclass__(cls) -> None:
        cls.places = {name: place for place, name in enumerate(cls.__annotations__)}

    def __init__(self, address: Value) -> None:
        self.address = address

    def __getattr__(self, name: str) -> Value:
        number, item = self.address[self.places[name]], _POINTS_TO.get(type(self).__annotations__[name])
        return number if item is None else Value(builder().inttoptr(number.raw, item.as_pointer()))

    def set(self, **fields: Any) -> None:
        for name, value in fields.items():
            self.address[self.places[name]] = value


class Level(Record):
    """One level of the trees, with its mode. The root is a level of one node, whose core is the model's."""

    rank: Value
    width: Value  # the rank, padded
    size: Value  # the numbers in a node's core, whose last axis is padded
    stride: Value  # between the rows of the parent's core: `size`, unless that is the model's own and unpadded
    block: Value  # how many siblings are handled at a time
    far: Value  # whether the factor is too large for the cache. The leaves then prefetch its rows.
    # The mode's factor, its tangent (directional derivative) and its partial derivative. Only the leaves' are padded.
    factor: Reals
    factor_tangent: Reals
    partial: Reals
    # The rows of those three that belong to the current block.
    rows: Reals
    row_tangents: Reals
    row_partials: Reals
    # Each node's contracted core, its tangent, and the two sums that come back from the leaves.
    cores: Reals
    core_tangents: Reals
    sums: Reals
    residual_sums: Reals
    # Room for a block of those without padding, and for the transposes of the parent's core and of its tangent.
    unpadded: Reals
    transpose: Reals
    tangent_transpose: Reals
    packed: Reals  # room for a part of the parent's core, if that is too large for the cache


class Plan(Record):
    """A pass and its current tree. The levels follow it in memory, from the root down."""

    rows: Indices
    children: Indices
    leaf_rows: Indices
    opens_fibre: Flags
    values: Reals
    weights: Reals
    out: Reals
    slices: Value
    entries: Value
    order: Value
    with_values: Value
    totals: Reals
    visit_leaves: Value  # the address of the function for this kind of pass
    # The fibres whose entries it is to visit.
    first: Value
    count: Value

    def level(self, depth: Value) -> Level:
        return Level(self.address + (depth * len(Level.places) + len(self.places)))
