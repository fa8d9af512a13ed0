"""No text covers another or leaves its figure, by Matplotlib's own measure of what it has drawn."""

from functools import partial

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

from dtucker import report
from tests.report.samples import POPULATION, overlapping

pytestmark = pytest.mark.filterwarnings("ignore:Glyph", "error:constrained_layout")


def drawn_texts(figure, monkeypatch):
    """Axes keep texts that they never draw, such as spare ticks. So the drawing itself is watched."""
    seen, draw = {}, Text.draw

    def watched(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            seen[text] = (text.get_text(), *text.get_window_extent(renderer).extents)

    with monkeypatch.context() as patch:
        patch.setattr(Text, "draw", watched)
        FigureCanvasAgg(figure).draw()
    return list(seen.values())


def plots(model, data):
    def slice_at(at, ax):
        report.plot_slice(model, data, at, axes=[Figure().subplots(), ax])

    for plot in (report.plot_baselines, report.plot_predictions, report.plot_coverage, report.plot_convergence):
        yield partial(plot, model)
    for mode in range(len(model.modes)):
        yield partial(report.plot_factors, model, mode)
    yield partial(report.plot_spectrum, model, 1)
    yield lambda ax: report.plot_series(model, data, axes=[ax])
    yield lambda ax: report.plot_series(model, data, along=1, steps=12, axes=[ax])
    for number, mode in enumerate(model.modes):
        yield partial(slice_at, {number: mode.labels[-1]})


@pytest.mark.parametrize("size", [(3.7, 2.8), (8, 4)])
@pytest.mark.parametrize("names", [("model", "split"), ("panel_model", "panel_split")])
def test_no_labels_overlap(names, size, request, monkeypatch):
    model, (train, _) = map(request.getfixturevalue, names)
    for plot in plots(model, train):
        figure = Figure(size, layout="constrained")
        plot(ax=figure.subplots())
        boxes = drawn_texts(figure, monkeypatch)
        assert len(boxes) >= 5 and not overlapping(boxes)
        frame = figure.bbox.padded(1)
        assert [box[0] for box in boxes if not (frame.contains(*box[1:3]) and frame.contains(*box[3:]))] == []


def test_long_names_that_begin_alike_stay_apart_and_points_keep_theirs(panel_model, monkeypatch):
    table, points = (Figure((5.4, 3.3), layout="constrained") for _ in range(2))
    report.plot_factors(panel_model, "series", ax=table.subplots())
    names = {box[0] for box in drawn_texts(table, monkeypatch) if box[0].startswith("A very")}
    assert len(names) == 3 and any(name.endswith(POPULATION[-6:]) for name in names)
    report.plot_factors(panel_model, 1, ax=points.subplots())
    assert sum(box[0].startswith(("WM", "中华")) for box in drawn_texts(points, monkeypatch)) >= 3


def test_a_title_and_a_format_that_the_user_sets_are_kept(sensors, monkeypatch):
    _, data, model = sensors
    (ax,) = report.plot_series(model, data, axes=[Figure().subplots()])
    ax.set_title("Mine")
    ax.yaxis.set_major_formatter("{x:.0f} m")
    assert {"Mine", "12 m"} <= {box[0] for box in drawn_texts(ax.figure, monkeypatch)}
