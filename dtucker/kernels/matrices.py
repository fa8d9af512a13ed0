"""Products of small matrices whose rows are padded to whole vectors."""

from typing import Any

from dtucker.kernels.blas import gemm
from dtucker.kernels.compiler import helper, inlined
from dtucker.kernels.simd import LANES, at, dot, register_tile, transpose_square

Pointer = Any

# With at least this many numbers in a parent's core, BLAS is faster despite the cost of packing its operands.
LARGE = 1 << 14


def _make_panel(vectors: int) -> Any:
    # Four rows of three vectors, and their operands, fill the sixteen registers of AVX2.
    four, two, one = (register_tile(rows, vectors) for rows in (4, 2, 1))

    @inlined
    def panel(
        out: Pointer, left: Pointer, down: int, across: int, right: Pointer,
        height: int, depth: int, width: int, add: bool,
    ) -> None:  # fmt: skip
        row = 0
        while row + 4 <= height:
            four(at(out, row * width), at(left, row * down), down, across, right, depth, width, add)
            row += 4
        if row + 2 <= height:
            two(at(out, row * width), at(left, row * down), down, across, right, depth, width, add)
            row += 2
        if row < height:
            one(at(out, row * width), at(left, row * down), down, across, right, depth, width, add)

    return panel


_wide_panel, _middle_panel, _narrow_panel = (_make_panel(vectors) for vectors in (3, 2, 1))


@helper
def multiply(
    out: Pointer, left: Pointer, down: int, across: int, right: Pointer, height: int, depth: int, width: int, add: bool
) -> None:  # fmt: skip
    """Set `out` (height × width) to `left` @ `right` (depth × width), or add that to it.

    `left` has the strides `down` and `across`, so that swapping them transposes it.
    """
    if width * (depth if across == 1 else height) >= LARGE:
        gemm(out, left, right, (height, width, depth), (width, max(down, across), width), (across != 1, False, add))
        return
    column = 0
    while column < width:
        target, source, remaining = at(out, column), at(right, column), (width - column) // LANES
        if remaining == 1:
            _narrow_panel(target, left, down, across, source, height, depth, width, add)
            column += LANES
        elif remaining == 2 or remaining == 4:
            _middle_panel(target, left, down, across, source, height, depth, width, add)
            column += 2 * LANES
        else:
            _wide_panel(target, left, down, across, source, height, depth, width, add)
            column += 3 * LANES


@helper
def multiply_transposed(
    out: Pointer, left: Pointer, right: Pointer,
    height: int, depth: int, rank: int, width: int, add: bool, scratch: Pointer,
) -> None:  # fmt: skip
    """As `multiply`, for `left` (height × depth) @ `right` (rank × depth) transposed, using `scratch` as workspace."""
    if height < 4:
        # Too few rows to pay for the transposition.
        for row in range(height):
            for column in range(rank):
                product = dot(at(left, row * depth), at(right, column * depth), depth)
                out[row * width + column] = product + out[row * width + column] if add else product
        return
    if rank * depth >= LARGE:
        gemm(out, left, right, (height, rank, depth), (width, depth, depth), (False, True, add))
        return
    # This reads past `rank` rows of `right`; the extra values affect only the padding of `out`.
    for row in range(0, width, LANES):
        for column in range(0, depth, LANES):
            transpose_square(at(scratch, column * width + row), width, at(right, row * depth + column), depth)
    multiply(out, left, depth, 1, scratch, height, depth, width, add)
