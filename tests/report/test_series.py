from dataclasses import replace

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import dtucker
from dtucker import DTuckerError
from dtucker.report import plot_series
from tests.report.samples import LONG_MODE, NOISE, POPULATION, PRICE


def panels(count):
    return Figure((7, 2.5 * count), layout="constrained").subplots(count, squeeze=False)


def drawn(ax, name):
    (line,) = (line for line in ax.lines if line.get_label() == name)
    return pd.Series(line.get_ydata(), line.get_xdata()).dropna()


def test_a_line_shows_its_entries_and_the_models_fills_and_intervals(panel_model, panel_split):
    at = {"series": PRICE, LONG_MODE: panel_model.modes[1].labels[4]}
    (ax,) = plot_series(panel_model, panel_split[0], at, axes=panels(1))
    known = panel_split[0].to_frame().set_index(["series", LONG_MODE, "year"]).sort_index()["value"][tuple(at.values())]
    gaps = sorted(set(range(1980, 2020)) - set(known.index))
    assert drawn(ax, "measured").to_dict() == known.to_dict()
    assert list(drawn(ax, "filled").index) == gaps
    np.testing.assert_allclose(drawn(ax, "filled"), panel_model.predict(at | {"year": gaps}))
    band = pd.DataFrame(np.vstack([path.vertices for path in ax.collections[0].get_paths()])).groupby(0)[1]
    low, high = panel_model.interval(at | {"year": gaps}, 0.9)
    np.testing.assert_allclose([band.min()[gaps], band.max()[gaps]], [low, high])
    assert {"1990", "2010"} <= {label.get_text() for label in ax.get_xticklabels()}


def test_the_worst_series_comes_first_and_each_line_has_entries_and_gaps(panel_model, panel_split):
    axes = plot_series(panel_model, panel_split[0], axes=panels(3))
    names = [ax.get_title().split("\n")[0] for ax in axes]
    assert names[0] == NOISE and set(names) == {NOISE, POPULATION, PRICE}
    assert all(len(drawn(ax, "measured")) >= 20 and len(drawn(ax, "filled")) >= 5 for ax in axes)


def test_the_lines_do_not_depend_on_the_shards_or_the_kind_of_input(panel_model, panel_split):
    train, figures = panel_split[0], []
    halves = train.split(0.5)
    for data in (train, replace(train, shards=halves[0].shards + halves[1].shards), train.to_frame()):
        axes = plot_series(panel_model, data, steps=20, axes=panels(4))
        figures.append([(ax.get_title(), drawn(ax, "measured").to_dict()) for ax in axes])
    assert figures[0] == figures[1] == figures[2]


def test_a_long_axis_is_cut_to_a_window_with_the_gap(sensors):
    table, data, model = sensors
    (ax,) = plot_series(model, data, axes=panels(1))
    assert ax.get_title() == "c"
    assert list(drawn(ax, "filled").index) == list(table.index[1200:1230])
    measured = drawn(ax, "measured").index
    assert len(measured) == 120 and measured[0] < table.index[1200] < measured[-1]
    assert all(label.get_text().startswith("2024-02-") for label in ax.get_xticklabels())


def test_lines_and_their_windows_can_be_named(sensors):
    table, data, model = sensors
    at = [{"sensor": "a", "time": "2024-01-10"}, {"sensor": "d", "time": "2024-01-01"}]
    first, second = plot_series(model, data, at, steps=24, axes=panels(2))
    assert drawn(first, "measured").to_dict() == table["a"]["2024-01-09 12:00":"2024-01-10 11:00"].to_dict()
    assert drawn(second, "measured").to_dict() == table["d"][:24].to_dict()


def test_any_mode_can_be_drawn_along_and_repeats_are_averaged(cube):
    array, model = cube
    coords = np.argwhere(np.isfinite(array))
    values = array[tuple(coords.T)]
    twice = dtucker.Observations.from_coordinates(
        np.vstack([coords, coords]), np.append(values, values + 4), array.shape, np.repeat([3.0, 1.0], len(values))
    )
    (ax,) = plot_series(model, twice, {0: 1, 1: 7, 2: 2}, along=3, axes=panels(1))
    np.testing.assert_allclose(ax.lines[0].get_ydata(), array[1, 7, 2] + 1)


@pytest.mark.filterwarnings("ignore::dtucker.DTuckerWarning")
def test_a_fill_in_an_empty_slice_is_marked():
    array = np.outer(np.arange(1.0, 7), 5 + np.sin(np.arange(30) / 4))
    array[:, 11] = array[2, 20] = np.nan
    (ax,) = plot_series(dtucker.complete(array, 1, method="cg"), array, {0: 2}, along=1, axes=panels(1))
    assert list(drawn(ax, "unsupported").index) == [11] and list(drawn(ax, "filled").index) == [20]


def test_without_axes_there_is_one_for_each_line(sensors):
    matplotlib.use("agg")
    from matplotlib import pyplot

    _, data, model = sensors
    assert plot_series(model, data, {"sensor": "b"}) == pyplot.gcf().axes and len(pyplot.gcf().axes) == 1
    assert len(plot_series(model, data)) == 4
    pyplot.close("all")


def test_bad_input_is_named(sensors, cube):
    _, data, model = sensors
    for options, message in [
        ({"steps": 1}, "steps must be a whole number"),
        ({"at": {"sensor": "z"}}, "no label 'z'"),
        ({"at": "a"}, "at= gives labels by mode"),
        ({"at": []}, "nothing to draw"),
        ({"at": [{"sensor": "a"}], "axes": panels(2)}, "one for each line"),
        ({"along": "week"}, "no mode 'week'"),
    ]:
        with pytest.raises(DTuckerError, match=message):
            plot_series(model, data, **options)
    array, model = cube
    without_first = array.copy()
    without_first[0] = np.nan
    with pytest.raises(DTuckerError, match="no entries with the labels"):
        plot_series(model, without_first, {0: 0}, along=1)
    noise = np.random.default_rng(0).normal(size=(9, 1)) * np.random.default_rng(1).normal(size=8)
    with pytest.raises(DTuckerError, match="Name one of mode0, mode1 with along="):
        plot_series(dtucker.complete(noise, 1, method="cg"), noise)
