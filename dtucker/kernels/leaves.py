"""The work per entry: one short dot product against its fibre's core, and two scaled additions.

Each kind of pass has one function for narrow rows and one for wide ones, so that a fit compiles little that it does not
use. In them, each short width has its own loop, which keeps a fibre's rows in registers.
"""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

from dtucker.kernels.records import Plan
from dtucker.kernels.simd import add_scaled, clear, copy, dot, prefetch, rescale, widths_up_to
from dtucker.kernels.target import LANES
from dtucker.kernels.writing import (
    REAL,
    Count,
    Value,
    Variable,
    as_real,
    is_set,
    loop,
    minimum,
    on_stack,
    runs,
    when,
)

# Rows of the last factor are accessed in random order, so they are prefetched this many entries ahead.
_PREFETCH_DISTANCE = 20
# Up to this width, a mispredicted branch at the end of each fibre costs more than storing its totals at each entry.
FLAT_WIDTH = 2 * LANES
_NARROW_WIDTHS, _MIDDLE_WIDTHS = widths_up_to(2), [4 * LANES, 3 * LANES]
# The columns of a linear pass are independent, so it takes rows of any width in panels that fit the registers.
_PANEL_WIDTHS = range(8 * LANES, 0, -LANES)

Rows = Sequence[Value]


class PassKind(IntEnum):
    """What a pass computes, with x the model's value at an entry, ẋ its tangent along a direction, and ρ = x − a."""

    PREDICT = 0  # x at every entry
    VALUE = 1  # Σ wρ²
    LINE = 2  # Σ wρẋ and Σ wẋ²
    GRADIENT = 3  # Σ wρ², and the partials of half of it
    GAUSS_NEWTON = 4  # the partials of Σ y·x, with y = wẋ held fixed
    HESSIAN = 5  # the directional derivative of the gradient
    LINEAR = 6  # the partials of Σ wax or of Σ wx, for one mode or the core


def visit_leaves(address: Value, kind: PassKind, last_is_wanted: bool, narrow: bool) -> None:
    """Visit the entries of a `Plan`'s current block of fibres. `narrow` rows have at most `FLAT_WIDTH` numbers."""
    block = _Fibres(Plan(address))
    if kind == PassKind.LINEAR:
        for column, width in runs(block.width, _NARROW_WIDTHS if narrow else _PANEL_WIDTHS):
            (_scatter if last_is_wanted else _collect)(block, column, width)
        return
    for width in _NARROW_WIDTHS if narrow else _MIDDLE_WIDTHS:
        with when(block.width == width):
            _compare(block, kind, width)
    if not narrow:
        with when(block.width > _MIDDLE_WIDTHS[0]):
            _compare(block, kind, block.width)


class _Entry(NamedTuple):
    number: Value
    place: Value
    """Of its row in the last mode's tables."""
    cores: Sequence[Value]
    totals: Sequence[Value]


