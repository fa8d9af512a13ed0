"""Derivatives of a Tucker tensor with respect to its core and factors, paired with dense arrays."""

from collections.abc import Sequence

from dtucker.tensor.products import Array, contract, mode_product
from dtucker.tensor.tucker import Tucker

# A value and its derivative along a direction. None stands for a derivative of zero.
Dual = tuple[Array, Array | None]


def push_forward(point: Tucker, direction: Tucker) -> Array:
    """The dense derivative of the tensor as its core and factors move along the direction."""
    value, tangent = point.core, direction.core
    for mode, (factor, factor_tangent) in enumerate(zip(point.factors, direction.factors, strict=True)):
        tangent = mode_product(tangent, factor, mode) + mode_product(value, factor_tangent, mode)
        value = mode_product(value, factor, mode)
    return tangent


def pull_back(dense: Array, point: Tucker) -> Tucker:
    """The partials of ``⟨dense, point⟩``: the transpose of `push_forward`."""
    partly = [value for value, _ in _leave_one_out((dense, None), range(dense.ndim), point, None)]
    factors = [contract(value, point.core, mode) for mode, value in enumerate(partly)]
    return Tucker(mode_product(partly[0], point.factors[0].T, 0), factors)


def pull_back_tangent(dense: Array, tangent: Array | None, point: Tucker, direction: Tucker) -> Tucker:
    """The derivative of `pull_back` as the point moves along the direction, and `dense` along `tangent`."""
    partly = _leave_one_out((dense, tangent), range(dense.ndim), point, direction)
    factors = []
    for mode, (value, derivative) in enumerate(partly):
        assert derivative is not None, "another mode has been projected"
        factors.append(contract(derivative, point.core, mode) + contract(value, direction.core, mode))
    core = _project(partly[0], [0], point, direction)[1]
    assert core is not None, "there is a direction"
    return Tucker(core, factors)


def _leave_one_out(dual: Dual, modes: range, point: Tucker, direction: Tucker | None) -> list[Dual]:
    """For each mode, the projection along all the others. Recursive halving reads the full array only twice."""
    if len(modes) == 1:
        return [dual]
    first, second = modes[: len(modes) // 2], modes[len(modes) // 2 :]
    return [
        *_leave_one_out(_project(dual, second[::-1], point, direction), first, point, direction),
        *_leave_one_out(_project(dual, first, point, direction), second, point, direction),
    ]


def _project(dual: Dual, modes: Sequence[int], point: Tucker, direction: Tucker | None) -> Dual:
    value, tangent = dual
    for mode in modes:
        if direction is not None:
            moved = mode_product(value, direction.factors[mode].T, mode)
            tangent = moved if tangent is None else moved + mode_product(tangent, point.factors[mode].T, mode)
        value = mode_product(value, point.factors[mode].T, mode)
    return value, tangent
