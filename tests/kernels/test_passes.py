import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from dtucker.kernels import CORE, FibreTree, Pass, PassKind, predict
from dtucker.kernels.target import LANES
from dtucker.tensor.tucker import Tucker
from tests.kernels.reference import DenseReference, dense, parts, random_tucker

MODES = st.lists(st.tuples(st.integers(1, 7), st.integers(1, 5)), min_size=2, max_size=5)
LARGE_CORES = {"modes": [(9, 3), (11, 261), (7, 270)], "count": 600, "weighted": True, "in_order": True}


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-11 * (1 + np.abs(expected).max()))


@given(modes=MODES, count=st.integers(1, 400), weighted=st.booleans(), in_order=st.booleans())
@example(modes=[(70, 10), (90, 10), (11, 10)], count=9000, weighted=False, in_order=True)
@example(modes=[(5, 3), (80, 17), (40, 7)], count=3000, weighted=True, in_order=True)
@example(modes=[(40, 30), (35, 30)], count=900, weighted=True, in_order=True)
@example(modes=[(9, 2), (6, 6), (40, 5), (20, 14)], count=9000, weighted=False, in_order=True)
@example(modes=[(140, 26), (9, 27), (6, 25)], count=2000, weighted=False, in_order=True)
@example(**LARGE_CORES)
@example(modes=[(450, 259), (30, 261)], count=900, weighted=False, in_order=True)
@example(modes=[(3, 2), (4, 2), (9000, 4)], count=500, weighted=False, in_order=True)
def test_every_kind_of_pass_matches_the_dense_reference(modes, count, weighted, in_order):
    check_every_kind(modes, count, weighted, in_order)


def test_the_other_width_of_vector_gives_the_same_sums_and_shares_the_cache():
    # The wide vectors are asked for, and then their instructions are ruled out, so that any processor can run them.
    features = "" if LANES == 8 else "+avx512f,-avx512f"
    program = f"""
from tests.kernels.test_passes import *
assert LANES != {LANES}
check_every_kind(**LARGE_CORES)
for last in (3, 6, 10, 15, 21, 30):
    check_every_kind([(9, 15), (40, 10), (20, last)], 500, True, True)
"""
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features}
    subprocess.run([sys.executable, "-c", program], env=environment, cwd=Path(__file__).parents[2], check=True)


def check_every_kind(modes, count, weighted, in_order):
    generator = np.random.default_rng(count)
    shape, rank = zip(*modes, strict=True)
    coords = generator.integers(0, shape, (count, len(shape)))
    if in_order:
        coords = coords[np.lexsort(coords.T[::-1])]
    values = generator.normal(size=count)
    weights = generator.random(count) if weighted else None
    model, direction = random_tucker(generator, shape, rank), random_tucker(generator, shape, rank)
    reference = DenseReference(coords, values, weights, model, direction)
    trees = [
        FibreTree.build(coords[half].T, values[half], weights[half] if weighted else None)
        for half in (slice(count // 2), slice(count // 2, None))
    ]

    def run(kind, *arguments, **options):
        sums = Pass(kind, *((given.core, given.factors) for given in (model, *arguments)), **options)
        for tree in trees:
            sums.add(tree)
        return sums

    assert_close(predict(model, coords), reference.predictions)
    assert_close(run(PassKind.VALUE).totals[0], reference.squared_error())
    assert_close(run(PassKind.GRADIENT).totals[0], reference.squared_error())
    assert_close(run(PassKind.LINE, direction).totals, reference.line())
    for sums, expected in (
        (run(PassKind.GRADIENT), reference.gradient()),
        (run(PassKind.GAUSS_NEWTON, direction), reference.gauss_newton()),
        (run(PassKind.HESSIAN, direction), reference.hessian()),
    ):
        for mode, partial in enumerate(expected, start=CORE):
            assert_close(sums.partial(mode), partial)
    for power in (0, 1):
        for mode, partial in enumerate(reference.linear(power), start=CORE):
            assert_close(run(PassKind.LINEAR, wanted=mode, with_values=power).partial(mode), partial)


def test_a_pass_needs_only_its_own_rows_of_the_first_factor():
    generator = np.random.default_rng(0)
    model = random_tucker(generator, (30, 6, 5), (3, 2, 4))
    coords = generator.integers((10, 0, 0), (20, 6, 5), (200, 3))
    values = generator.normal(size=200)
    sums = Pass(PassKind.GRADIENT, (model.core, [model.factors[0][10:20], *model.factors[1:]]), first_row=10)
    sums.add(FibreTree.build(coords.T, values))
    assert_close(sums.partial(0), DenseReference(coords, values, None, model, model).gradient()[1][10:20])


def test_arrays_of_any_layout_and_type_are_read_but_never_changed():
    generator = np.random.default_rng(0)
    model = random_tucker(generator, (8, 6, 5), (3, 2, 4))
    model = Tucker(np.asfortranarray(model.core), [model.factors[0].astype(np.float32), *model.factors[1:]])
    coords, values = generator.integers(0, model.shape, (200, 3)), generator.normal(size=400)[::2]
    tree = FibreTree.build(coords.T, values)._replace(values=values, weights=np.broadcast_to(1.0, 200))
    before = [part.copy() for part in parts(model)]
    sums = Pass(PassKind.GRADIENT, (model.core, model.factors))
    sums.add(tree)
    for mode, partial in enumerate(DenseReference(coords, values, None, model, model).gradient(), start=CORE):
        assert_close(sums.partial(mode), partial)
    assert all(map(np.array_equal, parts(model), before))


def test_prediction_works_where_a_linear_index_would_overflow():
    generator = np.random.default_rng(0)
    model = random_tucker(generator, (100_000,) * 5, (2,) * 5)
    corner = Tucker(model.core, [factor[-2:] for factor in model.factors])
    coords = generator.integers(0, 2, (20, 5))
    assert_close(predict(model, coords + 99_998), dense(parts(corner))[tuple(coords.T)])


@pytest.mark.parametrize("position", [(-1, 0), (0, 4)])
def test_prediction_refuses_positions_outside_the_shape(position):
    with pytest.raises(IndexError, match=r"outside the shape \(3, 4\)"):
        predict(random_tucker(np.random.default_rng(0), (3, 4), (2, 2)), np.array([position]))
