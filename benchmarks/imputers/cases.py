"""What a peer's user knows about each problem, and the settings that such a user would try. dtucker is told none."""

from collections.abc import Callable
from dataclasses import dataclass

from benchmarks import gap_problems
from benchmarks.gap_problems import GapProblem
from benchmarks.imputers.tables import Table
from dtucker.tensor.products import Array

Modes = tuple[int, ...]

_MEASURES = ("RMSE", "MAE", "Relative MAE")  # in the order of GapProblem.errors


@dataclass(frozen=True)
class Case:
    """Tuning starts from the first of each tuple of alternatives."""

    load: Callable[[], GapProblem]
    ordered: Modes
    scalings: tuple[Modes, ...]
    """The modes by whose slices values are centred and scaled."""
    regressions: tuple[Table, ...]
    """The tables that IterativeImputer may see."""
    matrices: tuple[Table, ...]
    """Those that DINEOF may see. It needs at least eight columns, and its cost grows with their square."""
    features: Modes = ()
    """The modes that SAITS sees at each step of a window."""
    windows: tuple[int, ...] = ()
    without_saits: str = ""
    """Why SAITS is left out, if it is."""
    measure: str = "RMSE"

    def error(self, problem: GapProblem, fills: Array) -> float:
        return problem.errors(fills)[_MEASURES.index(self.measure)]


def _panel(load: Callable[[], GapProblem], windows: tuple[int, ...], measure: str = "RMSE") -> Case:
    """Entity × time × series."""
    by_time, by_series = Table((1,)), Table((2,), (1, 2))
    tables = (by_series, by_time, Table((2,))), (by_time, by_series)
    return Case(load, (1,), ((0, 2), (2,)), *tables, (2,), windows, measure=measure)


_ALL = (
    Case(
        gap_problems.aqi36,
        ordered=(0,),
        scalings=((1,),),
        regressions=(Table((1,)), Table((1,), (1,))),
        matrices=(Table((1,)), Table((1,), (1,))),
        features=(1,),
        windows=(24, 48),
        measure="MAE",
    ),
    Case(
        gap_problems.etth1,
        ordered=(0,),
        scalings=((1,),),
        regressions=(Table((1,), (1,)), Table((1,)), Table((1,), (1, 2, 24))),
        matrices=(Table((1,), (1,)), Table((1,), (1, 2, 24))),
        features=(1,),
        windows=(24, 48),
    ),
    Case(
        gap_problems.ngsim,
        ordered=(0, 1),
        scalings=((),),
        regressions=(Table((0,)), Table((), (1, 2, 3, 4, 6, 8))),
        matrices=(Table((0,)), Table((1,))),
        features=(0,),
        windows=(12, 24),
    ),
    _panel(gap_problems.gapminder, (24, 57)),
    _panel(gap_problems.housing, (24, 48)),
    Case(
        gap_problems.weather,
        ordered=(1,),
        scalings=((0, 2),),
        regressions=(Table((0, 2)), Table((0, 2), (1,))),
        matrices=(Table((0, 2)), Table((0, 2), (1,))),
        features=(0, 2),
        windows=(24, 48),
    ),
    _panel(gap_problems.world_bank, (24, 57), "Relative MAE"),
    Case(
        gap_problems.era5,
        ordered=(0, 1, 2),
        scalings=((1, 2), ()),
        regressions=(Table((0,)),),
        matrices=(Table((0,)),),
        without_saits="with 1617 pixels as features, its training takes far longer than three minutes",
    ),
    Case(
        gap_problems.hangzhou,
        ordered=(2,),
        scalings=((0,), (0, 2)),
        regressions=(Table((0,)), Table((1,), (1,))),
        matrices=(Table((2,)), Table((1,))),
        features=(0,),
        windows=(24, 48),
    ),
    Case(
        gap_problems.indian_pines,
        ordered=(0, 1, 2),
        scalings=((2,),),
        regressions=(Table((2,)),),
        matrices=(Table((2,)),),
        without_saits="it is one image with no time, and has more than ten times the cells of any other problem",
    ),
)
CASES = {case.load.__name__: case for case in _ALL}
