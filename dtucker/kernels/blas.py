"""SciPy's DGEMM, callable from compiled code, for products too large for the cache."""

from llvmlite import binding, ir
from numba.extending import get_cython_function_address

from dtucker.kernels.writing import INT32, Operand, Value, builder, call, choose, on_stack, raw

# Compiled code finds it by name: an address would not survive in Numba's disk cache.
_SYMBOL = "dtucker_dgemm"
binding.add_symbol(_SYMBOL, get_cython_function_address("scipy.linalg.cython_blas", "dgemm"))

Matrix = tuple[Value, Value]
"""An address, and the distance between rows."""


def gemm(
    out: Matrix, left: Matrix, right: Matrix, sizes: tuple[Value, Value, Value], transposed: tuple[Operand, Operand],
    add: Value,
) -> None:  # fmt: skip
    """Set `out` to ``left @ right``, or add that to it.

    `sizes` are the height, width and depth. `transposed` says whether `left` and `right` are stored so.
    """
    height, width, depth = (_integer(size, INT32) for size in sizes)
    left_form, right_form = (_integer(choose(Value(raw(t)), ord("T"), ord("N")), ir.IntType(8)) for t in transposed)
    outs, lefts, rights = ((address, _integer(stride, INT32)) for address, stride in (out, left, right))
    one, kept = _by_reference(1.0), _by_reference(choose(add, 1.0, 0.0))
    # Fortran sees every matrix transposed, so the operands change places.
    call(_SYMBOL, right_form, left_form, width, height, depth, one, *rights, *lefts, kept, *outs)


def _integer(number: Value, kind: ir.IntType) -> Value:
    return _by_reference(Value(builder().trunc(number.raw, kind)))


def _by_reference(operand: Operand) -> Value:
    place = on_stack(raw(operand).type)
    place[0] = operand
    return place
