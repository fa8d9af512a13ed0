"""SciPy's DGEMM, callable on pointers from compiled code, for products too large for the cache."""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address

from dtucker.kernels.compiler import intrinsic

# Compiled code finds it by name: an address would not survive in Numba's disk cache.
_SYMBOL = "dtucker_dgemm"
binding.add_symbol(_SYMBOL, get_cython_function_address("scipy.linalg.cython_blas", "dgemm"))


@intrinsic
def gemm(_: Any, out: Any, left: Any, right: Any, sizes: Any, strides: Any, flags: Any) -> Any:
    """``out = left @ right`` for row-major matrices.

    `sizes` are the height, width and depth; `strides` the distances between the rows of `out`, `left` and
    `right`; `flags` say whether `left` and `right` are stored transposed, and whether to add to `out`.
    """

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        out, left, right, sizes, strides, flags = arguments
        height, width, depth, out_stride, left_stride, right_stride = (
            builder.trunc(value, ir.IntType(32))
            for group in (sizes, strides)
            for value in cgutils.unpack_tuple(builder, group)
        )
        *transposed, add = cgutils.unpack_tuple(builder, flags)
        letter, real = ir.IntType(8), ir.DoubleType()
        left_form, right_form = (builder.select(flag, letter(ord("T")), letter(ord("N"))) for flag in transposed)
        # Fortran sees every matrix transposed, so the operands change places.
        values = [right_form, left_form, width, height, depth, real(1.0), right, right_stride, left, left_stride]
        values += [builder.uitofp(add, real), out, out_stride]
        pointers = [
            value if isinstance(value.type, ir.PointerType) else cgutils.alloca_once_value(builder, value)
            for value in values
        ]
        signature = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(cgutils.get_or_insert_function(builder.module, signature, _SYMBOL), pointers)

    three_sizes = types.UniTuple(types.intp, 3)
    return types.void(out, left, right, three_sizes, three_sizes, types.UniTuple(types.boolean, 3)), generate
