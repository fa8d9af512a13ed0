import pickle

import numpy as np
import pytest
import tensorly

from dtucker import CP, DTuckerError, Tucker

CASES = [((6,), (1,)), ((5, 7), (2, 3)), ((4, 5, 6), (2, 3, 4)), ((3, 4, 2, 5, 3), (2, 3, 2, 6, 1))]


def make_tucker(shape, rank):
    rng = np.random.default_rng(0)
    return Tucker(rng.normal(size=rank), [rng.normal(size=size) for size in zip(shape, rank, strict=True)])


def make_cp(shape, rank):
    rng = np.random.default_rng(0)
    return CP(rng.normal(size=max(rank)), [rng.normal(size=(size, max(rank))) for size in shape])


def by_einsum(tensor):
    order = len(tensor.shape)
    inner = [order + mode if isinstance(tensor, Tucker) else order for mode in range(order)]
    operands = [tensor.core, inner] if isinstance(tensor, Tucker) else [tensor.weights, [order]]
    for mode, factor in enumerate(tensor.factors):
        operands += [factor, [mode, inner[mode]]]
    return np.einsum(*operands, range(order))


@pytest.mark.parametrize("make", [make_tucker, make_cp])
@pytest.mark.parametrize(("shape", "rank"), CASES)
@pytest.mark.parametrize("block", [7, 2**20])
def test_dense_norm_and_points_agree_with_einsum(make, shape, rank, block, monkeypatch):
    monkeypatch.setattr("dtucker.tensor.tucker._BLOCK", block)
    monkeypatch.setattr("dtucker.tensor.cp._BLOCK", block)
    tensor = make(shape, rank)
    dense = by_einsum(tensor)
    np.testing.assert_allclose(tensor.to_dense(), dense, atol=1e-12)
    np.testing.assert_allclose(tensor.at(np.argwhere(np.ones(shape))), dense.ravel(), atol=1e-12)
    assert tensor.norm() == pytest.approx(np.linalg.norm(dense))
    assert pickle.loads(pickle.dumps(tensor)).shape == shape


def test_orthonormalizing_keeps_the_tensor():
    tensor = make_tucker((4, 5, 6), (2, 3, 4))
    result = tensor.orthonormalized()
    np.testing.assert_allclose(result.to_dense(), tensor.to_dense(), atol=1e-12)
    np.testing.assert_allclose(result.factors[2].T @ result.factors[2], np.eye(4), atol=1e-12)


@pytest.mark.parametrize("make", [make_tucker, make_cp])
def test_a_huge_tensor_gives_points_but_no_dense_array(make):
    tensor = make((100_000,) * 5, (2,) * 5)
    assert np.isfinite(tensor.at([[99_999] * 5])).all()
    with pytest.raises(DTuckerError, match="GB are free"):
        tensor.to_dense()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Tucker(np.ones((2, 2)), [np.ones((3, 2))]), "1 factors for 2 modes"),
        (lambda: Tucker(np.ones((2, 2)), [np.ones((3, 2)), np.ones((2, 3))]), "Factor 1 has shape"),
        (lambda: Tucker(np.ones(2, complex), [np.ones((3, 2))]), "core must hold real numbers"),
        (lambda: CP(np.ones((1, 1)), [np.ones((3, 1))]), "one number per term"),
        (lambda: Tucker.from_tensorly(CP([1], [[[1]]]).to_tensorly()), "Expected a TensorLy TuckerTensor"),
        (lambda: CP.from_pyttb(np.ones((2, 2))), "Expected a pyttb.ktensor"),
        (lambda: CP([1], []), "0 factors for 0 modes"),
        (lambda: CP([1], [np.ones(3)]), "must be a matrix"),
        (lambda: CP([1], [[[1], [2]]]).at([[2]]), "position 2 in mode 0, whose positions run from 0 to 1"),
        (lambda: CP([1], [[[1], [2]]]).at([[-1]]), "position -1"),
        (lambda: CP([1], [[[1], [2]]]).at([[0.5]]), "must be integers"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(DTuckerError, match=message):
        build()


@pytest.mark.parametrize(
    ("make", "expand"), [(make_tucker, tensorly.tucker_to_tensor), (make_cp, tensorly.cp_to_tensor)]
)
def test_tensorly_reads_the_same_tensor(make, expand):
    tensor = make((4, 5, 6), (2, 3, 4))
    np.testing.assert_allclose(expand(tensor.to_tensorly()), tensor.to_dense())
    np.testing.assert_allclose(type(tensor).from_tensorly(tensor.to_tensorly()).to_dense(), tensor.to_dense())


@pytest.mark.parametrize("make", [make_tucker, make_cp])
def test_pyttb_reads_the_same_tensor(make):
    pytest.importorskip("pyttb")
    tensor = make((4, 5, 6), (2, 3, 4))
    np.testing.assert_allclose(tensor.to_pyttb().full().double(), tensor.to_dense())
    np.testing.assert_allclose(type(tensor).from_pyttb(tensor.to_pyttb()).to_dense(), tensor.to_dense())
