import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dtucker.completion.local.fitting import Layout
from dtucker.completion.local.tiles import corner


@given(st.lists(st.integers(1, 5000), min_size=2, max_size=5), st.data())
def test_every_cell_lies_in_its_tile_with_a_halo_and_tiles_are_bounded(shape, data):
    ordered = data.draw(st.sets(st.integers(0, len(shape) - 1), min_size=1))
    gaps = {mode: data.draw(st.floats(1, 500)) for mode in ordered}
    tiling = Layout.plan(tuple(shape), gaps, int(np.argmax(shape)), max(math.prod(shape) // 2, 1)).tiles
    grown = [size + data.draw(st.integers(0, 3)) for size in shape]
    cells = np.vstack([np.random.default_rng(0).integers(0, grown, (20, len(shape))), np.subtract(grown, 1)])
    for cell, number in zip(cells, tiling.numbers(cells, grown), strict=True):
        box = tiling.box(number, grown)
        assert (corner(box) <= np.maximum(cell - tiling.halos, 0)).all()
        assert ([span.stop for span in box] >= np.minimum(cell + 1 + tiling.halos, grown)).all()
    assert math.prod(map(len, tiling.box(0, shape))) < 2**21


def test_stations_stay_together_and_a_tile_spans_few_shards():
    assert Layout.plan((10**6, 300), {0: 10}, 0, 10**8).tiles.sides[1] == 300
    assert len(Layout.plan((9000, 2000, 2000), {0: 3, 1: 3, 2: 3}, 0, 10**10).tiles.box(0, (9000, 2000, 2000))[0]) <= 16
