"""Periods that values may have along a line. Whoever uses them learns how much each counts, so a false one is cheap."""

import numpy as np
from scipy.ndimage import median_filter

from dtucker.completion.neighbors.axes import Axis
from dtucker.tensor.products import Array

_CALENDAR = 86400 * np.array([1, 7, 365.2425])
_FEWEST_TURNS, _FEWEST_TURNS_TO_FIND = 1.5, 2.5
_MOST_CYCLES, _MOST_MULTIPLE, _FEWEST_ROWS = 3, 64, 16
# The autocorrelation must rise by this much to a first peak, and by this much among the multiples of that.
_FIRST_RISE, _FURTHER_RISE = 0.1, 0.03
_SURE_RISE = 0.5
_PADDING, _NEARBY_FREQUENCIES, _MOST_HARMONIC = 4, 31, 6


def calendar_cycles(axis: Axis) -> tuple[float, ...]:
    """The day, the week and the year, where the step and the span of an axis of dates can show them."""
    if axis.unit is None:
        return ()
    periods = _CALENDAR / abs(axis.unit)
    return tuple(periods[(periods >= 1.9) & (periods * _FEWEST_TURNS <= np.ptp(axis.points))].tolist())


def cycles_in(points: Array, rows: Array) -> tuple[float, ...]:
    """From the peaks of the autocorrelation of `rows`, which lie at these rising `points`."""
    steps = np.rint(points - points[0]).astype(np.intp)
    if len(steps) < _FEWEST_ROWS or steps[-1] > 10 * len(steps) or not rows.any():
        return ()
    # A trend would hide the peaks.
    trend = np.polynomial.legendre.legvander(2 * steps / steps[-1] - 1, 2)
    levels = rows - trend @ np.linalg.lstsq(trend, rows)[0]
    cycles = _cycles(steps, levels)
    # A cycle that is weak beside slow changes makes no peak there, but still a line in the spectrum.
    if (found := _sharpest_line(steps, levels)) is None:
        return cycles
    line, period = found
    if any(_is_multiple(each, line) and each < (_MOST_HARMONIC + 0.5) * line for each in cycles):
        return cycles
    return (period, *(each for each in cycles if _is_multiple(each, period) and each > 1.5 * period))[:_MOST_CYCLES]


def _is_multiple(period: float, of: float) -> bool:
    return abs(period / of - max(round(period / of), 1)) < 0.1


