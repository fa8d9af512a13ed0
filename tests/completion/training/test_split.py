"""Held-out entries lie as far from the others as the real gaps do."""

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import distance_transform_cdt, gaussian_filter

import dtucker
from dtucker.completion.search_settings import SearchSettings
from dtucker.completion.survey import Request, survey
from dtucker.completion.training.split import gap_pattern, hold_out
from dtucker.completion.trial import fit_and_test
from dtucker.data.entries import shards
from tests.completion.samples import outages, walks


def held_out(data, share=0.1, client=None):
    found = survey(data, Request(), SearchSettings(), client)
    split = hold_out(data, found, gap_pattern(found, SearchSettings()), share, 0, client)
    assert len(split.kept) + len(split.held_out) == len(data)
    return mask_of(split.held_out)


def mask_of(data):
    mask = np.zeros(data.shape, bool)
    mask[tuple(data.to_coordinates()[0].T)] = True
    return mask


def depth(gaps, cells, axes):
    """The mean number of steps from some cells to the nearest that is no gap, moving along these axes."""
    steps = np.zeros([3] * gaps.ndim, bool)
    for axis in axes:
        steps[tuple(slice(None) if each == axis else 1 for each in range(gaps.ndim))] = True
    return distance_transform_cdt(gaps, steps)[cells].mean()


def smooth_field(shape, seed, width=2):
    return gaussian_filter(np.random.default_rng(seed).normal(size=shape), width)


@pytest.mark.parametrize("share", [0.02, 0.15, 0.4])
def test_outages_are_validated_on_outages(share):
    gaps = outages((3000, 4, 3), share=share)
    held = held_out(dtucker.read(np.where(gaps, np.nan, walks(gaps.shape))))
    assert held.sum() / (~gaps).sum() == pytest.approx(0.1, abs=0.03)
    assert depth(gaps | held, held, [0]) == pytest.approx(depth(gaps, gaps, [0]), rel=0.4)


def test_clouds_are_validated_on_clouds_and_land_counts_for_nothing():
    clouds, land = smooth_field((120, 30, 30), 1, 3) > 0.025, np.indices((30, 30))[0] < 18
    values = np.where(clouds | land, np.nan, smooth_field(clouds.shape, 0))
    held = held_out(dtucker.read(xr.DataArray(values, dims=["time", "y", "x"])))[:, 18:]
    clouds = clouds[:, 18:]
    assert depth(clouds | held, held, [0, 1, 2]) == pytest.approx(depth(clouds, clouds, [0, 1, 2]), rel=0.3)
    assert not (held | clouds).all(axis=0).any()


def test_land_without_a_named_time_leaves_room_for_the_other_gaps():
    gaps = (np.random.default_rng(0).random((40, 30, 30)) < 0.1) | (np.indices((30, 30))[0] < 18)
    held = held_out(dtucker.read(np.where(gaps, np.nan, smooth_field(gaps.shape, 0))))
    whole = (held | gaps).all(axis=0)
    assert 0.25 < held[:, whole].sum() / held.sum() < 0.75


def test_series_that_fail_together_are_held_out_together():
    gaps = np.broadcast_to(np.random.default_rng(0).random((2000, 1)) < 0.05, (2000, 6)) | outages(
        (2000, 6), share=0.03
    )
    held = held_out(dtucker.read(np.where(gaps, np.nan, walks(gaps.shape))))
    assert held[(held | gaps).all(axis=1)].sum() > 0.3 * held.sum()


def test_one_long_outage_of_a_station_is_tried_on_other_stations():
    gaps = np.zeros((150, 12, 4), bool)
    gaps[30:120, 3] = True
    held = held_out(dtucker.read(np.where(gaps, np.nan, walks(gaps.shape) * [1, 1e2, 1e4, 1e6])))
    assert depth(gaps | held, held, [0]) > 15
    assert np.count_nonzero(held.all(axis=2).sum(axis=0) > 40) >= 2


@pytest.mark.parametrize("failing", [[1], range(6)])
def test_a_rare_outage_is_held_out_as_it_lies_but_gets_no_more_than_its_share_of_a_test(failing):
    gaps = np.random.default_rng(0).random((8000, 6)) < 0.2
    gaps[1000:1060, failing] = True
    data, tests = dtucker.read(np.where(gaps, np.nan, walks(gaps.shape))), []
    held = held_out(data)
    deep = np.column_stack([distance_transform_cdt(line) > 10 for line in (gaps | held).T]) & held
    assert deep.sum() > 150 and np.median(deep.sum(axis=1)[deep.any(axis=1)]) == pytest.approx(len(failing), abs=1)
    fit_and_test(
        data, 0.1, {"rank": 1, "local": False}, dtucker.complete, lambda _, test, __: tests.append(test), trial=False
    )
    assert depth(gaps | mask_of(tests[0]), mask_of(tests[0]), [0]) < 1.2 * depth(gaps, gaps, [0])


def test_scattered_gaps_and_ratings_get_the_plain_split():
    random = np.random.default_rng(0)
    scattered = np.where(random.random((300, 20)) < 0.3, np.nan, walks((300, 20)))
    rated = random.random((300, 200)) < np.outer(random.random(300), np.geomspace(1, 0.01, 200))
    for values in (scattered, np.where(rated, random.integers(1, 6, rated.shape), np.nan)):
        data = dtucker.read(values)
        assert np.array_equal(held_out(data), mask_of(data.split(0.1)[1]))


def test_a_store_on_workers_gets_the_same_entries(client, monkeypatch, tmp_path):
    values = np.where(outages((600, 4, 3)), np.nan, walks((600, 4, 3)))
    expected = held_out(dtucker.read(values))
    monkeypatch.setattr(shards, "ONE_SHARD_ENTRIES", 1)
    stored = dtucker.read(values).to_zarr(tmp_path / "store")
    assert len(stored.shards) == 8
    assert np.array_equal(held_out(stored, client=client), expected)


def test_test_entries_are_shaped_like_the_gaps_and_split_is_not():
    gaps = outages((2000, 4))
    data, tests = dtucker.read(np.where(gaps, np.nan, walks(gaps.shape))), []
    options = {"rank": 2, "method": "bayes"}
    fit_and_test(data, 0.2, options, dtucker.complete, lambda _, test, __: tests.append(test), trial=False)
    shaped, scattered = mask_of(tests[0]), mask_of(data.split(0.2)[1])
    assert shaped.sum() == pytest.approx(0.2 * len(data), rel=0.25)
    assert depth(gaps | shaped, shaped, [0]) > 4 > 2 > depth(gaps | scattered, scattered, [0])
