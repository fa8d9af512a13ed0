"""Symmetric matrices packed as upper triangles, row by row, and tensors with one such axis per mode."""

from dtucker.kernels.compiler import entry_point
from dtucker.tensor.products import Array


@entry_point
def multiply_all(packed: Array, vectors: Array, out: Array) -> None:
    """Add to each row of `out` that row's matrix times that row of `vectors`."""
    rank = vectors.shape[1]
    for item in range(len(packed)):
        place = 0
        for row in range(rank):
            own = vectors[item, row]
            total = packed[item, place] * own
            for column in range(row + 1, rank):
                element = packed[item, place + column - row]
                total += element * vectors[item, column]
                out[item, column] += element * own
            out[item, row] += total
            place += rank - row


@entry_point
def add_squares(vectors: Array, packed: Array) -> None:
    """Add to each packed matrix the outer product of its row of `vectors` with itself."""
    rank = vectors.shape[1]
    for item in range(len(packed)):
        place = 0
        for row in range(rank):
            for column in range(row, rank):
                packed[item, place] += vectors[item, row] * vectors[item, column]
                place += 1


@entry_point
def fold_square(core: Array, places: Array, out: Array) -> None:
    """Add up the elements of core ⊗ core that share a packed place.

    `core` and `out` are unfolded along the first mode, and `places` packs the other modes together.
    """
    first = 0
    for row in range(len(core)):
        for other in range(row, len(core)):
            for left in range(len(places)):
                scale = core[row, left] * (1.0 if row == other else 2.0)
                for right in range(len(places)):
                    out[first, places[left, right]] += scale * core[other, right]
            first += 1


@entry_point
def multiply_folded(packed: Array, places: Array, core: Array, out: Array) -> None:
    """Add to `out` the product of `core` and the matrix that `packed` stands for; see `fold_square`."""
    first = 0
    for row in range(len(core)):
        for other in range(row, len(core)):
            for left in range(len(places)):
                forward = backward = 0.0
                for right in range(len(places)):
                    element = packed[first, places[left, right]]
                    forward += element * core[other, right]
                    backward += element * core[row, right]
                out[row, left] += forward
                if row != other:
                    out[other, left] += backward
            first += 1
