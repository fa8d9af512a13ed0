import time
from functools import partial

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from dtucker import DTuckerError
from dtucker.engine import ThreadEngine, compute_here, engine_for
from tests.engine.blocks import problem
from tests.workers import two_workers

ARRAY = np.arange(60.0).reshape(6, 10)


def test_a_plain_collection_needs_no_cluster():
    assert np.array_equal(compute_here(da.from_array(ARRAY, 4)[1:5] + 1), ARRAY[1:5] + 1)


@pytest.mark.parametrize("optimized", [False, True])
def test_persisted_pieces_are_fetched_in_tasks_rounds_and_threads(client, optimized):
    persisted = client.persist(da.from_array(ARRAY, (2, 5)) + 1)
    piece = (2 * persisted)[1:5]
    piece = dask.optimize(piece)[0] if optimized else piece
    with engine_for(client).hold(problem(2)[0]) as parts:
        found = parts.map(lambda _: compute_here(piece))
    found += engine_for(client).run([partial(compute_here, piece)] * 2)
    with client.as_current():
        found += ThreadEngine(1).run([partial(compute_here, piece)] * 2)
    assert np.array_equal(found, [2 * ARRAY[1:5] + 2] * 6)


def test_tasks_make_way_for_pieces_that_are_still_to_be_computed():
    table = pd.DataFrame({"number": range(12)})
    slow = dd.from_pandas(table, 12).map_partitions(lambda part: time.sleep(0.02) or part, meta=table)
    # New workers have yet to import dask.dataframe, which the user's tasks and ours then need at once.
    with two_workers() as client:
        before = client.nthreads()
        pieces = client.persist(slow).assign(twice=lambda frame: 2 * frame.number).to_delayed()
        found = engine_for(client).run([partial(compute_here, piece) for piece in reversed(pieces)])
        assert client.nthreads() == before
    assert list(pd.concat(found).twice) == list(range(22, -1, -2))


def test_a_piece_that_failed_is_named(client):
    failed = client.persist(dask.delayed(int)("no number"))
    with pytest.raises(DTuckerError, match=f"{failed.key} failed"):
        engine_for(client).run([partial(compute_here, failed)])
