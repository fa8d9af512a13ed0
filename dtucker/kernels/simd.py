"""Pointers and short-vector instructions for Numba, written in LLVM's portable vector types.

Rows here are 4 to 60 numbers long. At that size a BLAS call costs more than its arithmetic, and the
compiler's own vectoriser, which cannot know that lengths are multiples of `LANES`, leaves them scalar.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from dtucker.kernels.compiler import inlined, intrinsic

LANES = 4
CACHE_LINE = 8

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ZERO = ir.Constant(_VECTOR, [0.0] * LANES)
_INT32 = ir.IntType(32)
_FUSE = ("contract",)


def _vector_at(builder: Any, pointer: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [offset]), _VECTOR.as_pointer())


def _load(builder: Any, pointer: Any, offset: Any) -> Any:
    return builder.load(_vector_at(builder, pointer, offset), align=8)


def _store(builder: Any, vector: Any, pointer: Any, offset: Any) -> None:
    builder.store(vector, _vector_at(builder, pointer, offset), align=8)


def _shuffle(builder: Any, vector: Any, lanes: list[int], second: Any = _ZERO) -> Any:
    return builder.shuffle_vector(vector, second, ir.Constant(ir.VectorType(_INT32, LANES), lanes))


def _broadcast(builder: Any, number: Any) -> Any:
    return _shuffle(builder, builder.insert_element(_ZERO, number, _INT32(0)), [0] * LANES)


def _add_product(builder: Any, total: Any, left: Any, right: Any) -> Any:
    return builder.fadd(total, builder.fmul(left, right, flags=_FUSE), flags=_FUSE)


def _each_vector(builder: Any, length: Any, step: int = LANES) -> Any:
    return cgutils.for_range_slice(builder, length.type(0), length, length.type(step))


@intrinsic
def at(_: Any, base: Any, offset: Any) -> Any:
    """The address of ``base[offset]``, for an array or a pointer. Unlike a view, it is not ref-counted."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        start = arguments[0]
        if isinstance(base, types.Array):
            start = context.make_array(base)(context, builder, start).data
        return builder.gep(start, [arguments[1]])

    return types.CPointer(base.dtype)(base, types.intp), generate


@intrinsic
def prefetch(_: Any, row: Any, length: Any) -> Any:
    """Start fetching ``row[:length]`` into the cache."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        row, length = arguments
        signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        read, keep, data = _INT32(0), _INT32(3), _INT32(1)
        with _each_vector(builder, length, CACHE_LINE) as (offset, _):
            address = builder.bitcast(builder.gep(row, [offset]), cgutils.voidptr_t)
            builder.call(function, [address, read, keep, data])

    return types.void(row, types.intp), generate


@intrinsic
def dot(_: Any, left: Any, right: Any, length: Any) -> Any:
    """``left[:length] @ right[:length]``."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        left, right, length = arguments
        total = cgutils.alloca_once_value(builder, _ZERO)
        with _each_vector(builder, length) as (offset, _):
            pair = _load(builder, left, offset), _load(builder, right, offset)
            builder.store(_add_product(builder, builder.load(total), *pair), total)
        vector = builder.load(total)
        for lanes in ([2, 3, 0, 1], [1, 0, 3, 2]):
            vector = builder.fadd(vector, _shuffle(builder, vector, lanes))
        return builder.extract_element(vector, _INT32(0))

    return types.float64(left, right, types.intp), generate


@intrinsic
def add_combination(_: Any, target: Any, scales: Any, sources: Any, length: Any) -> Any:
    """``target[:length] += Σ scales[k] * sources[k][:length]`` for tuples, in one pass over the target."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        target, scales, sources, length = arguments
        scales = [_broadcast(builder, scale) for scale in cgutils.unpack_tuple(builder, scales)]
        with _each_vector(builder, length) as (offset, _):
            total = _load(builder, target, offset)
            for scale, source in zip(scales, cgutils.unpack_tuple(builder, sources), strict=True):
                total = _add_product(builder, total, scale, _load(builder, source, offset))
            _store(builder, total, target, offset)

    return types.void(target, scales, sources, types.intp), generate


@inlined
def add_scaled(target: Any, scale: float, source: Any, length: int) -> None:
    add_combination(target, (scale,), (source,), length)


@intrinsic
def copy(_: Any, target: Any, source: Any, length: Any) -> Any:
    """``target[:length] = source[:length]``."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        target, source, length = arguments
        with _each_vector(builder, length) as (offset, _):
            _store(builder, _load(builder, source, offset), target, offset)

    return types.void(target, source, types.intp), generate


@intrinsic
def transpose_square(_: Any, target: Any, target_stride: Any, source: Any, source_stride: Any) -> Any:
    """Copy a square of `LANES` rows and columns, transposed."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        target, target_stride, source, source_stride = arguments
        index = source_stride.type
        rows = [_load(builder, source, builder.mul(index(row), source_stride)) for row in range(LANES)]
        for odd, picks in enumerate(([0, 4, 2, 6], [1, 5, 3, 7])):
            upper, lower = (_shuffle(builder, rows[row], picks, rows[row + 1]) for row in (0, 2))
            for column, halves in ((odd, [0, 1, 4, 5]), (odd + 2, [2, 3, 6, 7])):
                place = builder.mul(index(column), target_stride)
                _store(builder, _shuffle(builder, upper, halves, lower), target, place)

    return types.void(target, types.intp, source, types.intp), generate


def register_tile(rows: int, vectors: int) -> Any:
    """Make the step of a matrix product that holds `rows` × `vectors` of the result in registers.

    It computes ``out[i, :] = (out[i, :] if add else 0) + Σₖ left[i·down + k·across] · right[k, :]``,
    where the rows of `out` and of `right` lie `width` apart.
    """

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        out, left, down, across, right, depth, width, add = arguments
        index = width.type
        cells = [(row, LANES * vector) for row in range(rows) for vector in range(vectors)]
        places = [builder.add(builder.mul(index(row), width), index(column)) for row, column in cells]
        totals = [cgutils.alloca_once_value(builder, _ZERO) for _ in cells]
        with builder.if_then(add):
            for total, place in zip(totals, places, strict=True):
                builder.store(_load(builder, out, place), total)
        with cgutils.for_range(builder, depth) as loop:
            lefts = builder.gep(left, [builder.mul(loop.index, across)])
            rights = builder.gep(right, [builder.mul(loop.index, width)])
            for total, (row, column) in zip(totals, cells, strict=True):
                scales = _broadcast(builder, builder.load(builder.gep(lefts, [builder.mul(index(row), down)])))
                vector = _load(builder, rights, index(column))
                builder.store(_add_product(builder, builder.load(total), scales, vector), total)
        for total, place in zip(totals, places, strict=True):
            _store(builder, builder.load(total), out, place)

    @intrinsic
    def tile(_: Any, out: Any, left: Any, down: Any, across: Any, right: Any, depth: Any, width: Any, add: Any) -> Any:
        size = types.intp
        return types.void(out, left, size, size, right, size, size, types.boolean), generate

    return tile
