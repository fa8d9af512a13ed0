"""Derivatives of a Tucker tensor with respect to its core and factors, paired with dense arrays."""

from collections.abc import Sequence

from dtucker.tensor.products import Array, contract, mode_product
from dtucker.tensor.tucker import Tucker

# A value and its derivative along a direction. None stands for a derivative of zero.
Dual = tuple[Array, Array | None]


def push_forward(point: Tucker, direction: Tucker) -> Array:
    """The dense derivative of the tensor as its core and factors move along the direction."""
    value, change = point.core, direction.core
    for mode, (factor, slope) in enumerate(zip(point.factors, direction.factors, strict=True)):
        change = mode_product(change, factor, mode) + mode_product(value, slope, mode)
        value = mode_product(value, factor, mode)
    return change


def pull_back(dense: Array, point: Tucker) -> Tucker:
    """The partials of ``⟨dense, point⟩``: the transpose of `push_forward`."""
    partly = [value for value, _ in _leave_one_out((dense, None), range(dense.ndim), point, None)]
    factors = [contract(value, point.core, mode) for mode, value in enumerate(partly)]
    return Tucker(mode_product(partly[0], point.factors[0].T, 0), factors)


def pull_back_change(dense: Array, change: Array | None, point: Tucker, direction: Tucker) -> Tucker:
    """The derivative of `pull_back` as the point moves along the direction, and `dense` along `change`."""
    partly = _leave_one_out((dense, change), range(dense.ndim), point, direction)
    factors = []
    for mode, (value, slope) in enumerate(partly):
        assert slope is not None, "another mode has been projected"
        factors.append(contract(slope, point.core, mode) + contract(value, direction.core, mode))
    core = _project(partly[0], [0], point, direction)[1]
    assert core is not None, "there is a direction"
    return Tucker(core, factors)


def _leave_one_out(dual: Dual, modes: range, point: Tucker, direction: Tucker | None) -> list[Dual]:
    """For each mode, the projection along all the others. Halving reads the full array just twice."""
    if len(modes) == 1:
        return [dual]
    first, second = modes[: len(modes) // 2], modes[len(modes) // 2 :]
    return [
        *_leave_one_out(_project(dual, second[::-1], point, direction), first, point, direction),
        *_leave_one_out(_project(dual, first, point, direction), second, point, direction),
    ]


def _project(dual: Dual, modes: Sequence[int], point: Tucker, direction: Tucker | None) -> Dual:
    value, change = dual
    for mode in modes:
        if direction is not None:
            moved = mode_product(value, direction.factors[mode].T, mode)
            change = moved if change is None else moved + mode_product(change, point.factors[mode].T, mode)
        value = mode_product(value, point.factors[mode].T, mode)
    return value, change
