"""A positive sum of a few exponentials that is close to the reciprocal of a symbol."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import least_squares, linprog
from scipy.special import logsumexp

from dtucker.control.exponentials import ExponentialSum, exponentials, geometric_rates, least_squares_fit
from dtucker.control.symbols import Spectrum, Symbol
from dtucker.errors import DTuckerError
from dtucker.tensor.products import Array

# With a condition number below this, better rates would save less time than it takes to find them.
_GOOD_ENOUGH = 1.01
_POINTS = 200


def preconditioner(symbol: Symbol, spectrum: Spectrum, rank: int) -> ExponentialSum:
    """The candidate of `rank` terms that gives the smallest condition number."""
    best, least = None, math.inf
    for candidate in _candidates(symbol, spectrum, rank):
        if (condition := condition_number(symbol, spectrum, candidate)) < least:
            best, least = candidate, condition
        if least < _GOOD_ENOUGH:
            break
    if best is None:
        raise DTuckerError(f"No preconditioner of rank {rank} is positive definite here. Try a higher rank.")
    return best


def condition_number(symbol: Symbol, spectrum: Spectrum, inverse: ExponentialSum) -> float:
    """The preconditioned operator's condition number; infinite if the preconditioner is not positive definite."""
    points = spectrum.points()
    product = symbol(points) * inverse(points)
    return float(product.max() / product.min()) if product.min() > 0 else math.inf


def _candidates(symbol: Symbol, spectrum: Spectrum, rank: int) -> Iterator[ExponentialSum]:
    """Candidate preconditioners, the cheapest to compute first."""
    if rank > 1:
        yield least_squares_fit(symbol, spectrum, geometric_rates(spectrum, rank, 1, 3))
    start = np.geomspace(0.5 / spectrum.high, 0.7 / spectrum.low, rank)
    positive = _positive_fit(symbol, spectrum, start)
    yield positive
    # With a small gamma the reciprocal has a hump, which only weights of both signs can follow.
    for rates in (positive.rates, start):
        yield from _minimax_fit(symbol, spectrum, rates)
    yield from _minimax_fit(symbol, spectrum, _projected_rates(symbol, spectrum, start))


def _log_rate_bounds(spectrum: Spectrum) -> tuple[float, float]:
    return math.log(1e-6 / spectrum.high), math.log(30 / spectrum.low)


def _positive_fit(symbol: Symbol, spectrum: Spectrum, rates: Array) -> ExponentialSum:
    """Least squares on the logarithm of the product, in the logarithms of weights and rates."""
    points = spectrum.points(_POINTS)
    log_symbol = np.log(symbol(points))

    def terms(unknowns: Array) -> tuple[Array, Array]:
        log_weights, log_rates = np.split(unknowns, 2)
        decay = np.outer(points, np.exp(log_rates))
        return log_weights - decay, decay

    def misfit(unknowns: Array) -> Array:
        return log_symbol + logsumexp(terms(unknowns)[0], axis=1)

    def jacobian(unknowns: Array) -> Array:
        logarithms, decay = terms(unknowns)
        shares = np.exp(logarithms - logsumexp(logarithms, axis=1, keepdims=True))
        return np.hstack([shares, -shares * decay])

    start = np.concatenate([-np.log(symbol(1 / rates)), np.log(rates)])
    bounds = np.repeat([(-np.inf, np.inf), _log_rate_bounds(spectrum)], len(rates), axis=0).T
    weights, rates = np.split(np.exp(least_squares(misfit, start, jacobian, bounds, max_nfev=60).x), 2)
    order = np.argsort(rates)
    return ExponentialSum(weights[order], rates[order])


def _projected_rates(symbol: Symbol, spectrum: Spectrum, rates: Array) -> Array:
    """Rates by variable projection: for each trial, the weights solve a linear problem."""
    points = spectrum.points(_POINTS)
    values = symbol(points)[:, None]
    # The ridge keeps two rates from merging under huge weights of opposite sign.
    ridge, wanted = 1e-7 * np.eye(len(rates)), np.append(np.ones(_POINTS), np.zeros(len(rates)))

    def misfit(log_rates: Array) -> Array:
        columns = values * exponentials(points, np.exp(log_rates))
        basis, _ = np.linalg.qr(np.vstack([columns / np.linalg.norm(columns, axis=0), ridge]))
        return basis @ (basis.T @ wanted) - wanted

    fit = least_squares(misfit, np.log(rates), bounds=_log_rate_bounds(spectrum), max_nfev=40)
    return np.sort(np.exp(fit.x))


def _minimax_fit(symbol: Symbol, spectrum: Spectrum, rates: Array) -> Iterator[ExponentialSum]:
    """The weights that minimize the largest ``|symbol · sum - 1|``, if the linear program finds them."""
    points = spectrum.points(_POINTS)
    columns = symbol(points)[:, None] * exponentials(points, rates)
    peaks, ones = columns.max(axis=0), np.ones((_POINTS, 1))
    program = linprog(
        c=np.append(np.zeros(len(rates)), 1.0),
        A_ub=np.block([[columns / peaks, -ones], [-columns / peaks, -ones]]),
        b_ub=np.append(ones, -ones),
        # Larger weights would cancel each other, and lose the digits that truncation relies on.
        bounds=(-1e4, 1e4),
    )
    if program.success:
        yield ExponentialSum(program.x[:-1] / peaks, rates)