def _sharpest_line(steps: Array, rows: Array) -> tuple[float, float] | None:
    """The period whose power stands out most from that at the frequencies around it, and that of its fundamental."""
    if steps[-1] < 2 * _NEARBY_FREQUENCIES:
        return None
    levels = np.array([np.interp(np.arange(steps[-1] + 1), steps, column) for column in rows.T])
    # Only a flat spectrum is judged fairly by its median. Noise has one, and so have the changes of a walk.
    ratios = np.minimum(_over_usual_power(levels[:, 1:]), _over_usual_power(changes := np.diff(levels))).max(axis=0)
    ratios[: _PADDING * _NEARBY_FREQUENCIES // 4] = 0
    # Power is exponential, so chance exceeds t medians once in 2^t. The rest allows for the error of the median.
    if ratios[best := int(np.argmax(ratios))] < (least := 2 * np.log2(changes.size) + 10):
        return None
    # A short pulse has many harmonics of about one strength.
    needed = {
        k: least / 2 if k <= _MOST_HARMONIC else max(ratios[best] / 10, least) for k in range(1, 4 * _MOST_HARMONIC)
    }
    lower = [k for k, ratio in needed.items() if ratios[max(best // k - 1, 0) : best // k + 3].max() >= ratio]
    line = _PADDING * steps[-1] / best
    period = line * max(lower)
    whole = abs(period - round(period)) < max(period**2 / steps[-1], period / 100) / 2
    return line, float(round(period) if whole else period)


def _over_usual_power(series: Array) -> Array:
    """By series and frequency."""
    powers = np.abs(np.fft.rfft(series, _PADDING * series.shape[1])) ** 2
    usual = np.array([median_filter(each[::_PADDING], _NEARBY_FREQUENCIES) for each in powers])
    return powers / (usual.repeat(_PADDING, axis=1)[:, : powers.shape[1]] + 1e-6 * powers.mean() + 1e-300)


def _cycles(steps: Array, rows: Array) -> tuple[float, ...]:
    if len(steps) < _FEWEST_ROWS:
        return ()
    likeness, chance = _autocorrelation(steps, rows), 1 / np.sqrt(len(steps))
    # Rows that are alike for long are fewer than they seem, by Bartlett's formula.
    doubt = chance * np.sqrt(2 * np.sum(np.maximum(np.minimum.accumulate(likeness), 0) ** 2) - 1)
    cycles: list[float] = []
    period, rise = 1.0, max(_FIRST_RISE, 4 * chance, min(3 * doubt, _SURE_RISE))
    while len(cycles) < _MOST_CYCLES:
        lags = np.rint(np.arange(0, len(likeness) - 0.5, period)).astype(np.intp)
        if not (multiple := _period(likeness[lags], rise)):
            break
        period, rise = period * multiple, max(_FURTHER_RISE, 2 * doubt)
        period = period if cycles else _refined(likeness, period)
        cycles.append(period)
    return tuple(cycles)


def _refined(likeness: Array, period: float) -> float:
    """By the peaks at ever higher multiples, as long as those last."""
    turns, least, reach = 1, likeness[round(period)] / 2, max(round(period / 8), 1)
    while turns < _MOST_MULTIPLE and (lag := round(2 * turns * period)) + reach < len(likeness):
        peak = lag - reach + int(np.argmax(likeness[lag - reach : lag + reach + 1]))
        if likeness[peak] < least:
            break
        turns *= 2
        period = peak / turns
    return float(round(period)) if abs(period - round(period)) * turns <= max(period / 24, 1) else period


def _autocorrelation(steps: Array, rows: Array) -> Array:
    def products(column: Array) -> Array:
        spectrum = np.fft.rfft(np.bincount(steps, column), size)
        return np.fft.irfft(np.abs(spectrum) ** 2, size)[: int(2 * steps[-1] / _FEWEST_TURNS_TO_FIND) + 2]

    size = 1 << int(2 * steps[-1]).bit_length()
    # Long lags have few pairs, and must not win by chance.
    pairs = products(np.ones(len(steps))) + 0.1 * len(steps)
    covariances = np.sum([products(column) for column in rows.T], axis=0) / pairs
    return covariances / (covariances[0] or 1.0)


def _period(likeness: Array, rise: float) -> float | None:
    """The highest peak may be a multiple of the period, which it then gives to a fraction of a step."""
    rises = likeness - np.minimum.accumulate(likeness)
    peaks = (
        (rises >= rise) & (likeness > rise) & (likeness >= np.roll(likeness, 1)) & (likeness >= np.roll(likeness, -1))
    )
    # Slow changes make peaks by chance, but those do not recur.
    again = np.minimum(rises, likeness)[::2]
    if not (peaks := peaks[: len(again)] & (again >= rise / 2))[:-1].any():
        return None
    best = int(np.argmax(np.where(peaks, likeness[: len(peaks)], -np.inf)[:-1]))
    for parts in range(min(best // 2, _MOST_MULTIPLE), 1, -1):
        tops = np.rint(np.arange(1, parts + 1) * best / parts).astype(np.intp)
        troughs = np.minimum.reduceat(likeness[:best], np.append(0, tops[:-1]))
        if likeness[tops].min() > rise / 2 and (likeness[tops] - troughs).min() >= max(rise, 0.25 * rises[best]):
            return best / parts
    return float(best)
