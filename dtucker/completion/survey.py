"""What is settled from the data alone, before any search: its series, their units, and where its gaps lie."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dtucker.completion.neighbors.interpolation import Interpolation
from dtucker.completion.neighbors.known import KnownEntries
from dtucker.completion.neighbors.lines import Lines, survey_lines, time_mode
from dtucker.completion.neighbors.support import Support, count_fibres, find_support
from dtucker.completion.search_settings import SearchSettings
from dtucker.completion.series.finding import Unevenness, mode_in_different_units, unevenness
from dtucker.completion.series.samples import SliceSample, count_slices, sample_lines, sample_slices
from dtucker.completion.series.series import Series, describe_series
from dtucker.completion.series.strays import Fences, find_fences
from dtucker.completion.series.units import Units, needed_units, units_like
from dtucker.data.observations import Observations, engine_of, mapped
from dtucker.engine import OptionalClient
from dtucker.errors import DTuckerError
from dtucker.storage.envelope import current_folder


@dataclass(frozen=True)
class Request:
    """What the options leave to the survey."""

    series_modes: Sequence[int | None] = ()
    """If there are any, the series are in one of these modes."""
    in_own_units: bool = False
    """Whether they get units of their own however alike they are."""
    plain: bool = False
    """Whether the values are to be fitted as they are, as far as floating point allows."""
    keep_rank: bool = False
    earlier: tuple[Series | None, Units | None] | None = None
    """Those of a model that the fit continues, whose units must stay."""
    raw: bool = False
    """Whether the values get no units at all, as counts must not."""


@dataclass(frozen=True, eq=False)
class Survey:
    data: Observations
    """The entries to fit, which leave out the strays beyond the `fences` unless the fit is to be plain."""
    fences: Fences | None
    series: Series
    mean: float
    possible_units: Sequence[Units]
    """The first are used, unless validation prefers the second."""
    support: Support
    filled_fibres: Mapping[int, int]
    lines: Mapping[int, Lines]
    ordered: Sequence[int]
    """The modes along which neighbors are alike: time first, and then from the smoothest."""
    time: int | None

    @property
    def units(self) -> Units | None:
        return self.possible_units[0] if self.possible_units else None

    def interpolation(self) -> Interpolation | None:
        roughness = np.array([self.lines[mode].roughness for mode in self.ordered])
        if not len(roughness):
            return None
        # Lines that never change have no roughness, and must still have a finite weight.
        roughness = np.maximum(roughness / (roughness.max() or 1.0), 1e-6)
        folder = None if self.data.store is None else current_folder(self.data.store)
        return Interpolation(KnownEntries.of(self.data), tuple(self.ordered), tuple(roughness.tolist()), folder)


def survey(data: Observations, request: Request, settings: SearchSettings, client: OptionalClient) -> Survey:
    """A few passes, of which only sums and bounded samples of values reach the driver."""
    engine, time = engine_of(data, client), time_mode(data.modes)
    possible = [mode for mode in request.series_modes or _possible_series(data, time, settings) if mode is not None]
    with engine.hold(data.shards) as parts:
        counts = count_slices(parts, data.shape, data.nesting[0])
        if not counts[0].any():
            raise DTuckerError("Every training entry has weight zero. Give some a positive weight.")
        samples = sample_slices(parts, counts, possible)
        uneven = {mode: found for mode in possible if (found := unevenness(samples[mode], settings))}
        scaled = possible[0] if request.in_own_units else mode_in_different_units(uneven, settings)
        fences = find_fences(parts, scaled, samples[scaled], counts, time, settings) if settings.strays else None
    data = mapped(data, fences, client) if fences and not request.plain else data

    with engine.hold(data.shards) as parts:
        if fences:
            counts = count_slices(parts, data.shape, data.nesting[0])
            samples = sample_slices(parts, counts, possible)
        units, fibres = _units(request, scaled, samples, settings), count_fibres(parts, data.shape, len(data))
        lines = survey_lines(KnownEntries.of(data), units[0] if units else None, engine)
        ordered = _ordered_modes(data, lines, scaled, time, settings)
        across_series = {mode: table for mode, table in fibres.items() if mode != scaled}
        support = find_support(counts, across_series, ordered[0] if time is None and len(ordered) == 1 else time)
        time = ordered[0] if time is None and ordered else time
        if scaled is not None and time is not None and time != scaled and not (request.plain or request.earlier):
            # Only now is time known for sure, and with it which values are of one line.
            sizes = sample_lines(parts, data.shape, len(data), scaled, time)
            units = needed_units(scaled, samples[scaled], settings, keep_rank=request.keep_rank, lines=sizes)
        mode = scaled
        if scaled is None and request.series_modes:
            mode = max(possible, key=lambda mode: uneven[mode].ratio if mode in uneven else 0.0, default=None)
        elif scaled is None and len(data) >= settings.least_density_for_series * math.prod(data.shape):
            mode = _mode_of_like_series(data, uneven, lines, ordered, settings)
        series, mean = describe_series(parts, mode, samples[mode], samples[None], scaled is not None)
    filled = {mode: int(np.count_nonzero(table)) for mode, table in fibres.items()}
    return Survey(
        data,
        fences,
        series,
        mean,
        units,
        support,
        filled,
        lines,
        ordered,
        time,
    )


def _possible_series(data: Observations, time: int | None, settings: SearchSettings) -> list[int]:
    modes = enumerate(data.modes)
    return [n for n, mode in modes if not mode.ordered and n != time and 1 < mode.size <= settings.most_series]


def _units(
    request: Request, scaled: int | None, samples: Mapping[int | None, SliceSample], settings: SearchSettings
) -> list[Units]:
    if request.raw:
        return []
    if request.earlier is None:
        mode = None if request.plain else scaled
        return needed_units(mode, samples[mode], settings, keep_rank=request.keep_rank)
    series, units = request.earlier
    return [units_like(units, series, samples[units.mode])] if units and series else []


def _ordered_modes(
    data: Observations, lines: Mapping[int, Lines], scaled: int | None, time: int | None, settings: SearchSettings
) -> list[int]:
    def is_ordered(mode: int) -> bool:
        # The few neighbors of a short mode are often alike by chance.
        chance = 0.0 if mode == time or data.modes[mode].ordered else 0.9 / math.sqrt(data.shape[mode])
        return data.modes[mode].ordered is not False and lines[mode].likeness < min(settings.most_likeness, 1 - chance)

    ordered = [mode for mode in lines if mode != scaled and is_ordered(mode)]
    return sorted(ordered, key=lambda mode: (mode != time, lines[mode].roughness))


def _mode_of_like_series(
    data: Observations,
    uneven: Mapping[int, Unevenness],
    lines: Mapping[int, Lines],
    ordered: Sequence[int],
    settings: SearchSettings,
) -> int | None:
    """Series that share their units, such as stations, are still blended, bounded and reported one by one."""
    axes = [*ordered[:1], *(mode for mode in ordered if lines[mode].likeness < settings.likeness_of_axes)]
    # The many short rows of a matrix are its cases, and not its series.
    longest = max(len(data) / settings.least_entries_per_series, min(data.shape))
    modes = [
        mode for mode, found in uneven.items() if mode not in axes and not found.smooth and data.shape[mode] <= longest
    ]
    return max(modes, key=lambda mode: uneven[mode].ratio, default=None)
