"""The work per entry: one short dot product against its fibre's core, and two scaled additions.

Each kind of pass has its own function, with a loop for each short width, which keeps a fibre's rows in registers.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from enum import IntEnum

from dtucker.kernels.records import Plan
from dtucker.kernels.simd import add_scaled, clear, copy, dot, prefetch, widths_up_to
from dtucker.kernels.target import CACHE_LINE
from dtucker.kernels.writing import (
    REAL,
    Count,
    Value,
    Variable,
    is_set,
    loop,
    minimum,
    on_stack,
    runs,
    subroutine,
    when,
)

# Rows of the last factor are accessed in random order, so they are prefetched this many entries ahead.
_PREFETCH_DISTANCE = 12
_SHORT_WIDTHS = widths_up_to(4)
# The columns of a linear pass are independent, so it takes rows of any width in panels that fit the registers.
_PANEL_WIDTHS = widths_up_to(8)


class PassKind(IntEnum):
    """What a pass computes, with x the model's value at an entry, ẋ its tangent along a direction, and ρ = x − a."""

    PREDICT = 0  # x at every entry
    VALUE = 1  # Σ wρ²
    LINE = 2  # Σ wρẋ and Σ wẋ²
    GRADIENT = 3  # Σ wρ², and the partials of half of it
    GAUSS_NEWTON = 4  # the partials of Σ y·x, with y = wẋ held fixed
    HESSIAN = 5  # the directional derivative of the gradient
    LINEAR = 6  # the partials of Σ wax or of Σ wx, for one mode or the core


def visit_leaves(address: Value, kind: PassKind, last_is_wanted: bool) -> None:
    """Visit the entries of a `Plan`'s current block of fibres."""
    block = _Fibres(Plan(address))
    if kind == PassKind.LINEAR:
        for column, width in runs(block.width, _PANEL_WIDTHS):
            (_scatter if last_is_wanted else _collect)(block, column, width)
        return
    for width in _SHORT_WIDTHS:
        with when(block.width == width):
            _compare(block, kind, width)
    with when(block.width > _SHORT_WIDTHS[0]):
        _compare(block, kind, block.width)


