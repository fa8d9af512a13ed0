"""A preconditioner for the penalties on factors. The data term needs none: see scaling.py."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from dtucker.completion.least_squares.penalties import Penalty, RowPenalty, Unexplained
from dtucker.geometry.matrices import Spectrum
from dtucker.geometry.space import Operator, TangentSpace, core_spectra, join, split
from dtucker.tensor.products import Array


def preconditioner(penalties: Sequence[Penalty], geometry: str) -> Callable[[TangentSpace], Operator] | None:
    # The quotient geometry's metric already allows for features, and the Euclidean one is a baseline.
    kinds = {"quotient": (RowPenalty,), "embedded": (RowPenalty, Unexplained), "euclidean": ()}[geometry]
    stiff = [penalty for penalty in penalties if isinstance(penalty, kinds)]
    return partial(_at, stiff) if stiff else None


def _at(penalties: Sequence[Penalty], space: TangentSpace) -> Operator:
    point = space.point
    softeners = [
        _softener([penalty for penalty in penalties if penalty.mode == mode], factor, spectrum)
        for mode, (factor, spectrum) in enumerate(zip(point.factors, core_spectra(point.core), strict=True))
    ]

    def apply(vector: Array) -> Array:
        core, blocks = split(vector, point)
        return space.project(join(core, [soften(block) for soften, block in zip(softeners, blocks, strict=True)]))

    return apply


def _softener(penalties: Sequence[Penalty], factor: Array, gram: Spectrum) -> Operator:
    """In the Gram matrix's eigenvectors, column k times about ``(I + penalties' Hessian / eigenvalue k)⁻¹``."""
    if not penalties:
        return lambda block: block
    stiffness = sum(penalty.stiffness(factor) for penalty in penalties if isinstance(penalty, RowPenalty))
    diagonal = 1 / (1 + stiffness / gram.values)
    side = next((penalty for penalty in penalties if isinstance(penalty, Unexplained)), None)

    def half(block: Array) -> Array:
        if side is None:
            return block
        return block + side.span.unexplained(block) * (1 / np.sqrt(1 + side.weight / gram.values) - 1)

    return lambda block: half(diagonal * half(block @ gram.vectors)) @ gram.vectors.T
