"""The work per entry: one short dot product against its fibre's core, and two scaled additions."""

from enum import IntEnum
from typing import Any

import numpy as np

from dtucker.kernels.compiler import helper, inlined
from dtucker.kernels.matrices import Pointer
from dtucker.kernels.simd import add_combination, add_scaled, at, dot, prefetch

# Rows of the last factor are accessed in random order, so they are prefetched this many entries ahead.
_PREFETCH_DISTANCE = 12


class PassKind(IntEnum):
    """What a pass computes, with x the model's value at an entry, ẋ its tangent along a direction, and ρ = x − a."""

    PREDICT = 0  # x at every entry
    VALUE = 1  # Σ wρ²
    LINE = 2  # Σ wρẋ and Σ wẋ²
    GRADIENT = 3  # Σ wρ², and the partials of half of it
    GAUSS_NEWTON = 4  # the partials of Σ y·x, with y = wẋ held fixed
    HESSIAN = 5  # the directional derivative of the gradient
    LINEAR = 6  # the partials of Σ wax or of Σ wx, for one mode or the core


@inlined
def _add_four_rows(total: Pointer, factor: Pointer, width: int, tree: Any, first: Any, with_values: bool) -> None:
    """`PassKind.LINEAR` for four entries at once, so that the loads of their rows overlap."""
    _, _, rows, values, weights, count, weighted = tree
    for entry in range(first, first + 4):
        prefetch(at(factor, rows[min(entry + _PREFETCH_DISTANCE, count - 1)] * width), width)
    rows, values, weights = at(rows, first), at(values, first), at(weights, first)
    w = (weights[0], weights[1], weights[2], weights[3]) if weighted else (1.0, 1.0, 1.0, 1.0)
    scales = (w[0] * values[0], w[1] * values[1], w[2] * values[2], w[3] * values[3]) if with_values else w
    places = rows[0] * width, rows[1] * width, rows[2] * width, rows[3] * width
    sources = at(factor, places[0]), at(factor, places[1]), at(factor, places[2]), at(factor, places[3])
    add_combination(total, scales, sources, width)


