"""The time in which each contender reaches an error, as Markdown tables and as a figure."""

import math
from collections.abc import Callable, Mapping, Sequence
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
    "TensorLy Tucker, 100 sweeps": "#8a3510",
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
    """dtucker's plain call beside the most accurate peer, and then every race that dtucker lost."""

    def beside_best(outcome: Outcome) -> list[object]:
        ours, best = outcome.traces[0], min(outcome.peers, key=lambda peer: peer.best)
        (whole, error), (their_seconds, our_seconds) = ours.points[0], outcome.seconds_to_best(best)
        errors = _lower_in_bold(best.best, error, "{:.4g}".format)
        seconds = _lower_in_bold(their_seconds, our_seconds, _seconds)
        peer, own = [errors[0], seconds[0], best.megabytes], [errors[1], seconds[1], ours.megabytes]
        return [outcome.title, best.name, *peer, *own, _seconds(whole)]

    def losses(outcome: Outcome) -> list[object]:
        races = ((peer.name, *outcome.seconds_to_best(peer)) for peer in outcome.peers)
        lost = sorted((ours / theirs, name) for name, theirs, ours in races if ours >= theirs)
        texts = (f"{name} {'(not reached)' if math.isinf(ratio) else f'{ratio:.1f}×'}" for ratio, name in lost)
        return [outcome.title, f"{len(lost)} of {len(outcome.peers)}", ", ".join(texts)]

    raced = [outcome for outcome in outcomes if outcome.peers and outcome.traces[0].points]
    header = ["Problem", "Best peer", "Its error", "Its seconds", "Its MB", "dtucker's error", "Seconds to the peer's"]
    print_table([*header, "MB", "Seconds of the plain call"], map(beside_best, raced))
    print_table(["Problem", "Races lost", "dtucker is later than"], map(losses, raced))


def print_headlines(outcomes: Mapping[str, Outcome]) -> None:
    """The ratios on the synthetic ratings and at 200³, where their contenders ran."""
    ran = {(key, trace.name): trace for key, each in outcomes.items() for trace in each.traces if trace.points}
    if (ours := ran.get(("stand_in", "dtucker"))) and (peer := ran.get(("stand_in", "cmfrec"))):
        theirs, seconds = outcomes["stand_in"].seconds_to_best(peer)
        points = ", ".join(f"{error:.4f} in {taken:.2f} s" for taken, error in sorted(ours.points))
        print(
            f"Synthetic ratings: cmfrec reaches its final error of {peer.best:.4f} in {theirs:.3g} s, and dtucker that "
            f"error in {seconds:.3g} s. The ratio is {theirs / seconds:.2f}. dtucker's points: {points}.\n"
        )
    names = ("dtucker", 'dtucker, method="cg"', "TensorLy Tucker, 100 sweeps")
    default, cg, peer = (ran.get(("planted_200", name)) for name in names)
    if default and cg and peer:
        goal = outcomes["planted_200"].goal
        print(
            f'200³: method="cg" reaches {goal:g} in {cg.seconds_to(goal):.3g} s, and the default in '
            f"{default.seconds_to(goal):.3g} s. TensorLy's 100 sweeps take {peer.seconds:.3g} s, which is "
            f"{peer.seconds / cg.seconds_to(goal):.1f} times as long as CG, and end at {peer.points[-1][1]:.2g}.\n"
        )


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


def _lower_in_bold(first: float, second: float, text: Callable[[float], str]) -> list[str]:
    return [f"**{text(each)}**" if each < max(first, second) else text(each) for each in (first, second)]
