import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dtucker import CP, DTuckerError
from dtucker.tensor.conversion import cp_to_tucker, tucker_to_cp
from tests.tensor.test_rounding import assert_orthonormal, random_tucker, shapes


def error(approximation, tensor):
    return np.linalg.norm(approximation.to_dense() - tensor.to_dense()) / np.linalg.norm(tensor.to_dense())


def exponential_sum():
    rates = np.geomspace(1e-3, 3, 40)
    return CP(rates, [np.exp(-np.outer(np.arange(1, size), rates)) for size in (50, 60, 40)])


@given(shapes, st.integers(0, 99))
def test_round_trip_is_exact(shape, seed):
    tensor = random_tucker(shape, seed)
    terms = tucker_to_cp(tensor)
    assert error(terms, tensor) < 1e-12
    assert terms.rank <= tensor.core.size // max(tensor.rank)
    back = cp_to_tucker(terms)
    assert error(back, tensor) < 1e-12
    assert_orthonormal(back)


@pytest.mark.parametrize("tol", [1e-2, 1e-7])
def test_tolerance_bounds_the_error_and_lowers_the_rank(tol):
    terms = exponential_sum()
    exact, rounded = cp_to_tucker(terms), cp_to_tucker(terms, tol=tol)
    assert tol / 100 < error(rounded, terms) <= tol
    assert tol / 100 < error(tucker_to_cp(exact, tol=tol), exact) <= tol


def test_sweeps_refine_a_given_rank():
    terms = exponential_sum()
    plain, refined = (cp_to_tucker(terms, (6, 7, 5), sweeps=sweeps) for sweeps in (0, 2))
    assert refined.rank == (6, 7, 5)
    assert error(refined, terms) < error(plain, terms) / 3
    assert_orthonormal(refined)


def test_terms_that_cancel_leave_no_rank():
    factors = [np.random.default_rng(size).normal(size=(size, 2))[:, [0, 1, 1]] for size in (6, 7, 8)]
    assert cp_to_tucker(CP(np.array([1.0, 1e3, -1e3]), factors), tol=1e-9).rank == (1, 1, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rank": 2, "tol": 0.1}, "either rank or tol"),
        ({"tol": -1}, "tol is a relative error"),
        ({"sweeps": -1}, "sweeps must be a whole number"),
        ({"rank": 0}, "rank must be a positive whole number"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(DTuckerError, match=message):
        cp_to_tucker(exponential_sum(), **options)