@inlined
def _visit(
    kind: PassKind, width: int, plan: Any, memory: Pointer, fibres: Any, leaves: Any, tree: Any, out: Pointer
) -> None:
    fibre_rows, children, rows, values, weights, count, weighted = tree
    factor, factor_tangent = at(memory, leaves.factor), at(memory, leaves.factor_tangent)
    partial = at(memory, leaves.partial)
    cores, core_tangents = at(memory, fibres.cores), at(memory, fibres.core_tangents)
    sums, residual_sums = at(memory, fibres.sums), at(memory, fibres.residual_sums)
    has_tangent = kind == PassKind.LINE or kind == PassKind.GAUSS_NEWTON or kind == PassKind.HESSIAN
    with_values, wants_rows = plan.with_values, plan.wanted == plan.order
    reads = kind != PassKind.LINEAR or not wants_rows
    writes = kind >= PassKind.GRADIENT and (kind != PassKind.LINEAR or wants_rows)
    first_total = second_total = 0.0
    children, fibre_rows = at(children, fibres.first), at(fibre_rows, fibres.first)
    fibre_width, fibre_count, next_count = (fibres.width, fibres.count, fibres.stop - fibres.first - fibres.count)
    fibre_factor, fibre_tangent = at(memory, fibres.factor), at(memory, fibres.factor_tangent)
    fibre_partial = at(memory, fibres.partial)
    for fibre in range(fibre_count):
        # Prefetch the rows that this block and the next will need, to overlap memory latency with arithmetic.
        if kind >= PassKind.GRADIENT:
            prefetch(at(fibre_partial, fibre_rows[fibre] * fibre_width), fibre_width)
        if fibre < next_count:
            upcoming = fibre_rows[fibre_count + fibre] * fibre_width
            prefetch(at(fibre_factor, upcoming), fibre_width)
            if has_tangent:
                prefetch(at(fibre_tangent, upcoming), fibre_width)
        core, core_tangent = at(cores, fibre * width), at(core_tangents, fibre * width)
        total, residual_total = at(sums, fibre * width), at(residual_sums, fibre * width)
        start, stop = np.intp(children[fibre]), children[fibre + 1]
        while kind == PassKind.LINEAR and not wants_rows and start + 4 <= stop:
            _add_four_rows(total, factor, width, tree, start, with_values)
            start += 4
        for entry in range(start, stop):
            upcoming = rows[min(entry + _PREFETCH_DISTANCE, count - 1)] * width
            if reads:
                prefetch(at(factor, upcoming), width)
            if has_tangent:
                prefetch(at(factor_tangent, upcoming), width)
            if writes:
                prefetch(at(partial, upcoming), width)

            place = rows[entry] * width
            row, row_tangent, row_partial = at(factor, place), at(factor_tangent, place), at(partial, place)
            weight = weights[entry] if weighted else 1.0
            if kind == PassKind.LINEAR:
                scale = weight * values[entry] if with_values else weight
                if wants_rows:
                    add_scaled(row_partial, scale, core, width)
                else:
                    add_scaled(total, scale, row, width)
                continue
            if kind == PassKind.PREDICT:
                out[entry] = dot(core, row, width)
                continue

            residual = dot(core, row, width) - values[entry]
            tangent = dot(core_tangent, row, width) + dot(core, row_tangent, width) if has_tangent else 0.0
            if kind == PassKind.LINE:
                first_total += weight * residual * tangent
                second_total += weight * tangent * tangent
            elif not has_tangent:
                first_total += weight * residual * residual
            if writes:
                scale = weight * (tangent if has_tangent else residual)
                add_scaled(total, scale, row, width)
                add_scaled(row_partial, scale, core, width)
            if kind == PassKind.HESSIAN:
                add_scaled(total, weight * residual, row_tangent, width)
                add_scaled(residual_total, weight * residual, row, width)
                add_scaled(row_partial, weight * residual, core_tangent, width)
    plan.first_total += first_total
    plan.second_total += second_total


@inlined
def _visit_unrolled(
    kind: PassKind, plan: Any, memory: Pointer, fibres: Any, leaves: Any, tree: Any, out: Pointer
) -> None:
    if leaves.width == 4:
        _visit(kind, 4, plan, memory, fibres, leaves, tree, out)
    elif leaves.width == 8:
        _visit(kind, 8, plan, memory, fibres, leaves, tree, out)
    elif leaves.width == 12:
        _visit(kind, 12, plan, memory, fibres, leaves, tree, out)
    else:
        _visit(kind, leaves.width, plan, memory, fibres, leaves, tree, out)


@helper
def visit_leaves(plan: Any, memory: Pointer, fibres: Any, leaves: Any, tree: Any, out: Pointer) -> None:
    """Visit the entries of a block of fibres. Each call below compiles to a loop for that kind alone."""
    if plan.kind == PassKind.GRADIENT:
        _visit_unrolled(PassKind.GRADIENT, plan, memory, fibres, leaves, tree, out)
    elif plan.kind == PassKind.HESSIAN:
        _visit_unrolled(PassKind.HESSIAN, plan, memory, fibres, leaves, tree, out)
    elif plan.kind == PassKind.GAUSS_NEWTON:
        _visit(PassKind.GAUSS_NEWTON, leaves.width, plan, memory, fibres, leaves, tree, out)
    elif plan.kind == PassKind.LINEAR:
        _visit_unrolled(PassKind.LINEAR, plan, memory, fibres, leaves, tree, out)
    elif plan.kind == PassKind.LINE:
        _visit_unrolled(PassKind.LINE, plan, memory, fibres, leaves, tree, out)
    elif plan.kind == PassKind.VALUE:
        _visit_unrolled(PassKind.VALUE, plan, memory, fibres, leaves, tree, out)
    else:
        _visit(PassKind.PREDICT, leaves.width, plan, memory, fibres, leaves, tree, out)
