from typing import NamedTuple

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dtucker.engine import Rows
from dtucker.engine.shares import cut, partition, span, total


@given(st.lists(st.integers(0, 1000), min_size=1, max_size=30), st.integers(1, 40))
def test_every_part_is_assigned_once_and_no_run_is_empty(costs, count):
    runs = partition(costs, count)
    assert [number for run in runs for number in run] == list(range(len(costs)))
    assert len(runs) == min(len(costs), count)
    assert all(runs)


def test_runs_follow_costs():
    assert partition([1] * 8, 2) == [range(4), range(4, 8)]
    assert partition([100, 1, 1, 1, 1], 3) == [range(1), range(1, 3), range(3, 5)]


@given(st.lists(st.tuples(st.integers(0, 12), st.integers(0, 8)), min_size=1, max_size=6))
def test_blocks_of_rows_add_like_their_padded_arrays(places):
    random = np.random.default_rng(0)
    blocks = [Rows(start, random.normal(size=(height, 2))) for start, height in places]
    np.testing.assert_allclose(total(blocks).padded(20), sum(block.padded(20) for block in blocks))


class Pair(NamedTuple):
    number: float
    rest: list


def test_totals_keep_their_structure_and_leave_the_terms_alone():
    ones = np.ones(2)
    result = total([Pair(1, [ones, None]), None, Pair(2, [ones, None])])
    assert (result.number, result.rest[0].tolist(), result.rest[1]) == (3, [2, 2], None)
    assert ones.tolist() == [1, 1]


def test_cutting_reaches_into_lists_and_stops_at_the_block():
    whole, [part] = cut((np.arange(9), [Rows(2, np.arange(2, 6))]), range(4, 9))
    assert (len(whole), part.start, part.array.tolist()) == (9, 4, [4, 5])
    assert len(part.within(range(2)).array) == 0


def test_one_part_that_needs_every_row_decides_the_span():
    assert span([range(2, 4), range(7, 9)]) == range(2, 9)
    assert span([range(2, 4), None]) is None
