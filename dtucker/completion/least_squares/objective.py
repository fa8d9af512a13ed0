"""The cost of a least-squares fit, as a problem for the solvers."""

import math
from collections.abc import Iterable

import numpy as np

from dtucker.completion.least_squares.penalties import (
    FactorPenalty,
    Nuclear,
    Penalty,
    Ridge,
    Roughness,
    Unexplained,
)
from dtucker.completion.least_squares.scaling import Scaling
from dtucker.completion.least_squares.settings import Settings
from dtucker.completion.sums import EntrySums
from dtucker.geometry.features import FeatureSpan
from dtucker.geometry.space import Operator, TangentSpace, core_spectra, join, split
from dtucker.solvers import Problem
from dtucker.tensor.products import Array
from dtucker.tensor.tucker import Tucker

SMOOTHING = 0.1


class Objective:
    """Half the squared error, relative to the data's sum of squares, plus penalties. Points are scaled."""

    def __init__(self, sums: EntrySums, settings: Settings) -> None:
        self.sums, self.settings = sums, settings
        self.scaling = Scaling(sums.statistics, settings)
        self.unit = 1 / (self.scaling.rms**2 * sums.statistics.weight)
        self.penalties = list(_penalties(settings, self.scaling))
        # The quotient geometry's metric already allows for features.
        stiff = {"quotient": Roughness, "embedded": FactorPenalty}.get(settings.geometry_name, ())
        self.stiff = [penalty for penalty in self.penalties if isinstance(penalty, stiff)]

    def problem(self) -> Problem:
        return Problem(
            self.gradient,
            hessian=self.hessian,
            gauss_newton=self.gauss_newton,
            curvature=self.curvature,
            preconditioner=self.preconditioner if self.stiff else None,
            data_norm=1.0,
        )

    def rmse(self, point: Tucker, cost: float) -> float:
        """The training error, in the data's units, at a point whose cost is known."""
        penalties = sum(penalty.gradient(penalty.part(point))[0] for penalty in self.penalties)
        return self.scaling.rms * math.sqrt(2 * max(cost - penalties, 0.0))

    def gradient(self, point: Tucker) -> tuple[float, Tucker]:
        value, partials = self.sums.gradient(self.scaling.stretched(point))
        terms = [penalty.gradient(penalty.part(point)) for penalty in self.penalties]
        cost = self.unit * value + sum(cost for cost, _ in terms)
        return cost, self._total(self._scaled(partials), (partial for _, partial in terms))

    def hessian(self, point: Tucker, direction: Tucker) -> Tucker:
        product = self.sums.hessian(*map(self.scaling.stretched, (point, direction)))
        return self._total(
            self._scaled(product),
            (term.hessian(term.part(point), term.part(direction)) for term in self.penalties),
        )

    def gauss_newton(self, point: Tucker, direction: Tucker) -> Tucker:
        return self._total(self.data_gauss_newton(point, direction), self._majorants(point, direction))

    def data_gauss_newton(self, point: Tucker, direction: Tucker) -> Tucker:
        return self._scaled(self.sums.gauss_newton(*map(self.scaling.stretched, (point, direction))))

    def curvature(self, point: Tucker, direction: Tucker) -> float:
        _, curvature = self.sums.line(*map(self.scaling.stretched, (point, direction)))
        changes = (penalty.part(direction) for penalty in self.penalties)
        return self.unit * curvature + float(sum(map(np.vdot, changes, self._majorants(point, direction))))

    def preconditioner(self, space: TangentSpace) -> Operator:
        spectra = core_spectra(space.point.core)

        def apply(vector: Array) -> Array:
            core, blocks = split(vector, space.point)
            # Forwards and then backwards, which keeps the product of the halves symmetric.
            for penalty in [*self.stiff, *reversed(self.stiff)]:
                values, vectors = spectra[penalty.mode].values, spectra[penalty.mode].vectors
                blocks[penalty.mode] = penalty.soften(blocks[penalty.mode] @ vectors, values) @ vectors.T
            return space.project(join(core, blocks))

        return apply

    def _majorants(self, point: Tucker, direction: Tucker) -> Iterable[Array]:
        return (term.gauss_newton(term.part(point), term.part(direction)) for term in self.penalties)

    def _scaled(self, partials: Tucker) -> Tucker:
        partials = self.scaling.stretched(partials)
        for part in (partials.core, *partials.factors):
            part *= self.unit
        return partials

    def _total(self, total: Tucker, penalty_partials: Iterable[Array]) -> Tucker:
        for penalty, partial in zip(self.penalties, penalty_partials, strict=True):
            penalty.part(total)[...] += partial
        return total


def _penalties(settings: Settings, scaling: Scaling) -> Iterable[Penalty]:
    if settings.ridge:
        yield Ridge(settings.ridge)
    if settings.nuclear:
        yield Nuclear(settings.nuclear, settings.nuclear * SMOOTHING)
    if settings.feature_weight:
        for mode, matrix in settings.features.items():
            yield Unexplained(mode, settings.feature_weight, FeatureSpan(matrix))
    if settings.graph_weight:
        for mode, similarity in settings.graphs.items():
            yield Roughness(mode, settings.graph_weight, similarity, scaling.scales[mode])
