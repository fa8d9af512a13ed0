"""The cells that a model can only guess at, because its data says nothing of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dtucker.completion.model.queries import Translation, some_labels
from dtucker.completion.neighbors.support import Support
from dtucker.completion.predictors.estimate import Estimate
from dtucker.data.modes import Mode
from dtucker.tensor.products import Array


class UnsupportedCount(NamedTuple):
    """No cell counts both for a label and for a line."""

    by_label: int
    by_mode: Array
    by_line: int
    line: tuple[int, ...] = ()
    """A cell on one of those lines, in the model's positions."""

    @property
    def total(self) -> int:
        return self.by_label + self.by_line

    def plus(self, other: "UnsupportedCount") -> "UnsupportedCount":
        by_label, by_line = self.by_label + other.by_label, self.by_line + other.by_line
        return UnsupportedCount(by_label, self.by_mode + other.by_mode, by_line, self.line or other.line)


@dataclass(frozen=True, eq=False)
class Unsupported:
    """Cells with a label that the model knows nothing of, or on a line that has no entry."""

    labels: Sequence[Array]
    """For each mode, whether each label is unsupported. The last item is for a label that the mode lacks."""
    support: Support | None

    @classmethod
    def of(cls, estimate: Estimate, modes: Sequence[Mode]) -> "Unsupported":
        """A label is supported by its features, by its edges in a graph, or by lying near others on an axis."""
        labels = []
        for number, (mode, informed) in enumerate(zip(modes, estimate.informed, strict=True)):
            lacking, support = np.append(~informed, True), estimate.support
            smooth = (number in estimate.axes and estimate.axes[number].is_line) or mode.ordered is not False
            if support and smooth and estimate.low_rank.modes[number].feature_map is None:
                lacking[: len(support.slices[number])] |= ~support.slices[number] & ~_vouched(estimate, number)
            labels.append(lacking)
        return cls(labels, estimate.support)

    def by_label(self, coords: Array) -> Array:
        """With a row for each mode."""
        return np.array([lacking[index] for lacking, index in zip(self.labels, coords.T, strict=True)])

    def find(self, coords: Array) -> tuple[Array, UnsupportedCount]:
        by_mode = self.by_label(coords)
        by_label, by_line = by_mode.any(axis=0), np.zeros(len(coords), bool)
        if (support := self.support) and support.along is not None:
            # All lines of a label without entries are empty, also if its features support it.
            others = np.delete(support.in_empty_slices(coords), support.along, axis=0)
            by_line = support.in_empty_fibres(coords) & ~by_label & ~others.any(axis=0)
        line = tuple(coords[np.argmax(by_line)].tolist()) if by_line.any() else ()
        return by_label | by_line, UnsupportedCount(int(by_label.sum()), by_mode.sum(axis=1), int(by_line.sum()), line)

    def count_in_cube(self, translation: Translation) -> UnsupportedCount:
        """For all cells of a cube, without a pass over them."""
        sizes = [len(lookup) for lookup in translation.lookups]
        kept = [lookup[~lacking[lookup]] for lacking, lookup in zip(self.labels, translation.lookups, strict=True)]
        cells = math.prod(sizes)
        by_mode = np.array([cells // size * (size - len(each)) for size, each in zip(sizes, kept, strict=True)])
        count = UnsupportedCount(cells - math.prod(map(len, kept)), by_mode, 0)
        if not (support := self.support) or support.along is None or support.fibres is None:
            return count
        others = [each[np.isin(each, np.flatnonzero(known))] for each, known in zip(kept, support.slices, strict=True)]
        steps = len(kept[support.along])
        del others[support.along]
        if not (empty := ~support.fibres[np.ix_(*others)]).any():
            return count
        line = [int(each[at]) for each, at in zip(others, np.unravel_index(empty.argmax(), empty.shape), strict=True)]
        line.insert(support.along, 0)
        return count._replace(by_line=steps * int(empty.sum()), line=tuple(line))

    def places(
        self, count: UnsupportedCount, modes: Sequence[Mode], own: Sequence[Mode], translation: Translation, among: str
    ) -> str:
        """Where the counted cells are. `own` are the source's modes, and `among` is all that were looked at."""
        sentences = []
        if count.by_label:
            counts, names = [], []
            for number in np.flatnonzero(count.by_mode).tolist():
                lacking = np.flatnonzero(self.labels[number][translation.lookups[number]])
                counts.append(f"{modes[number].name}: {count.by_mode[number]:,}")
                names.append(f"{modes[number].name} {some_labels(own[translation.axes[number]], lacking)}")
            sentences.append(
                f"{count.by_label:,} of {among} have a label not seen in training ({', '.join(counts)}): "
                f"{'; '.join(names)}."
            )
        if count.by_line and self.support and (along := self.support.along) is not None:
            cell = [
                (mode, at) for number, (mode, at) in enumerate(zip(modes, count.line, strict=True)) if number != along
            ]
            place = ", ".join(f"{mode.name} {some_labels(mode, np.array([at]))}" for mode, at in cell)
            subject = f"{count.by_line:,} more" if count.by_label else f"{count.by_line:,} of {among}"
            sentences.append(f"{subject} lie where no {modes[along].name} has a value, such as at {place}.")
        return " ".join(sentences)


def _vouched(estimate: Estimate, number: int) -> Array:
    """The labels that are near others with entries, unless they may be land at the edge of a map of the sea."""
    assert estimate.support
    support, axis = estimate.support, estimate.axes.get(number)
    if axis is None or number not in estimate.near:
        return np.zeros(len(support.slices[number]), bool)
    if not axis.is_line or (number == estimate.time and support.along in (None, number)):
        return estimate.near[number]
    known, points = axis.points[support.slices[number] & axis.located, 0], axis.points[:, 0]
    return estimate.near[number] & (support.along is None) & (known.min() < points) & (points < known.max())
