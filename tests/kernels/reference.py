"""A slow, simple reference for the kernels, from dense tensors and the product rule."""

import numpy as np

from dtucker.tensor.tucker import Tucker


def random_tucker(generator, shape, rank):
    factors = [generator.normal(size=sizes) for sizes in zip(shape, rank, strict=True)]
    return Tucker(generator.normal(size=rank), factors)


def parts(model):
    return [model.core, *model.factors]


def _subscripts(order):
    """Those of the core, of each factor and of the full tensor, in the list form of einsum."""
    inner, outer = list(range(order)), list(range(order, 2 * order))
    return [inner, *map(list, zip(outer, inner, strict=True))], outer


def _contract(operands, subscripts, result):
    return np.einsum(*(item for pair in zip(operands, subscripts, strict=True) for item in pair), result, optimize=True)


def dense(operands):
    return _contract(operands, *_subscripts(len(operands) - 1))


def partials(operands, tensor):
    """The derivatives of ⟨tensor, dense(operands)⟩ by each operand."""
    subscripts, outer = _subscripts(len(operands) - 1)
    return [
        _contract(replaced(operands, place, tensor), replaced(subscripts, place, outer), subscripts[place])
        for place in range(len(operands))
    ]


def replaced(items, place, item):
    return [*items[:place], item, *items[place + 1 :]]


class DenseReference:
    def __init__(self, coords, values, weights, model, direction):
        self.index, self.values = tuple(coords.T), values
        self.weights = np.ones(len(values)) if weights is None else weights
        self.shape, self.operands = model.shape, parts(model)
        self.varied = [replaced(self.operands, place, tangent) for place, tangent in enumerate(parts(direction))]
        self.predictions = dense(self.operands)[self.index]
        self.residuals = self.predictions - values
        self.tangents = sum(dense(operands) for operands in self.varied)[self.index]

    def scattered(self, coefficients):
        tensor = np.zeros(self.shape)
        np.add.at(tensor, self.index, self.weights * coefficients)
        return tensor

    def squared_error(self):
        return self.weights @ self.residuals**2

    def line(self):
        return self.weights @ (self.residuals * self.tangents), self.weights @ self.tangents**2

    def linear(self, power):
        return partials(self.operands, self.scattered(self.values**power))

    def gradient(self):
        return partials(self.operands, self.scattered(self.residuals))

    def gauss_newton(self):
        return partials(self.operands, self.scattered(self.tangents))

    def hessian(self):
        product = self.gauss_newton()
        for varied_place, operands in enumerate(self.varied):
            for place, term in enumerate(partials(operands, self.scattered(self.residuals))):
                if place != varied_place:
                    product[place] = product[place] + term
        return product