class _Fibres:
    """A block of fibres. The fields that loops use are read once, since any store might have changed them."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.level, self.leaves = plan, plan.level(plan.order - 1), plan.level(plan.order)
        self.width, self.values = self.leaves.width, plan.values
        self._count, self._children, self._rows = plan.count, plan.children + plan.first, plan.leaf_rows
        self._weights, self._with_values, self._last = plan.weights, is_set(plan.with_values), plan.entries - 1
        self._far, self._leaves_far = is_set(self.level.far), is_set(self.leaves.far)

    def each(self, column: Count = 0) -> Iterator[Value]:
        prefetches = self._far & (column == 0)
        for fibre in loop(0, self._count):
            with when(prefetches):
                _prefetch_rows(self.plan.address, fibre)
            yield fibre

    def entries(self, fibre: Value, tables: list[Value], width: Count) -> Iterator[tuple[Value, Value]]:
        """Each entry of a fibre, and the offset of its row in the `tables`."""
        for entry in loop(self._children[fibre], self._children[fibre + 1]):
            with when(self._leaves_far):
                upcoming = self._rows[minimum(entry + _PREFETCH_DISTANCE, self._last)] * self.width
                for table in tables:
                    prefetch(table + upcoming, width)
            yield entry, self._rows[entry] * self.width

    def weight(self, entry: Value) -> Value:
        weight = Variable(1.0)
        with when(is_set(self._weights)):
            weight.value = self._weights[entry]
        return weight.value

    def coefficient(self, entry: Value) -> Value:
        """Of the entry in a linear pass."""
        coefficient = Variable(self.weight(entry))
        with when(self._with_values):
            coefficient.value *= self.values[entry]
        return coefficient.value


@subroutine
def _prefetch_rows(address: Value, fibre: Value) -> None:
    """Ask for rows that the end of this block and the start of the next will need, to overlap that with arithmetic."""
    plan = Plan(address)
    level, own = plan.level(plan.order - 1), plan.first + fibre
    upcoming = minimum(own + plan.count, plan.stop - 1)
    for table, node in ((level.partial, own), (level.factor, upcoming), (level.factor_tangent, upcoming)):
        with when(is_set(table)):
            prefetch(table + plan.rows[node] * level.rank, level.rank + (CACHE_LINE - 1))  # They are not aligned.


def _in_registers(row: Value, width: Count) -> Value:
    if not isinstance(width, int):
        return row
    copy(held := on_stack(REAL, width), row, width)
    return held


@contextmanager
def _summing(row: Value, width: Count) -> Iterator[Value]:
    """A row of zeros to add to, which ends up in `row`."""
    total = on_stack(REAL, width) if isinstance(width, int) else row
    clear(total, width)
    yield total
    if total is not row:
        copy(row, total, width)


def _collect(block: _Fibres, column: Count, width: int) -> None:
    factor, sums = block.leaves.factor + column, block.level.sums + column
    for fibre in block.each(column):
        with _summing(sums + fibre * block.width, width) as total:
            for entry, place in block.entries(fibre, [factor], width):
                add_scaled(total, [(block.coefficient(entry), factor + place)], width)


def _scatter(block: _Fibres, column: Count, width: int) -> None:
    partial, cores = block.leaves.partial + column, block.level.cores + column
    for fibre in block.each(column):
        core = _in_registers(cores + fibre * block.width, width)
        for entry, place in block.entries(fibre, [partial], width):
            add_scaled(partial + place, [(block.coefficient(entry), core)], width)


def _compare(block: _Fibres, kind: PassKind, width: Count) -> None:
    """All kinds that need the model's value at each entry."""
    level, leaves, out = block.level, block.leaves, block.plan.out
    factor, factor_tangent, partial = leaves.factor, leaves.factor_tangent, leaves.partial
    cores, core_tangents, sums, residual_sums = level.cores, level.core_tangents, level.sums, level.residual_sums
    has_tangent = kind in (PassKind.LINE, PassKind.GAUSS_NEWTON, PassKind.HESSIAN)
    has_partials = kind >= PassKind.GRADIENT
    tables = [factor] + [factor_tangent] * has_tangent + [partial] * has_partials
    first, second = Variable(0.0), Variable(0.0)
    for fibre in block.each():
        offset = fibre * width
        core = _in_registers(cores + offset, width)
        core_tangent = _in_registers(core_tangents + offset, width) if has_tangent else core
        with ExitStack() as stack:
            wanted = [sums] * has_partials + [residual_sums] * (kind == PassKind.HESSIAN)
            totals = [stack.enter_context(_summing(rows + offset, width)) for rows in wanted]
            for entry, place in block.entries(fibre, tables, width):
                row, row_tangent, row_partial = factor + place, factor_tangent + place, partial + place
                value = dot([(core, row)], width)
                if kind == PassKind.PREDICT:
                    out[entry] = value
                    continue
                weight, residual = block.weight(entry), value - block.values[entry]
                change = dot([(core_tangent, row), (core, row_tangent)], width) if has_tangent else residual
                scale = weight * change
                if kind <= PassKind.GRADIENT:
                    first.value += scale * residual
                if kind == PassKind.LINE:
                    second.value += scale * change
                if kind == PassKind.HESSIAN:
                    pull = weight * residual
                    add_scaled(totals[0], [(scale, row), (pull, row_tangent)], width)
                    add_scaled(totals[1], [(pull, row)], width)
                    add_scaled(row_partial, [(scale, core), (pull, core_tangent)], width)
                elif has_partials:
                    add_scaled(totals[0], [(scale, row)], width)
                    add_scaled(row_partial, [(scale, core)], width)
    block.plan.totals[0] += first.value
    block.plan.totals[1] += second.value