class _Fibres:
    """A block of fibres. The fields that loops use are read once, since any store might have changed them."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.level, self.leaves = plan, plan.level(plan.order - 1), plan.level(plan.order)
        self.width, self.values = self.leaves.width, plan.values
        self._count, self._children, self._rows = plan.count, plan.children + plan.first, plan.leaf_rows
        self._weights, self._with_values, self._last = plan.weights, is_set(plan.with_values), plan.entries - 1
        self._opens, self._far = plan.opens_fibre, is_set(self.leaves.far)

    def entries(self, cores: Rows, sums: Rows, tables: Rows, width: Count) -> Iterator[_Entry]:
        """Each entry, with `width` numbers of its fibre's row in each of `cores`, and with totals to add to.

        A fibre's totals end up as its rows in `sums`. Rows of the `tables` are prefetched.
        """
        visit = self._in_one_loop if isinstance(width, int) and width <= FLAT_WIDTH else self._by_fibre
        for entry, own_cores, totals in visit(cores, sums, width):
            with when(self._far):
                upcoming = self._rows[minimum(entry + _PREFETCH_DISTANCE, self._last)] * self.width
                for table in tables:
                    prefetch(table + upcoming, width)
            yield _Entry(entry, self._rows[entry] * self.width, own_cores, totals)

    def _by_fibre(self, cores: Rows, sums: Rows, width: Count) -> Iterator[tuple[Value, Rows, Rows]]:
        for fibre in loop(0, self._count):
            held, totals = own_cores, own_sums = [
                [each + fibre * self.width for each in rows] for rows in (cores, sums)
            ]
            if isinstance(width, int):  # Then they fit in registers.
                held, totals = ([on_stack(REAL, width) for _ in rows] for rows in (cores, sums))
                _copy_each(held, own_cores, width)
            for total in totals:
                clear(total, width)
            for entry in loop(self._children[fibre], self._children[fibre + 1]):
                yield entry, held, totals
            if isinstance(width, int):
                _copy_each(own_sums, totals, width)

    def _in_one_loop(self, cores: Rows, sums: Rows, width: Count) -> Iterator[tuple[Value, Rows, Rows]]:
        assert isinstance(width, int)
        fibre, totals = Variable(-1), [on_stack(REAL, width) for _ in sums]
        for total in totals:
            clear(total, width)
        for entry in loop(self._children[0], self._children[self._count]):
            opens = self._opens[entry]
            fibre.value += opens
            offset = fibre.value * self.width
            for total in totals:
                rescale(total, as_real(opens ^ 1), width)
            yield entry, [each + offset for each in cores], totals
            _copy_each([each + offset for each in sums], totals, width)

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


def _copy_each(targets: Rows, sources: Rows, width: Count) -> None:
    for target, source in zip(targets, sources, strict=True):
        copy(target, source, width)


def _collect(block: _Fibres, column: Count, width: int) -> None:
    factor = block.leaves.factor + column
    for entry, place, _, [total] in block.entries([], [block.level.sums + column], [factor], width):
        add_scaled(total, [(block.coefficient(entry), factor + place)], width)


def _scatter(block: _Fibres, column: Count, width: int) -> None:
    partial = block.leaves.partial + column
    for entry, place, [core], _ in block.entries([block.level.cores + column], [], [partial], width):
        add_scaled(partial + place, [(block.coefficient(entry), core)], width)


def _compare(block: _Fibres, kind: PassKind, width: Count) -> None:
    """All kinds that need the model's value at each entry."""
    level, leaves, out = block.level, block.leaves, block.plan.out
    factor, factor_tangent, partial = leaves.factor, leaves.factor_tangent, leaves.partial
    has_tangent = kind in (PassKind.LINE, PassKind.GAUSS_NEWTON, PassKind.HESSIAN)
    has_partials = kind >= PassKind.GRADIENT
    cores = [level.cores] + [level.core_tangents] * has_tangent
    sums = [level.sums] * has_partials + [level.residual_sums] * (kind == PassKind.HESSIAN)
    tables = [factor] + [factor_tangent] * has_tangent + [partial] * has_partials
    first, second = Variable(0.0), Variable(0.0)
    for entry, place, (core, *tangent), totals in block.entries(cores, sums, tables, width):
        row, row_tangent, row_partial = factor + place, factor_tangent + place, partial + place
        value = dot([(core, row)], width)
        if kind == PassKind.PREDICT:
            out[entry] = value
            continue
        weight, residual = block.weight(entry), value - block.values[entry]
        change = dot([(tangent[0], row), (core, row_tangent)], width) if has_tangent else residual
        scale = weight * change
        if kind <= PassKind.GRADIENT:
            first.value += scale * residual
        if kind == PassKind.LINE:
            second.value += scale * change
        if kind == PassKind.HESSIAN:
            pull = weight * residual
            add_scaled(totals[0], [(scale, row), (pull, row_tangent)], width)
            add_scaled(totals[1], [(pull, row)], width)
            add_scaled(row_partial, [(scale, core), (pull, tangent[0])], width)
        elif has_partials:
            add_scaled(totals[0], [(scale, row)], width)
            add_scaled(row_partial, [(scale, core)], width)
    block.plan.totals[0] += first.value
    block.plan.totals[1] += second.value
