import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dtucker import DTuckerError, Tucker
from dtucker.tensor.products import unfold
from dtucker.tensor.ranks import check_rank, dimension, feasible_rank


@given(st.lists(st.tuples(st.integers(1, 6), st.integers(1, 8)), min_size=2, max_size=4))
def test_the_feasible_rank_is_the_rank_of_a_random_tensor(pairs):
    shape, rank = zip(*pairs, strict=True)
    rng = np.random.default_rng(0)
    dense = Tucker(rng.normal(size=rank), [rng.normal(size=pair) for pair in pairs]).to_dense()
    found = tuple(np.linalg.matrix_rank(unfold(dense, mode)) for mode in range(len(shape)))
    assert feasible_rank(rank, shape) == found == check_rank(found, shape)


def test_one_number_is_lowered_per_mode():
    assert check_rank(10, (100, 2, 3)) == (6, 2, 3)
    assert check_rank(np.int64(4), (9, 3)) == (3, 3)
    assert check_rank(10**30, (9, 3)) == (3, 3)


@pytest.mark.parametrize(
    ("rank", "shape", "message"),
    [
        ((3, 6, 3), (5, 5, 5), r"mode 1, 6, is above the mode's size, 5.*\(3, 5, 3\)"),
        ((5, 2, 2), (5, 5, 5), "product of the others, 4"),
        ((2, 2), (5, 5, 5), "has 2 numbers, but shape .* has 3 modes"),
        (1, (2,) * 17, "17 modes, and the limit is 16"),
        (100, (100,) * 5, "makes a core of 10,000,000,000 numbers"),
        *[(rank, (5, 5), "positive whole") for rank in (0, -1, 2.5, True, "2", (2, 0), None, np.array(2.0))],
    ],
)
def test_impossible_ranks_are_refused(rank, shape, message):
    with pytest.raises(DTuckerError, match=message):
        check_rank(rank, shape)


def test_dimension():
    assert dimension((7, 9), (3, 3)) == 3 * (7 + 9 - 3)
    assert dimension((4, 5, 6), (4, 5, 6)) == 120
