from dataclasses import replace

import numpy as np
import pytest

from dtucker.solvers import Problem, check_gradient, check_hessian
from dtucker.tensor.tucker import Tucker
from tests.geometry import dense

SHAPE, RANK = dense.SIZES[1]


@pytest.mark.parametrize("name", dense.GEOMETRIES)
@pytest.mark.parametrize(("shape", "rank"), dense.SIZES, ids=str)
def test_exact_hessian_passes_away_from_critical_points(shape, rank, name):
    problem, point = dense.random_problem(shape), dense.random_point(shape, rank)
    geometry = dense.geometry_for(name, shape)
    assert check_gradient(problem, point, geometry=geometry).slope == pytest.approx(2, abs=0.1)
    check = check_hessian(problem, point, geometry=geometry)
    assert 2.8 < check.slope < 4
    assert check.asymmetry < 1e-12
    assert check.departure < 1e-12


@pytest.mark.parametrize("name", dense.GEOMETRIES)
def test_finite_differences_agree_with_the_exact_hessian(name):
    arguments = dense.random_problem(SHAPE), dense.random_point(SHAPE, RANK)
    exact, differences = (
        check_hessian(*arguments, geometry=dense.geometry_for(name, SHAPE), hessian=hessian)
        for hessian in ("exact", "finite-difference")
    )
    assert differences.errors[:6] == pytest.approx(exact.errors[:6], rel=1e-3)


def test_gauss_newton_is_of_second_order_only_without_a_residual():
    point = dense.random_point(SHAPE, RANK)
    fitted = dense.least_squares(point.to_dense(), np.random.default_rng(0).random(SHAPE))
    slopes = [check_hessian(p, point, hessian="gauss-newton").slope for p in (dense.random_problem(SHAPE), fitted)]
    assert slopes == pytest.approx([2, 3], abs=0.1)


def test_mistakes_show():
    problem, point = dense.random_problem(SHAPE), dense.random_point(SHAPE, RANK)

    def spoiled(partials):
        return Tucker(1.5 * partials.core, partials.factors)

    wrong = Problem(lambda at: (problem.gradient(at)[0], spoiled(problem.gradient(at)[1])))
    assert check_gradient(wrong, point).slope == pytest.approx(1, abs=0.1)
    check = check_hessian(replace(problem, hessian=lambda *both: spoiled(problem.hessian(*both))), point)
    assert check.slope == pytest.approx(2, abs=0.1)
    assert check.asymmetry > 1e-4
