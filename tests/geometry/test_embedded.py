import numpy as np
import pytest
from numpy.testing import assert_allclose

from dtucker.geometry import Embedded
from dtucker.tensor.products import multi_mode_product, unfold
from tests.geometry import dense


@pytest.fixture(params=dense.SIZES, ids=str)
def space(request):
    return Embedded().at(dense.random_point(*request.param))


def tensor_of(space, vector):
    return dense.tangent_tensor(space.point, space.direction(vector))


def projected(space, tensor):
    """By least squares on the Jacobian, with none of the geometry's formulas."""
    point = space.point
    directions = [dense.random_direction(point.shape, point.rank, seed) for seed in range(space.dimension + 9)]
    jacobian = np.array([dense.tangent_tensor(point, direction).ravel() for direction in directions]).T
    return (jacobian @ np.linalg.lstsq(jacobian, tensor.ravel(), rcond=1e-10)[0]).reshape(tensor.shape)


def test_inner_product_is_that_of_the_full_tensors(space):
    first, second = space.random(1), space.random(2)
    assert first @ second == pytest.approx(np.vdot(tensor_of(space, first), tensor_of(space, second)))


def test_retraction_is_the_truncated_hosvd(space):
    vector = 0.3 * space.random()
    total = space.point.to_dense() + tensor_of(space, vector)
    bases = [np.linalg.svd(unfold(total, mode))[0][:, :size] for mode, size in enumerate(space.point.rank)]
    expected = multi_mode_product(total, [basis @ basis.T for basis in bases])
    assert_allclose(space.retract(vector).to_dense(), expected, atol=1e-12)


def test_transport_by_projection(space):
    vector = space.random(1)
    there = Embedded(transport="projection").at(space.retract(space.random(2)))
    moved = there.transport_from(space)(vector)
    assert_allclose(tensor_of(there, moved), projected(there, tensor_of(space, vector)), atol=1e-10)


def test_isometric_transport_keeps_inner_products(space):
    vectors = np.array([space.random(seed) for seed in range(3)])
    transport = Embedded().at(space.retract(space.random(9))).transport_from(space)
    moved = np.array([transport(vector) for vector in vectors])
    assert_allclose(moved @ moved.T, vectors @ vectors.T, atol=1e-13)


def test_coordinates_are_an_isometry(space):
    basis = np.array([space.from_coordinates(unit) for unit in np.eye(space.dimension)])
    vector = space.random()
    assert_allclose(basis @ basis.T, np.eye(space.dimension), atol=1e-13)
    assert_allclose(space.to_coordinates(vector), basis @ vector, atol=1e-13)
    assert_allclose(space.from_coordinates(space.to_coordinates(vector)), vector, atol=1e-13)


def test_hessian_is_the_projected_derivative_of_the_gradient(space):
    problem, vector = dense.random_problem(space.point.shape), space.random()

    def gradient_tensor(step):
        there = Embedded().at(space.retract(step * vector))
        return tensor_of(there, there.lift(problem.gradient(there.point)[1]))

    hessian = space.hessian(problem.gradient(space.point)[1], lambda along: problem.hessian(space.point, along))
    expected = projected(space, dense.derivative(gradient_tensor, 1e-4))
    assert_allclose(tensor_of(space, hessian(vector)), expected, atol=1e-7)
