import numpy as np
import pytest
from scipy.sparse.linalg import cg

from dtucker.completion.bayes.conjugate_gradients import solve


@pytest.mark.parametrize("steps", [1, 3, 100])
def test_the_steps_are_those_of_scipy_under_the_same_preconditioner(steps):
    random = np.random.default_rng(0)
    roots, right = random.normal(size=(12, 20)), random.normal(size=12)
    matrix = roots @ roots.T
    blocks = matrix * np.kron(np.eye(4), np.ones((3, 3)))
    inverse = np.linalg.inv(blocks)
    found, left = solve(inverse.dot, (matrix - blocks).dot, right, steps)
    assert np.allclose(found, cg(matrix, right, rtol=1e-3, maxiter=steps, M=inverse)[0])
    assert np.allclose(left, right - matrix @ found)
    assert not solve(inverse.dot, (matrix - blocks).dot, 0 * right, steps)[0].any()
