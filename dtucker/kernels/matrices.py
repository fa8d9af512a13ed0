"""Products of matrices. Small ones have rows that are padded to whole vectors, and `large` ones need not."""

from dtucker.kernels.simd import broadcast, copy, dot, load, store, transposed, vectors_of, widths_up_to, zeros
from dtucker.kernels.target import LANES, NARROW, REGISTERS
from dtucker.kernels.writing import (
    REAL,
    Value,
    Variable,
    choose,
    either,
    is_set,
    loop,
    minimum,
    on_stack,
    runs,
    subroutine,
    when,
)

# A tile of the result takes up to three quarters of the registers, and its operands the rest.
_TILE_VECTORS = 3 * REGISTERS // 4
_TILE_WIDTHS = widths_up_to(4 if REGISTERS > 16 else 3)
# A large right operand is copied into the second-level cache in squares of this side, as panels of the widest tile.
_SIDE, _PANEL = 192, _TILE_WIDTHS[0]
PACKED_NUMBERS = _SIDE * _SIDE


def _tile_heights(columns: int) -> list[int]:
    """Eight sums at a time hide the latency of an addition. Each further shape of tile lengthens the compilation."""
    if columns == _PANEL:
        return [_TILE_VECTORS * LANES // _PANEL, 2, 1]
    return [8, 4, 2, 1] if columns <= LANES else [4, 2, 1]


@subroutine
def multiply(
    out: Value, left: Value, down: Value, across: Value, right: Value,
    height: Value, depth: Value, width: Value, add: Value, packed: Value,
) -> None:  # fmt: skip
    """Set `out` (height × width) to `left` @ `right` (depth × width), or add that to it.

    `left` has the strides `down` and `across`, so that swapping them transposes it. A large product comes with room
    for `PACKED_NUMBERS` in `packed`.
    """
    for large in either(is_set(packed)):
        if large:
            _by_squares(out, width, left, down, across, right, False, height, depth, width, add, packed)
        else:
            _by_tiles(out, width, left, down, across, right, height, depth, width, add)


@subroutine
def multiply_transposed(
    out: Value, left: Value, right: Value, height: Value, depth: Value, rank: Value, width: Value,
    add: Value, packed: Value, transpose: Value, is_new: Value,
) -> None:  # fmt: skip
    """As `multiply`, for `left` (height × depth) @ `right` (rank × depth) transposed.

    A small product keeps the `transpose` for the next call, unless that one's `right` `is_new`.
    """
    large, worth_transposing = is_set(packed), height > NARROW - 1
    with when(large):
        _by_squares(out, width, left, depth, 1, right, True, height, depth, rank, add, packed)
    with when(~large & worth_transposing):
        with when(is_new):
            _transpose(transpose, width, right, depth, rank, depth)
        _by_tiles(out, width, left, depth, 1, transpose, height, depth, width, add)
    with when(~large & ~worth_transposing):
        for row in loop(0, height):
            for column in loop(0, rank):
                product = dot([(left + row * depth, right + column * depth)], depth)
                out[row * width + column] = product + choose(add, out[row * width + column], 0.0)


@subroutine
def _by_squares(
    out: Value, stride: Value, left: Value, down: Value, across: Value, right: Value, is_transposed: Value,
    height: Value, depth: Value, width: Value, add: Value, packed: Value,
) -> None:  # fmt: skip
    """Goto's method. The rows of `out` lie `stride` apart."""
    tallest = _tile_heights(_PANEL)[0]
    spare = on_stack(REAL, tallest * _PANEL)
    for first in loop(0, width, _SIDE):
        columns = minimum(width - first, _SIDE)
        for start in loop(0, depth, _SIDE):
            steps, adding = minimum(depth - start, _SIDE), add | (start > 0)
            for turned in either(is_transposed):
                if turned:
                    for panel in loop(0, columns, _PANEL):
                        corner, lines = right + ((first + panel) * depth + start), minimum(columns - panel, _PANEL)
                        _transpose(packed + panel * steps, _PANEL, corner, depth, lines, steps)
                else:
                    _pack(packed, right + (start * width + first), width, steps, columns)
            for row in loop(0, height, tallest):
                rows, lefts = minimum(height - row, tallest), left + (row * down + start * across)
                for panel in loop(0, columns, _PANEL):
                    corner, rest = out + (row * stride + first + panel), columns - panel
                    operands = lefts, down, across, packed + panel * steps, rows, steps, _PANEL
                    for partly_outside in either(rest < _PANEL):
                        if partly_outside:
                            _by_tiles(spare, _PANEL, *operands, False)
                            _move(corner, stride, spare, rows, rest, adding)
                        else:
                            _by_tiles(corner, stride, *operands, adding)


def _pack(packed: Value, source: Value, stride: Value, steps: Value, columns: Value) -> None:
    for step in loop(0, steps):
        for panel in loop(0, columns, _PANEL):
            target, line = packed + (panel * steps + step * _PANEL), source + (step * stride + panel)
            for partly_outside in either(columns - panel < _PANEL):
                copy(target, line, columns - panel if partly_outside else _PANEL)


def _move(target: Value, stride: Value, panel: Value, rows: Value, columns: Value, add: Value) -> None:
    for row in loop(0, rows):
        for column in loop(0, columns):
            place = row * stride + column
            target[place] = panel[row * _PANEL + column] + choose(add, target[place], 0.0)


@subroutine
def _transpose(target: Value, width: Value, source: Value, stride: Value, rows: Value, columns: Value) -> None:
    """The last row of `source` is repeated up to a multiple of four, which affects only padding."""
    for row in loop(0, rows, NARROW):
        lines = [source + minimum(row + offset, rows - 1) * stride for offset in range(NARROW)]
        for column, size in runs(columns, (NARROW, 1)):
            corner = target + (width * column + row)
            if size == 1:
                for offset, line in enumerate(lines):
                    corner[offset] = line[column]
            else:
                for offset, vector in enumerate(transposed([load(line + column, NARROW) for line in lines])):
                    store(corner + width * offset, vector)


@subroutine
def _by_tiles(
    out: Value, stride: Value, left: Value, down: Value, across: Value, right: Value,
    height: Value, depth: Value, width: Value, add: Value,
) -> None:  # fmt: skip
    for column, columns in runs(width, _TILE_WIDTHS):
        for row, rows in runs(height, _tile_heights(columns)):
            corner, lefts = out + (stride * row + column), left + down * row
            _tile(corner, lefts, down, across, right + column, stride, rows, depth, columns, width, add)


def _tile(
    out: Value, left: Value, down: Value, across: Value, right: Value,
    stride: Value, rows: int, depth: Value, columns: int, width: Value, add: Value,
) -> None:  # fmt: skip
    """The part of a product that is summed in registers."""
    vectors = list(vectors_of(columns))
    totals = [[Variable(zeros(lanes)) for _, lanes in vectors] for _ in range(rows)]
    lines = [out + stride * row for row in range(rows)]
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
