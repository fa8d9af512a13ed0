"""Symmetric matrices packed as upper triangles, row by row."""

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
