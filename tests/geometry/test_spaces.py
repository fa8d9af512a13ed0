"""What holds in every geometry."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dtucker.errors import DTuckerError
from dtucker.geometry import Embedded, Quotient
from dtucker.geometry.matrices import polar_factor
from dtucker.tensor.tucker import Tucker
from tests.geometry import dense


@pytest.fixture(params=dense.SIZES, ids=str)
def point(request):
    return dense.random_point(*request.param)


@pytest.fixture(params=dense.GEOMETRIES)
def geometry(request, point):
    return dense.geometry_for(request.param, point.shape)


def test_projection_is_orthogonal_onto_a_space_of_the_manifolds_dimension(geometry, point):
    space = geometry.at(point)
    matrix = np.array([space.project(unit) for unit in np.eye(len(dense.flat(point)))])
    assert_allclose(matrix, matrix.T, atol=1e-11)
    assert_allclose(matrix @ matrix, matrix, atol=1e-11)
    assert np.trace(matrix) == pytest.approx(space.dimension)


def test_vectors_and_directions_correspond(geometry, point):
    space = geometry.at(point)
    vector = space.random()
    assert_allclose(space.vector(space.direction(vector)), vector, atol=1e-12)


def test_gradient_is_tangent_and_represents_the_derivative(geometry, point):
    space = geometry.at(point)
    _, partials = dense.random_problem(point.shape).gradient(point)
    gradient, vector = space.lift(partials), space.random()
    assert_allclose(space.project(gradient), gradient, atol=1e-11)
    assert gradient @ vector == pytest.approx(dense.flat(partials) @ dense.flat(space.direction(vector)))


def test_retraction_starts_along_the_vector(geometry, point):
    space = geometry.at(point)
    vector = space.random()
    velocity = dense.derivative(lambda step: space.retract(step * vector).to_dense(), 1e-4)
    assert_allclose(velocity, dense.tangent_tensor(point, space.direction(vector)), atol=1e-8)


@pytest.mark.parametrize("length", [0, 1e-9, 1, 1e9])
def test_retraction_keeps_factors_orthonormal(geometry, point, length):
    space = geometry.at(point)
    for factor in space.retract(length * space.random()).factors:
        assert_allclose(factor.T @ factor, np.eye(factor.shape[1]), atol=1e-12)


def test_transport_is_continuous_and_lands_in_the_new_space(geometry, point):
    space = geometry.at(point)
    vector = space.random(1)
    near, far = (geometry.at(space.retract(length * space.random(2))) for length in (1e-7, 0.5))
    assert np.linalg.norm(near.transport_from(space)(vector) - vector) < 1e-6
    moved = far.transport_from(space)(vector)
    assert_allclose(far.project(moved), moved, atol=1e-11)


@pytest.mark.parametrize("kept", [0, 1])
def test_a_core_that_has_lost_rank_gives_finite_steps(geometry, point, kept):
    core = np.zeros(point.rank)
    core.flat[0] = kept
    point = Tucker(core, point.factors)
    space = geometry.at(point)
    gradient = space.project(space.lift(dense.random_problem(point.shape).gradient(point)[1]))
    assert np.isfinite(dense.flat(space.retract(gradient))).all()


@pytest.mark.parametrize("condition", [1, 1e3, 1e5, 1e10])
def test_polar_factor_is_accurate_at_any_condition(condition):
    left, right = dense.random_point((30, 4), (4, 4)).factors
    factor = polar_factor(left * np.geomspace(1, 1 / condition, 4) @ right)
    assert_allclose(factor.T @ factor, np.eye(4), atol=1e-13)
    assert_allclose(factor, left @ right, atol=1e-5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Embedded(retraction="qr"), "'hosvd' or 'polar'"),
        (lambda: Embedded(transport="parallel"), "'isometric' or 'projection'"),
        (lambda: Quotient(metric="flat"), "'scaled' or 'euclidean'"),
        (lambda: Quotient(metric="euclidean", features={0: (np.eye(3), 1)}), "Features extend the scaled metric"),
        (lambda: Quotient(features={0: (np.eye(3), -1)}), "stiffness of features must be"),
        (lambda: Quotient(features={0: (np.ones(3), 1)}), "must be a matrix of finite numbers"),
        (
            lambda: Quotient(features={0: (np.eye(3), 1)}).at(dense.random_point((4, 4), (2, 2))),
            "features of mode 0 have 3 rows",
        ),
    ],
)
def test_bad_settings_are_refused(make, message):
    with pytest.raises(DTuckerError, match=message):
        make()
