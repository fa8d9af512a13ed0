"""The time in which each contender reaches an error, as Markdown tables and as a figure."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks.harness import print_table
from benchmarks.peers.runner import Trace

# A peer's time is taken when it first comes this close to its best, so a slow last digit does not count.
NEARLY = 1.001

_COLORS = {
    "dtucker": "#1f66b3",
    'dtucker, method="cg"': "#6fb3ef",
    "TensorLy Tucker": "#d9622b",
    "TensorLy CP": "#e5b020",
    "pyttb GCP": "#12957a",
    "cmfrec": "#b04fa0",
    "Surprise SVD": "#6b7683",
}


@dataclass(frozen=True)
class Outcome:
    """One problem's traces, dtucker's default first. Errors below `floor` count as equal."""

    title: str
    measure: str
    goal: float
    floor: float
    traces: Sequence[Trace]

    @property
    def peers(self) -> list[Trace]:
        return [trace for trace in self.traces if trace.points and not trace.ours]

    def seconds_to_best(self, peer: Trace) -> tuple[float, float]:
        """The seconds in which the peer, and dtucker's default, reach the peer's best error."""
        target = max(peer.best, self.floor)
        return peer.seconds_to(NEARLY * target), self.traces[0].seconds_to(target)

    def verdict(self, peer: Trace) -> str:
        theirs, ours = self.seconds_to_best(peer)
        if math.isinf(ours):
            return "**loss**: not reached"
        return f"{theirs / ours:.1f}× sooner" if ours < theirs else f"**loss**: {ours / theirs:.1f}× later"


def print_outcome(outcome: Outcome) -> None:
    def row(trace: Trace) -> list[object]:
        if not trace.points:
            return [trace.name, trace.settings, f"cannot run: {trace.failure}", *["–"] * 6]
        settings = trace.settings + (f"; then {trace.failure}" if trace.failure else "")
        figures = [trace.best, _seconds(trace.seconds_to(outcome.goal)), _seconds(trace.seconds), trace.megabytes]
        cells = ["", "", ""] if trace.ours else [*map(_seconds, outcome.seconds_to_best(trace)), outcome.verdict(trace)]
        return [trace.name, settings, *figures, *cells]

    header = ["Method", "Settings", f"Best {outcome.measure}", f"Seconds to {outcome.goal:g}", "Seconds run"]
    header += ["Peak MB", "Seconds to its best", "dtucker's seconds to that", "dtucker is"]
    print_table(header, map(row, outcome.traces))


def print_summary(outcomes: Sequence[Outcome]) -> None:
    """One row a problem: dtucker's plain call beside the most accurate peer, and every loss."""

    def row(outcome: Outcome) -> list[object]:
        ours, best = outcome.traces[0], min(outcome.peers, key=lambda peer: peer.best)
        verdicts = {peer.name: outcome.verdict(peer) for peer in outcome.peers}
        losses = [f"{name} ({text.partition(': ')[2]})" for name, text in verdicts.items() if "loss" in text]
        wins = f"{len(verdicts) - len(losses)} of {len(verdicts)}"
        peer = [f"{best.best:.4g} ({best.name})", _seconds(outcome.seconds_to_best(best)[0]), best.megabytes]
        own = [ours.points[0][1], _seconds(outcome.seconds_to_best(best)[1]), ours.megabytes]
        return [outcome.title, *peer, *own, wins, ", ".join(losses) or "none"]

    header = ["Problem", "Best peer's error", "Its seconds", "Its MB", "dtucker's error"]
    header += ["Seconds to the peer's", "MB", "Peers beaten to their best", "Losses"]
    print_table(header, (row(outcome) for outcome in outcomes if outcome.peers))


def draw(outcomes: Sequence[Outcome], path: Path) -> None:
    """Held-out error against time, one panel a problem."""
    from matplotlib.figure import Figure

    columns = min(len(outcomes), 3)
    rows = math.ceil(len(outcomes) / columns)
    figure = Figure((max(4.2 * columns, 7), 3 * rows + 0.8), layout="constrained")
    lines = {}
    for number, outcome in enumerate(outcomes):
        ax = figure.add_subplot(rows, columns, number + 1, xscale="log", yscale="log", xlabel="seconds")
        ran = [trace for trace in outcome.traces if trace.points]
        for trace in ran:
            style = {"marker": "o" * (len(trace.points) < 8), "markersize": 4, "linewidth": 1.2 + trace.ours}
            points = zip(*sorted(trace.points), strict=True)
            (lines[trace.name],) = ax.plot(*points, color=_COLORS[trace.name], zorder=2 + trace.ours, **style)
        ax.axhline(outcome.goal, color="#8793a1", linewidth=0.7, linestyle="--")
        low, high = min(trace.best for trace in ran), max(trace.best for trace in ran)
        # Early iterates can be far off, and would flatten what matters.
        ax.set_ylim(low * (low / high) ** 0.08 / 1.005, high * min((high / low) ** 0.5, 5) * 1.02)
        if high < 10 * low:
            ax.yaxis.set_major_formatter("{x:g}")
            ax.yaxis.set_minor_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("")
        ax.set_title(outcome.title, loc="left", size="medium")
        ax.set_ylabel(f"held-out {outcome.measure}")
        ax.spines[["top", "right"]].set_visible(False)
    names = [name for name in _COLORS if name in lines]
    figure.legend([lines[name] for name in names], names, loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=100)


def _seconds(seconds: float) -> str:
    return "never" if math.isinf(seconds) else f"{seconds:.3g}"
