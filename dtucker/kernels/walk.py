"""The walk over a fibre tree.

Going down, each node contracts its parent's core with its own factor row, so a leaf is left with one dot
product. Coming up, each node hands its sum to its parent and gets its row's partial. Siblings share the
parent's core, so each step is a matrix product over a block of them. Tangents (derivatives along a
direction) follow by the product rule.

The walk knows no kinds of pass: it takes each step whose arrays exist.
"""

from dataclasses import dataclass

from dtucker.kernels.matrices import multiply, multiply_transposed
from dtucker.kernels.records import Level, Plan
from dtucker.kernels.simd import clear, copy, load, store, vectors_of
from dtucker.kernels.target import LANES
from dtucker.kernels.writing import Value, Variable, call, choose, either, is_set, loop, minimum, runs, subroutine, when

# Rows are moved in pieces of these lengths, each for the whole block at once.
_PIECES = (32, 8, 4, 3, 2, 1)


def walk(address: Value) -> None:
    """Add the contribution of a `Plan`'s tree to its totals and partials."""
    _visit_siblings(address, 1, 0, Plan(address).slices, 0)


@subroutine
def _visit_siblings(address: Value, depth: Value, first: Value, stop: Value, parent_node: Value) -> None:
    plan = Plan(address)
    parent, level = plan.level(depth - 1), plan.level(depth)
    for start in loop(first, stop, level.block):
        count = minimum(level.block, stop - start)
        block = _Block(parent, level, plan.level(plan.order), parent_node * parent.size, plan.rows + start, count)
        block.descend()
        for are_fibres in either(depth + 1 == plan.order):
            if are_fibres:
                plan.set(first=start, count=count)
                call(plan.visit_leaves, address)
            else:
                for node in loop(0, count):
                    children = plan.children + (start + node)
                    _visit_siblings(address, depth + 1, children[0], children[1], node)
        # A node's first block starts its sums. Those of the root go on from tree to tree.
        block.ascend(is_first=start == first, add=(start > first) | (depth == 1))


@dataclass(frozen=True)
class _Block:
    """Some siblings, and the offset of their parent's core and sums within its own block."""

    parent: Level
    level: Level
    leaves: Level
    inside: Value
    rows: Value
    count: Value

    def descend(self) -> None:
        """Fetch the block's rows, and contract the parent's core with them."""
        level, core, core_tangent = self.level, self.parent.cores, self.parent.core_tangents
        with when(is_set(level.factor)):
            _gather(level.rows, level.factor, self.rows, self.count, level.rank, level.width)
        with when(is_set(level.cores)):
            self._contract(level.cores, (level.rows, core))
        with when(is_set(level.core_tangents)):
            _gather(level.row_tangents, level.factor_tangent, self.rows, self.count, level.rank, level.width)
            self._contract(level.core_tangents, (level.row_tangents, core), (level.rows, core_tangent))

    def ascend(self, is_first: Value, add: Value) -> None:
        """Add the block's sums to the parent's, and its rows' partials to the factor's."""
        parent, level = self.parent, self.level
        with when(is_set(level.sums)):
            sums = self._unpadded(level.sums)
            with when(is_set(parent.sums)):
                self._hand_up(parent.sums, level.rows, sums, add)
            with when(is_set(level.partial)):
                self._differentiate(sums, parent.cores, False, level.transpose, is_first)
        with when(is_set(level.residual_sums)):
            sums = self._unpadded(level.residual_sums)
            self._hand_up(parent.sums, level.row_tangents, sums, True)
            self._differentiate(sums, parent.core_tangents, True, level.tangent_transpose, is_first)
            with when(is_set(parent.residual_sums)):
                self._hand_up(parent.residual_sums, level.rows, sums, add)
        with when(is_set(level.partial)):
            _scatter(level.row_partials, level.partial, self.rows, self.count, level.rank, level.width)

    def _contract(self, cores: Value, *terms: tuple[Value, Value]) -> None:
        level, unpadded = self.level, is_set(self.level.unpadded)
        out, sizes = choose(unpadded, level.unpadded, cores), (self.count, level.rank, level.stride)
        for number, (rows, core) in enumerate(terms):
            multiply(out, rows, level.width, 1, core + self.inside, *sizes, number > 0, level.packed)
        with when(unpadded):
            # The padding gets the numbers that follow each row. It meets only zeros, so any finite ones will do.
            clear(out + self.count * level.stride, LANES)
            _restride(cores, self.leaves.width, out, self.leaves.rank, self.count * level.size, self.leaves.width)

    def _unpadded(self, sums: Value) -> Value:
        """The sums in the layout of the parent's core."""
        level, leaves, unpadded = self.level, self.leaves, is_set(self.level.unpadded)
        with when(unpadded):
            _restride(level.unpadded, leaves.rank, sums, leaves.width, self.count * level.stride, leaves.width)
        return choose(unpadded, level.unpadded, sums)

    def _hand_up(self, totals: Value, rows: Value, sums: Value, add: Value | bool) -> None:
        level, sizes = self.level, (self.level.rank, self.count, self.level.stride)
        multiply(totals + self.inside, rows, 1, level.width, sums, *sizes, add, level.packed)

    def _differentiate(self, sums: Value, cores: Value, add: bool, scratch: Value, is_new: Value) -> None:
        level, core = self.level, cores + self.inside
        sizes = self.count, level.stride, level.rank, level.width
        multiply_transposed(level.row_partials, sums, core, *sizes, add, level.packed, scratch, is_new)


@subroutine
def _gather(block: Value, table: Value, rows: Value, count: Value, rank: Value, width: Value) -> None:
    for start, length in runs(rank, _PIECES):
        for node in loop(0, count):
            copy(block + (node * width + start), table + (rows[node] * rank + start), length)


@subroutine
def _scatter(block: Value, table: Value, rows: Value, count: Value, rank: Value, width: Value) -> None:
    for start, length in runs(rank, _PIECES):
        for node in loop(0, count):
            copy(table + (rows[node] * rank + start), block + (node * width + start), length, add=True)


@subroutine
def _restride(target: Value, target_stride: Value, source: Value, stride: Value, length: Value, width: Value) -> None:
    """Fill `length` numbers with rows that lie `stride` apart. Each row brings `width` numbers along."""
    line = Variable(source)
    for place in loop(0, length, target_stride):
        for start, lanes in vectors_of(width):
            store(target + (place + start), load(line.value + start, lanes))
        line.value += stride
