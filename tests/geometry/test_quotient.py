import numpy as np
import pytest
from numpy.testing import assert_allclose

from dtucker.geometry import Quotient, rotations
from dtucker.geometry.features import FeatureSpan
from dtucker.tensor.products import mode_product, unfold
from dtucker.tensor.tucker import Tucker
from tests.geometry import dense


@pytest.fixture(params=dense.SIZES, ids=str)
def point(request):
    return dense.random_point(*request.param)


@pytest.fixture(params=["scaled", "euclidean", "side"])
def geometry(request, point):
    return dense.geometry_for(request.param, point.shape)


def rotation(point):
    random = np.random.default_rng(3)
    skews = [square - square.T for square in (random.random((size, size)) for size in point.rank)]
    core = -sum(mode_product(point.core, skew, mode) for mode, skew in enumerate(skews))
    return Tucker(core, list(map(np.matmul, point.factors, skews)))


def test_metric_is_that_of_zhou_et_al(point):
    features = np.random.default_rng(0).standard_normal((point.shape[0], 2))
    space = Quotient(features={0: (features, 3.0)}).at(point)
    direction = space.direction(space.random())
    first = direction.factors[0]
    square = np.sum(direction.core**2) + 3 * np.sum((first - features @ np.linalg.pinv(features) @ first) ** 2)
    square += sum(np.sum((change @ unfold(point.core, i)) ** 2) for i, change in enumerate(direction.factors))
    assert square == pytest.approx(1)


@pytest.mark.parametrize("largest_direct", [0, 1000])
def test_projection_removes_exactly_the_rotation(geometry, point, largest_direct, monkeypatch):
    monkeypatch.setattr(rotations, "LARGEST_DIRECT", largest_direct)
    space = geometry.at(point)
    vector = space.random()
    assert_allclose(space.vector(dense.shifted(space.direction(vector), rotation(point), 1)), vector, atol=1e-10)


def test_directions_keep_the_factors_orthonormal(geometry, point):
    space = geometry.at(point)
    for factor, change in zip(point.factors, space.direction(space.random()).factors, strict=True):
        assert_allclose(factor.T @ change, -change.T @ factor, atol=1e-12)


def test_hessian_is_the_second_derivative_along_a_geodesic(geometry, point):
    """Lagrange's equations give the geodesic's acceleration from differences of the metric alone."""
    problem, space = dense.random_problem(point.shape), geometry.at(point)
    vector, partials = space.random(), problem.gradient(point)[1]
    along, slope = space.direction(vector), space.direction(space.lift(partials))

    def metric_change(direction, first, second):
        def inner(step):
            moved = geometry.at(Tucker(point.core + step * direction.core, point.factors))
            return sum(map(np.vdot, moved._scaled(first.factors, 1), second.factors))

        return dense.derivative(inner, 1e-4)

    def cost(step):
        return problem.gradient(space.retract(step * vector))[0]

    second = dense.derivative(lambda first: dense.derivative(lambda step: cost(first + step)))
    bends = [-factor @ change.T @ change for factor, change in zip(point.factors, along.factors, strict=True)]
    acceleration = sum(map(np.vdot, space._scaled(bends, 1), slope.factors))
    acceleration += metric_change(along, along, slope) - metric_change(slope, along, along) / 2
    hessian = space.hessian(partials, lambda direction: problem.hessian(point, direction))
    assert vector @ hessian(vector) == pytest.approx(second - acceleration, rel=1e-5)


def test_features_may_repeat_differ_in_units_and_lack_rows():
    random = np.random.default_rng(0)
    columns, block = random.standard_normal((9, 2)), random.standard_normal((9, 3))
    features = np.column_stack([1e9 * columns[:, 0], 1e-9 * columns[:, 1], columns[:, 0], np.zeros(9)])
    features[:2] = np.nan
    expected = np.zeros_like(block)
    expected[2:] = block[2:] - columns[2:] @ np.linalg.pinv(columns[2:]) @ block[2:]
    assert_allclose(FeatureSpan(features).unexplained(block), expected, atol=1e-12)
