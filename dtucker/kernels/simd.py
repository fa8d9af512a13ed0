"""Operations on short rows of numbers, in LLVM's portable vector types.

At these lengths a BLAS call costs more than its arithmetic, and the compiler's own vectorizer leaves loops scalar.
"""

from collections.abc import Iterator, Sequence

from llvmlite import ir

from dtucker.kernels.target import CACHE_LINE, LANES, NARROW
from dtucker.kernels.writing import BYTE, INT32, REAL, Count, Value, Variable, builder, call, loop, raw, runs

_PADDED_LANES = sorted({LANES, NARROW}, reverse=True)
_ALL_LANES = [*_PADDED_LANES, 2, 1]


def padded(length: int) -> int:
    """Whole vectors, which keeps rows aligned. Short rows end in a narrow one, since they would grow by too much."""
    multiple = NARROW if length <= 3 * NARROW else LANES
    return -(-length // multiple) * multiple


def widths_up_to(vectors: int) -> list[int]:
    """The lengths of padded rows of at most so many vectors, in descending order."""
    return sorted({padded(length) for length in range(1, vectors * LANES + 1)}, reverse=True)


def vectors_of(width: Count) -> Iterator[tuple[Count, int]]:
    """The start and the lanes of each vector in a padded row."""
    return runs(width, _PADDED_LANES)


def zeros(lanes: int) -> Value:
    return Value(ir.Constant(ir.VectorType(REAL, lanes), None))


def load(pointer: Value, lanes: int) -> Value:
    return Value(builder().load(builder().bitcast(pointer.raw, ir.VectorType(REAL, lanes).as_pointer()), align=8))


def store(pointer: Value, vector: Value) -> None:
    builder().store(vector.raw, builder().bitcast(pointer.raw, vector.raw.type.as_pointer()), align=8)


def _shuffle(first: Value, second: Value, lanes: Sequence[int]) -> Value:
    picks = ir.Constant(ir.VectorType(INT32, len(lanes)), list(lanes))
    return Value(builder().shuffle_vector(first.raw, second.raw, picks))


def broadcast(number: Value, lanes: int) -> Value:
    vector = Value(builder().insert_element(zeros(lanes).raw, number.raw, INT32(0)))
    return _shuffle(vector, vector, [0] * lanes)


def prefetch(row: Value, length: Count) -> None:
    """Start fetching the cache line of every `CACHE_LINE`th number in a row."""
    for start in range(0, length, CACHE_LINE) if isinstance(length, int) else loop(0, length, CACHE_LINE):
        address = Value(builder().bitcast((row + start).raw, BYTE.as_pointer()))
        read, keep, data = (Value(INT32(flag)) for flag in (0, 3, 1))
        call("llvm.prefetch.p0", address, read, keep, data)


def dot(pairs: Sequence[tuple[Value, Value]], width: Count) -> Value:
    """The sum of the dot products of some pairs of padded rows."""
    totals = {lanes: Variable(zeros(lanes)) for lanes in _PADDED_LANES}
    used = set()
    for start, lanes in vectors_of(width):
        used.add(lanes)
        for left, right in pairs:
            totals[lanes].value += load(left + start, lanes) * load(right + start, lanes)
    lanes = max(used)
    total = totals[lanes].value
    while lanes := lanes // 2:
        total = _shuffle(total, total, range(lanes)) + _shuffle(total, total, range(lanes, 2 * lanes))
        if lanes in used:
            total += totals[lanes].value
    return Value(builder().extract_element(total.raw, raw(0)))


def add_scaled(target: Value, terms: Sequence[tuple[Value, Value]], width: Count) -> None:
    """Add to a padded row each term's number times its row."""
    for start, lanes in vectors_of(width):
        total = load(target + start, lanes)
        for scale, row in terms:
            total += broadcast(scale, lanes) * load(row + start, lanes)
        store(target + start, total)


def rescale(target: Value, scale: Value, width: Count) -> None:
    for start, lanes in vectors_of(width):
        store(target + start, broadcast(scale, lanes) * load(target + start, lanes))


def clear(target: Value, width: Count) -> None:
    for start, lanes in vectors_of(width):
        store(target + start, zeros(lanes))


def copy(target: Value, source: Value, length: Count, *, add: bool = False) -> None:
    """Copy or add a row of any length, and touch nothing beyond it."""
    for start, lanes in runs(length, _ALL_LANES):
        vector = load(source + start, lanes)
        store(target + start, vector + load(target + start, lanes) if add else vector)


def transposed(rows: Sequence[Value]) -> list[Value]:
    """The columns of four vectors of four numbers."""
    even, odd = ([_shuffle(rows[at], rows[at + 1], [k, k + 4, k + 2, k + 6]) for at in (0, 2)] for k in (0, 1))
    return [_shuffle(upper, lower, [k, k + 1, k + 4, k + 5]) for k in (0, 2) for upper, lower in (even, odd)]
