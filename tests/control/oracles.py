"""Answers on the full grid that share no code with dtucker.control."""

from functools import reduce

import numpy as np
import scipy.fft
import scipy.linalg


def eigenvalue_sums(shape):
    modes = [(2 * (n + 1) * np.sin(np.pi * np.arange(1, n + 1) / (2 * (n + 1)))) ** 2 for n in shape]
    return reduce(np.add.outer, modes)


def multiplied(function, dense):
    """A function of the finite-difference Laplacian times an array, by sine transforms."""
    transformed = scipy.fft.dstn(dense, type=1, norm="ortho")
    return scipy.fft.dstn(function(eigenvalue_sums(dense.shape)) * transformed, type=1, norm="ortho")


def symbol(equation, alpha=0.5, beta=1.0, gamma=1e-2):
    return {
        "poisson": lambda s: s**alpha,
        "state": lambda s: 1 + gamma / beta**2 * s ** (2 * alpha),
        "control": lambda s: beta * s**-alpha + gamma / beta * s**alpha,
    }[equation]


def error(tensor, exact):
    return np.linalg.norm(tensor.to_dense() - exact) / np.linalg.norm(exact)


def true_residual(function, tensor, right_side):
    return np.linalg.norm(multiplied(function, tensor.to_dense()) - right_side) / np.linalg.norm(right_side)


def assembled(shape, alpha, coefficients, directional, elements):
    """The mass matrix M and the power of M⁻¹K, from matrices put together cell by cell."""
    masses, operators = [], []
    for n, coefficient in zip(shape, coefficients, strict=True):
        h = 1 / (n + 1)
        stiffness, mass = np.zeros((2, n + 2, n + 2))
        for cell in range(n + 1):
            nodes = np.s_[cell : cell + 2, cell : cell + 2]
            stiffness[nodes] += coefficient((cell + 0.5) * h) / h * np.array([[1, -1], [-1, 1]])
            mass[nodes] += h / 6 * np.array([[2, 1], [1, 2]]) if elements else h / 2 * np.eye(2)
        masses.append(mass[1:-1, 1:-1])
        operators.append(np.linalg.solve(masses[-1], stiffness[1:-1, 1:-1]))

    def power(matrix):
        return scipy.linalg.fractional_matrix_power(matrix, alpha).real

    def along(mode, matrix):
        return reduce(np.kron, [matrix if other == mode else np.eye(n) for other, n in enumerate(shape)])

    total = sum(along(mode, power(matrix) if directional else matrix) for mode, matrix in enumerate(operators))
    return reduce(np.kron, masses), total if directional else power(total)


def optimality_system(target, mass, power, beta, gamma):
    """State, control, adjoint and cost from the three coupled equations."""
    stiffness, zero, wanted = mass @ power, np.zeros_like(mass), target.ravel()
    system = np.block([[mass, zero, stiffness], [zero, gamma * mass, -beta * mass], [stiffness, -beta * mass, zero]])
    right_side = np.concatenate([mass @ wanted, 0 * wanted, 0 * wanted])
    state, control, adjoint = np.split(np.linalg.solve(system, right_side), 3)
    cost = (state - wanted) @ mass @ (state - wanted) / 2 + gamma / 2 * control @ mass @ control
    return *(vector.reshape(target.shape) for vector in (state, control, adjoint)), cost
