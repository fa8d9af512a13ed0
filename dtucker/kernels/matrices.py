"""Products of small matrices whose rows are padded to whole vectors. Those that are `large` go to BLAS, unpadded."""

from dtucker.kernels.blas import gemm
from dtucker.kernels.simd import broadcast, dot, load, store, transposed, vectors_of, widths_up_to, zeros
from dtucker.kernels.target import LANES, NARROW, REGISTERS
from dtucker.kernels.writing import Value, Variable, choose, either, loop, minimum, runs, subroutine, when

# A tile of the result takes up to three quarters of the registers, and its operands the rest.
_TILE_VECTORS = 3 * REGISTERS // 4
_TILE_WIDTHS = widths_up_to(4 if REGISTERS > 16 else 3)
_TILE_HEIGHTS = (8, 4, 2, 1)


@subroutine
def multiply(
    out: Value, left: Value, down: Value, across: Value, right: Value,
    height: Value, depth: Value, width: Value, add: Value, large: Value,
) -> None:  # fmt: skip
    """Set `out` (height × width) to `left` @ `right` (depth × width), or add that to it.

    `left` has the strides `down` and `across`, so that swapping them transposes it.
    """
    for by_blas in either(large):
        if by_blas:
            stride = choose(down > across, down, across)
            gemm((out, width), (left, stride), (right, width), (height, width, depth), (across > 1, False), add)
            continue
        for column, columns in runs(width, _TILE_WIDTHS):
            heights = [rows for rows in _TILE_HEIGHTS if rows * -(-columns // LANES) <= _TILE_VECTORS]
            for row, rows in runs(height, heights):
                corner, lefts = out + (width * row + column), left + down * row
                _tile(corner, lefts, down, across, right + column, rows, depth, columns, width, add)


def _tile(
    out: Value, left: Value, down: Value, across: Value, right: Value,
    rows: int, depth: Value, columns: int, width: Value, add: Value,
) -> None:  # fmt: skip
    """The part of a product that is summed in registers."""
    vectors = list(vectors_of(columns))
    totals = [[Variable(zeros(lanes)) for _, lanes in vectors] for _ in range(rows)]
    lines = [out + width * row for row in range(rows)]
    places = [
        (total, line + start, lanes)
        for line, row_totals in zip(lines, totals, strict=True)
        for total, (start, lanes) in zip(row_totals, vectors, strict=True)
    ]
    with when(add):
        for total, place, lanes in places:
            total.value = load(place, lanes)
    for step in loop(0, depth):
        lefts, rights = left + step * across, right + step * width
        operands = [(load(rights + start, lanes), lanes) for start, lanes in vectors]
        for row, row_totals in enumerate(totals):
            scale = lefts[down * row]
            scales = {lanes: broadcast(scale, lanes) for lanes in sorted({lanes for _, lanes in vectors})}
            for total, (operand, lanes) in zip(row_totals, operands, strict=True):
                total.value += scales[lanes] * operand
    for total, place, _ in places:
        store(place, total.value)


@subroutine
def multiply_transposed(
    out: Value, left: Value, right: Value, height: Value, depth: Value, rank: Value, width: Value,
    add: Value, large: Value, scratch: Value, is_new: Value,
) -> None:  # fmt: skip
    """As `multiply`, for `left` (height × depth) @ `right` (rank × depth) transposed.

    `scratch` keeps the transpose for the next call, unless that one's `right` `is_new`.
    """
    for by_blas in either(large):
        if by_blas:
            gemm((out, width), (left, depth), (right, depth), (height, rank, depth), (False, True), add)
            continue
        for too_few_to_transpose in either(height < NARROW):
            if too_few_to_transpose:
                for row in loop(0, height):
                    for column in loop(0, rank):
                        product = dot([(left + row * depth, right + column * depth)], depth)
                        out[row * width + column] = product + choose(add, out[row * width + column], 0.0)
            else:
                with when(is_new):
                    _transpose(scratch, right, depth, rank, width)
                multiply(out, left, depth, 1, scratch, height, depth, width, add, False)


def _transpose(target: Value, source: Value, depth: Value, rank: Value, width: Value) -> None:
    for row in loop(0, width, NARROW):
        # The last row is repeated, which affects only the padding.
        lines = [source + minimum(row + offset, rank - 1) * depth for offset in range(NARROW)]
        for column in loop(0, depth, NARROW):
            for offset, vector in enumerate(transposed([load(line + column, NARROW) for line in lines])):
                store(target + ((column + offset) * width + row), vector)
