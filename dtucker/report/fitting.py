"""Text that makes room for itself whenever a figure is drawn, as only then is the size of its axes known.

This module needs Matplotlib, so the others import it when they draw.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any
from unicodedata import east_asian_width

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.text import Annotation, Text
from matplotlib.textpath import text_to_path
from matplotlib.ticker import Formatter, Locator
from matplotlib.transforms import Bbox

from dtucker.report.text import shortened
from dtucker.tensor.products import Array

_LINE_HEIGHT = 1.25
# Directions from a point to its name, in order of preference.
_SIDES = ((-1, 1), (1, 1), (1, -1), (-1, -1))
_OFFSET = 3


def text_size(text: str, font: FontProperties) -> tuple[float, float]:
    """Width and height in points."""
    lines = text.split("\n")
    return max(_width(line, font.copy()) for line in lines), _LINE_HEIGHT * font.get_size_in_points() * len(lines)


def fitted(lines: Sequence[str], font: FontProperties, room: float) -> list[str]:
    """Each cut to `room` points: at its end or, if some would then read alike, in its middle."""
    cut = [_cut(line, font, room, keep_end=False) for line in lines]
    return cut if len(set(cut)) == len(set(lines)) else [_cut(line, font, room, keep_end=True) for line in lines]


class TickTexts(Formatter):
    """Labels from a function of all ticks together. They are never read as formulas."""

    def __init__(self, texts: Callable[[Any], list[str]]) -> None:
        self.texts = texts

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.texts([x])[0]

    def format_ticks(self, values: list[float]) -> list[str]:
        axis: Any = self.axis
        for tick in axis.get_major_ticks(len(values)):
            tick.label1.set(parse_math=False, usetex=False)
            tick.label2.set(parse_math=False, usetex=False)
        return self.texts(values) if len(values) else []


class SpacedTicks(Locator):
    """The first of several choices of ticks, for the ends of the axis, whose labels stay apart."""

    def __init__(self, choices: Callable[[float, float], Iterable[Array]]) -> None:
        self.choices = choices

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        best = np.empty(0)
        for choice in self.choices(low, high):
            ticks = np.asarray(choice, dtype=float)
            ticks = ticks[(low <= ticks) & (ticks <= high)]
            if len(ticks) > 1 and self._apart(ticks):
                return ticks
            best = ticks if len(ticks) > 1 or not len(best) else best
        thinned = (best[::step] for step in range(2, len(best)))
        return next(filter(self._apart, thinned), best[len(best) // 2 :][:1])

    def _apart(self, ticks: Array) -> bool:
        axis: Any = self.axis
        side, font = int(axis.axis_name == "y"), axis.get_major_ticks(1)[0].label1.get_fontproperties()
        places, ends = (axis.get_transform().transform(each) for each in (ticks, axis.get_view_interval()))
        steps = np.abs(np.diff(places) / (ends[1] - ends[0])) * _frame(axis.axes).size[side]
        margin = 0.0 if side else font.get_size_in_points()
        if steps.min() < font.get_size_in_points():
            return False
        sizes = np.array([text_size(text, font)[side] for text in axis.get_major_formatter().format_ticks(ticks)])
        return bool(np.all(steps >= (sizes[1:] + sizes[:-1]) / 2 + margin))


class _Arranger(Artist):
    """Draws nothing, and comes before the texts that it changes."""

    def __init__(self, ax: Axes) -> None:
        super().__init__()
        self.ax = ax
        self.set(zorder=-np.inf, in_layout=False)
        ax.add_artist(self)


class Shortener(_Arranger):
    """Cuts a title or the name of an axis to the width of the axes, or to their height if it stands upright."""

    def __init__(self, ax: Axes, text: Text) -> None:
        super().__init__(ax)
        self.text, self.whole, self.shown = text, text.get_text(), text.get_text()

    def draw(self, renderer: Any) -> None:
        if self.text.get_text() != self.shown:  # The user has set another.
            return
        room = _frame(self.ax).size[int(self.text.get_rotation() == 90)]
        self.shown = "\n".join(fitted(self.whole.split("\n"), self.text.get_fontproperties(), room))
        self.text.set_text(self.shown)


class PointNames(_Arranger):
    """Puts each name beside its point, inside the axes and clear of the others. One without room is hidden.

    Of the free sides, it takes the one that hides least of the `cloud`.
    """

    def __init__(self, ax: Axes, points: Array, texts: Sequence[str], cloud: Array, **style: Any) -> None:
        super().__init__(ax)
        self.cloud = cloud
        self.names: list[Annotation] = [
            ax.annotate(text, tuple(point), (0, 0), textcoords="offset points", in_layout=False, **style)
            for point, text in zip(points, texts, strict=True)
        ]

    def draw(self, renderer: Any) -> None:
        frame, scale = _frame(self.ax), 72 / self.ax.figure.dpi
        points = [self.ax.transData.transform(name.xy) * scale for name in self.names]
        taken, cloud = (
            [Bbox([point - 1, point + 1]) for point in points],
            self.ax.transData.transform(self.cloud) * scale,
        )
        for name, point in zip(self.names, points, strict=True):
            size, free = np.array(text_size(name.get_text(), name.get_fontproperties())), {}
            for side in _SIDES:
                corners = point + np.array(side) * [(_OFFSET, _OFFSET), size + _OFFSET]
                box = Bbox(np.sort(corners, axis=0))
                if all(frame.contains(*corner) for corner in corners) and not box.padded(1).count_overlaps(taken):
                    free[side] = box
            name.set_visible(bool(free))
            if free:
                (x, y), box = min(free.items(), key=lambda pair: pair[1].count_contains(cloud))
                name.set(ha="left" if x > 0 else "right", va="bottom" if y > 0 else "top")
                name.set_position((x * _OFFSET, y * _OFFSET))
                taken.append(box)


def _cut(line: str, font: FontProperties, room: float, *, keep_end: bool) -> str:
    length, text = len(line), line
    while length > 1 and (width := text_size(text, font)[0]) > room:
        length = max(min(length - 1, int(length * room / width) + 1), 1)
        text = shortened(line, length, keep_end=keep_end)
    return text


def _frame(ax: Axes) -> Bbox:
    return Bbox(ax.bbox.get_points() * 72 / ax.figure.dpi)


@lru_cache(4096)
def _width(line: str, font: FontProperties) -> float:
    # A browser has fonts for the scripts that Matplotlib lacks, with signs up to a little over an em wide.
    wide = [sign for sign in line if east_asian_width(sign) in "WF" or "\u052f" < sign < "\u2000"]
    rest = "".join(sign for sign in line if sign not in wide)
    width = text_to_path.get_text_width_height_descent(rest, font, ismath=False)[0] if rest else 0.0
    return float(width + 1.25 * font.get_size_in_points() * len(wide))
