"""The kernel on one core, against blocked NumPy and against the machine's limits."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import best_seconds, print_table, run_sections
from benchmarks.problems import ratings_stand_in, uniform_tucker
from dtucker import Tucker
from dtucker.kernels import CORE, FibreTree, Pass, PassKind
from dtucker.kernels.packing import packed_size
from dtucker.tensor.products import Array

BASELINE_BLOCK = 8192
BASELINE_SAMPLE = 12 * BASELINE_BLOCK


def blocked_numpy_gradient(model: Tucker, coords: Array, values: Array) -> list[Array]:
    """The baseline, at order 3: row gathers, products with the whole core, and `np.add.at`."""
    core = model.core.reshape(model.rank[0], -1)
    core_partial, partials = np.zeros_like(core), [np.zeros_like(factor) for factor in model.factors]
    for start in range(0, len(values), BASELINE_BLOCK):
        block = coords[start : start + BASELINE_BLOCK].T
        first, second, third = (factor[index] for factor, index in zip(model.factors, block, strict=True))
        contracted = (first @ core).reshape(-1, *model.rank[1:])
        by_second = np.einsum("ebc,ec->eb", contracted, third)
        by_third = np.einsum("ebc,eb->ec", contracted, second)
        residual = (np.einsum("eb,eb->e", by_second, second) - values[start : start + BASELINE_BLOCK])[:, None]
        pairs = np.einsum("eb,ec->ebc", residual * second, third).reshape(len(first), -1)
        core_partial += first.T @ pairs
        for target, index, rows in zip(
            partials, block, (pairs @ core.T, residual * by_second, residual * by_third), strict=True
        ):
            np.add.at(target, index, rows)
    return [core_partial.reshape(model.rank), *partials]


def kernel_partials(kind: PassKind, model: Tucker, direction: Tucker | None, tree: FibreTree) -> list[Array]:
    sums = Pass(kind, *((given.core, given.factors) for given in (model, direction) if given))
    sums.add(tree)
    return [sums.partial(mode) for mode in range(CORE, len(model.rank))]


def cases() -> Iterator[tuple[str, Array, int]]:
    generator = np.random.default_rng(0)
    uniform = generator.integers(0, 10_000, (3_000_000, 3))
    yield "10000³ uniform", uniform, 5
    yield "10000³ uniform", uniform, 10
    yield "synthetic ratings", ratings_stand_in().coords[:, [0, 2, 1]], 10
    yield "10000³ uniform", uniform, 30
    yield "402 × 306 × 33 uniform", generator.integers(0, (402, 306, 33), (120_000, 3)), 30


def gradient() -> None:
    """One pass over synthetic entries, per entry"""
    generator = np.random.default_rng(1)
    square, stream = generator.random((1500, 1500)), np.ones(50_000_000)
    dgemm_rate = 2 * len(square) ** 3 / best_seconds(lambda: square @ square)
    read_rate = stream.nbytes / best_seconds(lambda: stream @ stream)
    print(f"DGEMM: {dgemm_rate / 1e9:.1f} GFLOP/s. Reading memory: {read_rate / 1e9:.1f} GB/s.\n")

    def measure(name: str, coords: Array, rank: int) -> list[object]:
        coords = coords[np.lexsort(coords.T[::-1])]
        count, values = len(coords), generator.normal(size=len(coords))
        model, direction = (uniform_tucker(coords.max(axis=0) + 1, (rank,) * 3, generator) for _ in range(2))
        sample = coords[:BASELINE_SAMPLE], values[:BASELINE_SAMPLE]
        ours = kernel_partials(PassKind.GRADIENT, model, None, FibreTree.build(sample[0].T, sample[1]))
        for fast, slow in zip(ours, blocked_numpy_gradient(model, *sample), strict=True):
            np.testing.assert_allclose(fast, slow, atol=1e-9 * np.abs(slow).max())
        baseline = best_seconds(partial(blocked_numpy_gradient, model, *sample), 2) / len(sample[1])
        tree = FibreTree.build(coords.T, values)
        seconds = best_seconds(partial(kernel_partials, PassKind.GRADIENT, model, None, tree), 7) / count
        hessian = best_seconds(partial(kernel_partials, PassKind.HESSIAN, model, direction, tree)) / count
        slices, fibres = np.diff(tree.level_starts) - 1
        # Every node is contracted once on the way down and twice on the way up; padding does not count.
        flops = 6 * (slices * rank**3 + fibres * rank**2 + count * rank) / count
        traffic = (tree.nbytes + 3 * sum(factor.nbytes for factor in model.factors)) / count
        shares = (f"{limit / seconds:.0%}" for limit in (flops / dgemm_rate, traffic / read_rate))
        ratios = f"{baseline / seconds:.0f}×", f"{hessian / seconds:.2f}"
        return [name, rank, f"{baseline * 1e9:.0f}", f"{seconds * 1e9:.1f}", *ratios, *shares]

    header = ["Entries", "Rank", "NumPy, ns", "Gradient, ns", "Speed-up", "Hessian ÷ gradient"]
    print_table([*header, "Of DGEMM's rate", "Of memory's rate"], (measure(*case) for case in cases()))


def second_moments() -> None:
    """The passes of a sweep, whose widths are those of packed second moments"""
    generator = np.random.default_rng(2)

    def measure(shape: tuple[int, ...], count: int, rank: tuple[int, ...]) -> list[object]:
        coords = generator.integers(0, shape, (count, len(shape)))
        tree = FibreTree.build(coords[np.lexsort(coords.T[::-1])].T, np.ones(count))
        widths = [packed_size(each) for each in rank]
        model = generator.random(widths), [generator.random(sizes) for sizes in zip(shape, widths, strict=True)]

        def sweep() -> None:
            for mode in range(CORE, len(shape)):
                sums = Pass(PassKind.LINEAR, model, wanted=mode)
                sums.add(tree)
                sums.partial(mode)

        seconds = best_seconds(sweep) / (len(shape) + 1)
        nodes = [*(np.diff(tree.level_starts) - 1), count]
        flops = 2 * sum(number * math.prod(widths[level:]) for level, number in enumerate(nodes))
        entries = f"{count:,} of {' × '.join(map(str, shape))}"
        return [entries, rank, f"{seconds / count * 1e9:.1f}", f"{flops / seconds / 1e9:.1f}"]

    problems = [
        ((200, 200, 200), 67_000, (4, 4, 4)),
        ((200, 200, 200), 67_000, (10, 10, 10)),
        ((108, 25, 80), 130_000, (24, 11, 25)),
        ((200, 145, 145), 210_000, (10, 27, 27)),
    ]
    print_table(["Entries", "Rank", "A pass, ns per entry", "GFLOP/s"], (measure(*each) for each in problems))


if __name__ == "__main__":
    with threadpool_limits(1):
        run_sections(gradient, second_moments)
