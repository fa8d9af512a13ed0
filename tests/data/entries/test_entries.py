import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dtucker.data.entries import loops
from dtucker.data.entries.entries import Entries, narrowed
from dtucker.data.entries.hashing import digest, hash_rows

sizes = st.lists(st.sampled_from([1, 2, 7, 300, 2**16, 100_000, 2**40, 2**62]), min_size=2, max_size=6)


def drawn(shape, count, seed):
    generator = np.random.default_rng(seed)
    # Few distinct positions, spread over the whole mode, so that leading bits tie.
    indices = tuple(generator.choice(generator.integers(size, size=5), count) for size in shape)
    return Entries(indices, generator.integers(3, size=count) / 3, generator.random(count)).compact(shape)


@pytest.mark.parametrize("compiled_rows", [0, loops.COMPILED_ROWS])
@given(sizes, st.integers(0, 400), st.randoms())
def test_sorting_agrees_with_lexsort(compiled_rows, shape, count, random):
    entries, nesting = (drawn(shape, count, random.getrandbits(32)), random.sample(range(len(shape)), len(shape)))
    expected = np.lexsort([entries.weights, entries.values, *(entries.indices[mode] for mode in nesting[::-1])])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(loops, "COMPILED_ROWS", compiled_rows)
        patch.setattr(loops, "BLOCK", 64)
        np.testing.assert_array_equal(entries.order(nesting), expected)


@given(sizes, st.integers(0, 100), st.sampled_from([0, 0.3, 1]))
def test_compiled_hashing_and_filtering_agree_with_numpy(shape, count, share):
    entries = drawn(shape, count, 0)

    def results():
        return [hash_rows(entries.indices, "salt"), digest(entries), *entries[entries.weights < share].columns]

    expected = results()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(loops, "COMPILED_ROWS", 0)
        np.testing.assert_equal(results(), expected)


@given(sizes, st.integers(0, 2**32))
def test_search_counts_the_entries_before(shape, seed):
    nesting = range(len(shape))[::-1]
    entries, others = drawn(shape, 60, seed).sorted(nesting), drawn(shape, 10, seed)
    rows = entries.coords[:, ::-1].tolist()
    expected = [sum(row < other for row in rows) for other in others.coords[:, ::-1].tolist()]
    assert entries.search(others, nesting) == expected


@pytest.mark.parametrize(
    ("numbers", "dtype"),
    [([0.5, 4.0], np.float32), ([0.1], np.float64), ([1e300], np.float64), ([2**24 + 1], np.float64)],
)
def test_numbers_are_narrowed_only_if_nothing_is_lost(numbers, dtype):
    result = narrowed(np.array(numbers))
    assert (result.dtype, result.tolist()) == (dtype, numbers)
