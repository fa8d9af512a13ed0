"""The walk over a fibre tree.

Going down, each node contracts its parent's core with its own factor row, so a leaf is left with one dot
product. Coming up, each node hands its sum to its parent and gets its row's partial. Siblings share the
parent's core, so each step is a matrix product over a block of them. Tangents (derivatives along a
direction) follow by the product rule.
"""

from typing import Any

import numpy as np

from dtucker.kernels.compiler import entry_point, helper, inlined
from dtucker.kernels.leaves import PassKind, visit_leaves
from dtucker.kernels.matrices import Pointer, multiply, multiply_transposed
from dtucker.kernels.simd import add_scaled, at, copy
from dtucker.tensor.products import Array

# `wanted` is the level whose partial `PassKind.LINEAR` returns. It is 0 for the core, and for all other kinds.
PLAN = np.dtype(
    [(name, np.int64) for name in ("kind", "order", "has_tangent", "wanted", "with_values")]
    + [("first_total", np.float64), ("second_total", np.float64)]
)


@inlined
def _gather(target: Pointer, table: Pointer, rows: Pointer, count: int, width: int) -> None:
    for node in range(count):
        copy(at(target, node * width), at(table, rows[node] * width), width)


@inlined
def _clear(target: Pointer, length: int) -> None:
    for place in range(length):
        target[place] = 0.0


@helper
def _descend(plan: Any, depth: int, memory: Pointer, parent: Any, level: Any, rows: Pointer) -> None:
    """Open a block: fetch its rows, contract the parent's core with them, and clear its sums."""
    count, rank, width, size = level.count, level.rank, level.width, level.size
    inside = parent.visited * parent.size
    core, factor_rows = at(memory, parent.cores + inside), at(memory, level.rows)
    linear = plan.kind == PassKind.LINEAR
    _gather(factor_rows, at(memory, level.factor), rows, count, width)
    if not linear or depth < plan.wanted:
        multiply(at(memory, level.cores), factor_rows, width, 1, core, count, rank, size, False)
    if plan.has_tangent:
        core_tangent, row_tangents = at(memory, parent.core_tangents + inside), at(memory, level.row_tangents)
        _gather(row_tangents, at(memory, level.factor_tangent), rows, count, width)
        multiply(at(memory, level.core_tangents), row_tangents, width, 1, core, count, rank, size, False)
        multiply(at(memory, level.core_tangents), factor_rows, width, 1, core_tangent, count, rank, size, True)
    if plan.kind >= PassKind.GRADIENT and depth >= plan.wanted:
        _clear(at(memory, level.sums), count * size)
    if plan.kind == PassKind.HESSIAN:
        _clear(at(memory, level.residual_sums), count * size)


@helper
def _ascend(plan: Any, depth: int, memory: Pointer, parent: Any, level: Any, rows: Pointer) -> None:
    """Close a block: add its sums to the parent's, and its rows' partials to the factor's."""
    count, rank, width, size = level.count, level.rank, level.width, level.size
    inside = parent.visited * parent.size
    sums, parent_sum = at(memory, level.sums), at(memory, parent.sums + inside)
    factor_rows, partials, scratch = (at(memory, level.rows), at(memory, level.row_partials), at(memory, level.scratch))
    if depth > plan.wanted:
        multiply(parent_sum, factor_rows, 1, width, sums, rank, count, size, True)
        if plan.kind == PassKind.LINEAR:
            return
    multiply_transposed(partials, sums, at(memory, parent.cores + inside), count, size, rank, width, False, scratch)
    if plan.kind == PassKind.HESSIAN:
        residual_sums, core_tangent = at(memory, level.residual_sums), at(memory, parent.core_tangents + inside)
        multiply(parent_sum, at(memory, level.row_tangents), 1, width, residual_sums, rank, count, size, True)
        multiply_transposed(partials, residual_sums, core_tangent, count, size, rank, width, True, scratch)
        if depth > 1:
            parent_residuals = at(memory, parent.residual_sums + inside)
            multiply(parent_residuals, factor_rows, 1, width, residual_sums, rank, count, size, True)
    for node in range(count):
        add_scaled(at(memory, level.partial + rows[node] * width), 1.0, at(partials, node * width), width)


@entry_point
def walk(
    plans: Array, levels: Array, workspace: Array, out: Array,
    level_starts: Array, rows: Array, children: Array, leaf_rows: Array, values: Array, weights: Array,
) -> None:  # fmt: skip
    """Add one tree's contribution to the totals in `plans[0]` and the partials in `workspace`.

    The traversal is iterative, with its position kept in `levels`, because Numba cannot cache a recursive function.
    """
    plan, memory = plans[0], at(workspace, 0)
    tree = (
        at(rows, 0),
        at(children, 0),
        at(leaf_rows, 0),
        at(values, 0),
        at(weights, 0),
        len(values),
        len(weights) > 0,
    )
    depth = 1
    levels[1].first, levels[1].stop, levels[1].count = 0, level_starts[1] - 1, 0
    while depth > 0:
        parent, level = levels[depth - 1], levels[depth]
        if level.count == 0:
            if level.first == level.stop:
                depth -= 1
                parent.visited = parent.visited + 1 if depth else 0
                continue
            level.count, level.visited = min(level.block, level.stop - level.first), 0
            _descend(plan, depth, memory, parent, level, at(rows, level.first))
        below = levels[depth + 1]
        if depth + 1 == plan.order:
            visit_leaves(plan, memory, level, below, tree, at(out, 0))
        elif level.visited < level.count:
            node = level.first + level.visited
            below.first, below.stop = children[node], children[node + 1]
            depth += 1
            continue
        if plan.kind >= PassKind.GRADIENT and depth >= plan.wanted:
            _ascend(plan, depth, memory, parent, level, at(rows, level.first))
        level.first += level.count
        level.count = 0
