from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dtucker import Tucker
from dtucker.kernels import packing, predict
from dtucker.kernels.folded import core_moment, multiply_core


def covariances(count, rank, random):
    roots = random.normal(size=(count, rank, rank + 2))
    return roots @ roots.transpose(0, 2, 1)


@pytest.mark.parametrize("rank", [1, 2, 7, 10])
def test_packed_matrices_behave_as_whole_ones(rank):
    random = np.random.default_rng(rank)
    matrices, vectors = covariances(150, rank, random), random.normal(size=(150, rank))
    packed, change = packing.pack(matrices), random.normal(size=(rank, 3))
    assert_allclose(packing.multiply(packed, vectors), np.einsum("nij,nj->ni", matrices, vectors))
    assert_allclose(packing.unpack(packing.congruence(packed, change), 3), change.T @ matrices @ change)
    assert packing.invert(packed, rank) == pytest.approx(-np.linalg.slogdet(matrices)[1].sum())
    assert_allclose(packing.unpack(packed, rank), np.linalg.inv(matrices), atol=1e-9)


@pytest.mark.parametrize("rank", [(3, 3), (2, 3, 4), (2, 1, 3, 2), (3, 2, 5)])
def test_the_expected_square_is_a_tucker_model_of_packed_moments(rank):
    random = np.random.default_rng(0)
    core, variances = random.normal(size=rank), random.random(rank)
    means, spreads = [random.normal(size=(1, width)) for width in rank], [covariances(1, r, random) for r in rank]
    moments = [packing.row_moments(mean, packing.pack(spread)) for mean, spread in zip(means, spreads, strict=True)]
    whole = reduce(np.kron, [spread[0] + mean.T @ mean for mean, spread in zip(means, spreads, strict=True)])

    square = predict(Tucker(core_moment(core, variances), moments), np.zeros((1, len(rank)), int))
    assert square[0] == pytest.approx(core.ravel() @ whole @ core.ravel() + variances.ravel() @ whole.diagonal())
    folded = reduce(np.multiply.outer, [moment[0] for moment in moments])
    for pieces in (1, 5):
        product = sum(multiply_core(folded, core, piece, pieces) for piece in range(pieces))
        assert_allclose(product.ravel(), whole @ core.ravel())
