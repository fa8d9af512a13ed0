import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import dtucker
from dtucker import DTuckerError, report


@pytest.fixture
def ax():
    return Figure().subplots()


def test_convergence_draws_the_history(model, ax):
    report.plot_convergence(model, ax=ax)
    for name, field in (("training", "train_rmse"), ("validation", "validation_rmse")):
        drawn = np.concatenate([line.get_ydata() for line in ax.lines if line.get_label() == name])
        recorded = [getattr(record, field) for record in model.history]
        np.testing.assert_array_equal(drawn[~np.isnan(drawn)], [each for each in recorded if each is not None])


def test_baselines_are_errors_on_the_held_out_entries(model, split, ax):
    train, test = (part.to_coordinates()[1] for part in split)
    mean, biases, *_, fitted = (bar.get_width() for bar in report.plot_baselines(model, ax=ax).patches)
    assert mean == pytest.approx(np.sqrt(np.mean((test - train.mean()) ** 2)), rel=1e-3)
    assert mean > biases > fitted == pytest.approx(model.rmse(split[1]))


def test_predictions_are_drawn_against_observations(model, split, ax):
    coords, values, _ = split[1].to_coordinates()
    points = np.asarray(report.plot_predictions(model, ax=ax).collections[0].get_offsets())
    expected = np.column_stack([values, model.predict(coords)])
    np.testing.assert_allclose(points[np.argsort(points[:, 1])], expected[np.argsort(expected[:, 1])])


def test_coverage_is_the_share_inside_the_intervals(model, split, ax):
    coords, values, _ = split[1].to_coordinates()
    for level, share in report.plot_coverage(model, ax=ax).lines[1].get_xydata():
        low, high = model.interval(coords, level / 100)
        assert share == pytest.approx(100 * np.mean((low <= values) & (values <= high)))


def test_the_spectrum_is_that_of_the_unfolding(model, ax):
    dense = dtucker.Tucker(model.core, model.factors).to_dense()
    values = np.linalg.svd(dense.reshape(-1, dense.shape[2]), compute_uv=False)[:3]
    heights = report.plot_spectrum(model, "hour", ax=ax).lines[0].get_ydata()
    np.testing.assert_allclose(heights, values / values[0])


def test_factors_of_an_ordered_mode_are_its_singular_vectors(model, ax):
    dense = dtucker.Tucker(model.core, model.factors).to_dense()
    vectors = np.linalg.svd(np.moveaxis(dense, 1, 0).reshape(28, -1), full_matrices=False)[0]
    curves = [line.get_ydata() for line in report.plot_factors(model, "day", ax=ax).lines[:3]]
    np.testing.assert_allclose(np.abs(curves), np.sqrt(28) * np.abs(vectors[:, :3].T), atol=1e-8)


@pytest.mark.filterwarnings("ignore:Glyph")
def test_labels_are_never_formulas(model, ax):
    report.plot_factors(model, "station", ax=ax).figure.draw_without_rendering()
    assert r"$5 to $10 \frac" in [label.get_text() for label in ax.get_yticklabels()]


def test_a_slice_keeps_what_was_observed_and_predicts_the_rest(cube):
    array, model = cube
    axes = report.plot_slice(model, array, {0: 2, "mode2": 1}, axes=Figure().subplots(2))
    before, after = (ax.images[0].get_array().filled(np.nan) for ax in axes)
    known = array[2, :, 1]
    np.testing.assert_array_equal(before, known)
    predicted = model.predict(np.argwhere(np.ones(array.shape))).reshape(array.shape)[2, :, 1]
    np.testing.assert_allclose(after, np.where(np.isnan(known), predicted, known))


def test_without_axes_a_figure_is_made(cube):
    matplotlib.use("agg")
    from matplotlib import pyplot

    array, model = cube
    assert report.plot_factors(model, 1).figure is pyplot.gcf()
    assert report.plot_slice(model, array)[0].images[0].get_array().shape == (30, 9)
    pyplot.close("all")


def test_bad_input_is_named(cube):
    array, model = cube
    for call, message in [
        (lambda: report.plot_baselines(model), "needs held-out entries"),
        (lambda: report.plot_spectrum(model, "week"), "no mode 'week'"),
        (lambda: report.plot_slice(model, array, {0: 1}), "give a label for 2"),
        (lambda: report.plot_slice(model, array, {0: 1, 2: 99}), "no label 99"),
    ]:
        with pytest.raises(DTuckerError, match=message):
            call()
