from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dtucker.errors import DTuckerError
from dtucker.geometry.space import join, split
from dtucker.solvers import LBFGS, ConjugateGradient, Newton, Problem, SteepestDescent, TrustRegion, minimize
from dtucker.solvers.status import Status
from dtucker.tensor.tucker import Tucker
from tests.geometry import dense

SHAPE, RANK = (9, 8, 7), (2, 3, 2)
TRUTH = dense.random_point(SHAPE, RANK, 4)
START = dense.shifted(TRUTH, dense.random_direction(SHAPE, RANK, 2), 0.1)
SOLVERS = [
    SteepestDescent(),
    ConjugateGradient(),
    LBFGS(pairs=4),
    Newton(),
    TrustRegion(),
    TrustRegion(hessian="gauss-newton"),
    TrustRegion(hessian="finite-difference"),
]


def completion(noise=0.0, scale=1.0):
    random = np.random.default_rng(0)
    target = TRUTH.to_dense() + noise * random.standard_normal(SHAPE)
    return dense.least_squares(scale * target, random.random(SHAPE) < 0.7)


@pytest.mark.parametrize("name", dense.GEOMETRIES)
@pytest.mark.parametrize("solver", SOLVERS, ids=repr)
def test_every_solver_recovers_a_tensor_in_every_geometry(solver, name):
    geometry = dense.geometry_for(name, SHAPE)
    state = minimize(completion(), START, solver=solver, geometry=geometry, tol=1e-7, max_iterations=2000)
    assert state.status is Status.CONVERGED
    assert_allclose(state.point.to_dense(), TRUTH.to_dense(), atol=1e-5)


@pytest.mark.parametrize("solver", SOLVERS[:5], ids=repr)
def test_a_gradient_is_enough_to_find_the_truncated_svd(solver):
    matrix = np.random.default_rng(0).standard_normal((8, 6)) * 0.5 ** np.arange(6)
    problem = Problem(dense.least_squares(matrix, 1.0).gradient)
    state = minimize(problem, dense.random_point((8, 6), (2, 2)), solver=solver)
    left, values, right = np.linalg.svd(matrix)
    assert_allclose(state.point.to_dense(), left[:, :2] * values[:2] @ right[:2], atol=1e-6)


@pytest.mark.parametrize("name", ["embedded", "scaled"])
@pytest.mark.parametrize("solver", [TrustRegion(), Newton()], ids=repr)
def test_exact_hessian_converges_superlinearly_on_noisy_data(solver, name):
    def ratios(solver):
        norms = []
        settings = {"solver": solver, "geometry": dense.geometry_for(name, SHAPE), "tol": 1e-13}
        minimize(completion(0.05), START, callback=lambda state: norms.append(state.gradient_norm), **settings)
        return [after / before for before, after in pairwise(norms)]

    assert min(ratios(solver)) < 1e-3
    assert min(ratios(replace(solver, hessian="gauss-newton"))) > 1e-2


@pytest.mark.parametrize("solver", SOLVERS, ids=repr)
def test_resuming_gives_the_same_answer(solver):
    problem = completion(0.05)
    whole = minimize(problem, START, solver=solver, max_iterations=6)
    part = minimize(problem, START, solver=solver, callback=lambda s: s.iteration == 3 and Status.INTERRUPTED)
    assert (part.status, part.iteration) == (Status.INTERRUPTED, 3)
    resumed = minimize(problem, part, solver=solver, max_iterations=6)
    assert_array_equal(dense.flat(resumed.point), dense.flat(whole.point))
    assert (resumed.status, resumed.iteration) == (whole.status, whole.iteration)


@pytest.mark.parametrize("solver", SOLVERS[:6], ids=repr)
def test_units_do_not_matter(solver):
    states = [
        minimize(completion(0.01, scale), Tucker(scale * START.core, START.factors), solver=solver)
        for scale in (1e-9, 1.0, 1e9)
    ]
    assert len({state.iteration for state in states}) == 1
    assert_allclose(states[0].point.to_dense() * 1e18, states[2].point.to_dense(), atol=1e2)


@pytest.mark.parametrize("solver", SOLVERS[1:5], ids=repr)
def test_an_unreachable_tolerance_stalls_at_rounding(solver):
    state = minimize(completion(0.01), START, solver=solver, tol=0, max_iterations=1000)
    assert state.status is Status.STALLED
    assert state.gradient_norm < 1e-13


@pytest.mark.parametrize("solver", SOLVERS[1:5], ids=repr)
def test_a_preconditioner_saves_work_and_keeps_the_answer(solver):
    weights = np.geomspace(1, 1e-3, 40)[:, None]
    truth = dense.random_point((40, 8, 7), RANK)
    start = dense.shifted(truth, dense.random_direction(truth.shape, RANK, 1), 0.01)
    plain = dense.least_squares(truth.to_dense(), weights[..., None])

    def preconditioner(space):
        def apply(vector):
            core, (first, *others) = split(vector, space.point)
            return space.project(join(core, [first / weights * weights.mean(), *others]))

        return apply

    def work(problem):
        counts = []
        state = minimize(problem, start, solver=solver, callback=lambda s: counts.append(1 + s.inner_iterations))
        assert_allclose(state.point.to_dense(), truth.to_dense(), atol=1e-4)
        return sum(counts)

    assert work(replace(plain, preconditioner=preconditioner)) < work(plain)


@pytest.mark.parametrize("solver", SOLVERS[:5], ids=repr)
def test_steps_back_off_from_where_the_cost_is_undefined(solver):
    problem, start = completion(), START.orthonormalized()

    def gradient(point):
        cost, partials = problem.gradient(point)
        return (cost if np.linalg.norm(point.to_dense() - start.to_dense()) < 0.01 else np.nan), partials

    state = minimize(replace(problem, gradient=gradient), start, solver=solver, max_iterations=5)
    assert state.cost < problem.gradient(start)[0]
    assert not state.status.converged


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: minimize(completion(), START, solver="cg"), "such as TrustRegion"),
        (lambda: minimize(completion(), START, geometry="embedded"), "such as Embedded"),
        (lambda: minimize(completion(), START, tol=-1), "tol, atol and max_iterations must be zero or more"),
        (lambda: minimize(completion(), START.to_dense()), "must be a Tucker"),
        (lambda: minimize(completion(), dense.random_point(SHAPE, (1, 3, 2))), "product of the others"),
        (lambda: minimize(completion(np.nan), START), "not finite at the first point"),
        (lambda: minimize(Problem(lambda point: (0.0, point.core)), START), "laid out like the point"),
        (
            lambda: minimize(Problem(completion().gradient), START, solver=Newton(hessian="exact")),
            "needs a Problem with hessian=",
        ),
        (lambda: TrustRegion(hessian="bfgs"), "Hessian must be one of .* not 'bfgs'"),
        (lambda: TrustRegion(max_radius=0), "max_radius must be positive"),
        (lambda: Newton(max_inner_iterations=0), "max_inner_iterations must be at least 1"),
        (lambda: LBFGS(pairs=0), "at least one pair"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(DTuckerError, match=message):
        call()
