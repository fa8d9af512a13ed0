"""The gaps of a table or a cube. They are found before any fit, so that an error comes early."""

import logging
import math
import warnings
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from dtucker import io
from dtucker.completion.likelihoods import Family, Poisson
from dtucker.completion.model.batches import Fitted
from dtucker.completion.model.extending import extended, labels_of, with_places_in
from dtucker.completion.model.filling import cubes, tiled
from dtucker.completion.model.filling.adapting import Adapted, adapted
from dtucker.completion.model.filling.agreement import Agreement
from dtucker.completion.model.filling.fill_options import FillOptions
from dtucker.completion.model.filling.filler import Filler, FillTally, count_gaps
from dtucker.completion.model.filling.known_cells import cube_cells, table_cells
from dtucker.completion.model.filling.precision import Precision
from dtucker.completion.model.filling.runs import LongRuns, run_limits
from dtucker.completion.model.filling.unsupported import Unsupported, UnsupportedCount
from dtucker.completion.model.placement import lightened, prediction_engine
from dtucker.completion.model.queries import Translation
from dtucker.completion.model.refusals import refuse_events
from dtucker.completion.neighbors.known import KnownEntries
from dtucker.completion.neighbors.lines import time_mode
from dtucker.completion.search_settings import SearchSettings
from dtucker.completion.survey import Request, survey
from dtucker.data.blocks import is_dask
from dtucker.data.modes import Mode
from dtucker.data.observations import Observations
from dtucker.engine import engine_for, get_here
from dtucker.errors import DTuckerError, DTuckerWarning
from dtucker.io.options import series_axis
from dtucker.io.readers.arrays import LAZY_CELLS
from dtucker.io.sources import Cube
from dtucker.storage import PathLike, check_file

logger = logging.getLogger(__name__)

_UNREAD = "Known cells of new labels in so large a lazy array are not used; model.fold_in learns from them."


class Filled(NamedTuple):
    result: Any
    """None if it went to a file."""
    tally: FillTally | None
    """None if the result is lazy."""
    model: Fitted
    """With any labels that were folded in."""
    notes: Sequence[str]


class Gaps:
    """The gaps of what `io.open_queries` gave, and where to write it once they are filled.

    Call `before_model` if a model has been `fitted` and else `before_fit`, and then `fill`.
    """

    def __init__(
        self, opened: Any, out: PathLike | None, options: FillOptions, overwrite: bool, client: Any, fitted: bool = True
    ) -> None:
        if isinstance(opened, Observations):
            raise DTuckerError(
                "Observations and stores hold only the known entries, so they have no gaps to fill. Give the "
                "table or array that they were read from, or ask the model to predict the cells you need."
            )
        if isinstance(opened, Cube) and options.add_rows is not None:
            raise DTuckerError("add_rows= (--add-rows) is for tables; an array has all its cells. Leave it out.")
        if out is not None:
            check_file(out, overwrite)
            io.check_output(out, opened)
        self.beside = io.plan_beside(opened, out, options.beside)
        self.source = opened
        if not isinstance(opened, Cube):
            self.source = io.plan_fill(opened, options.add_rows, engine_for(client), fitted=fitted)
            if out is not None:
                io.check_output(out, self.source)  # a workbook may have no room for the added rows
        elif not fitted:
            io.check_steps(opened)
        self.out, self.options, self.overwrite, self.client = out, options, overwrite, client
        self._modes: Sequence[Mode] = ()  # the source's own
        self._known: Observations | None = None  # the source's known cells
        self._long_runs: LongRuns | None = None
        self._agreement: Agreement | None = None  # for a source that is too large to check before it is computed
        # Before a fit, reading a cube has shown its notes already.
        self._notes = [*(self.source.notes if fitted or not isinstance(opened, Cube) else ()), *self.beside.notes]
        self._warnings: list[str] = []

    def check_any(self, data: Observations) -> None:
        """Refuse a cube that has no gaps, before a fit to its entries, `data`."""
        if isinstance(self.source, Cube) and len(data) == math.prod(data.shape):
            raise DTuckerError(
                "The array has no gaps to fill. If a number such as 0 marks them, give missing=0 (--missing 0)."
            )

    def before_fit(self, data: Observations) -> Observations:
        """Prepare for a fit to the source's known cells, `data`, and return them with any added steps of time."""
        if not isinstance(self.source, Cube):
            data = self._known = data.reindex(self.source.modes, client=self.client)
        self._modes, time = data.modes, time_mode(data.modes)
        if time is None and not isinstance(self.options.max_gap, Mapping | None):
            time = survey(data, Request(), SearchSettings(), self.client).time
        self._find_runs(data, time)
        return data

    def before_model(self, model: Fitted) -> Fitted:
        """Prepare for a model that may have been fitted to other data, and return it adapted to this source."""
        refuse_events(model, "values to fill gaps with")
        source, data, unread = self.source, None, False
        if not isinstance(source, Cube):
            self._modes, data = table_cells(source, self.client)
            self._known = data
        else:
            self._modes = source.axes()
            _check_lengths(self._modes, model.modes)
            unread = self._stays_lazy() and source.array.size > LAZY_CELLS and self.options.max_gap is None
            data = None if unread else cube_cells(source, self.client)
        time, axes = model.estimate.time, Translation.between(self._modes, model.modes).axes
        time = time_mode(model.modes) if time is None else time
        # An axis without a name or labels of its own goes by the model's.
        names = {axis: mode.name for mode, axis in zip(model.modes, axes, strict=True)}
        labels = {axis: mode.labels for mode, axis in zip(model.modes, axes, strict=True) if isinstance(source, Cube)}
        described = [
            replace(mode, name=names[axis], labels=labels.get(axis)) if mode.labels is None else mode
            for axis, mode in enumerate(self._modes)
        ]
        self._find_runs(data, None if time is None else axes[time], described)
        model = extended(model, {}, with_places_in(source, model.modes, model.estimate.axes, self.client))
        model, notes, self._warnings[:] = Adapted(model) if data is None else adapted(model, data, self.client)
        self._notes += notes
        learned, model = model.modes, extended(model, labels_of(self._modes, model.modes))
        if unread:
            self._agreement = Agreement.of(model)
            if learned != model.modes:
                self._warnings.append(f"The gaps of labels that the model lacks come from those around them. {_UNREAD}")
        return model

    def fill(self, model: Fitted) -> Filled:
        # A fit with start= keeps the earlier model's positions, which need not be those of the source's labels.
        translation = Translation.between(self._modes, model.modes)
        estimate, unsupported = (
            lightened(model.estimate, self.options.level),
            Unsupported.of(model.estimate, model.modes),
        )
        filler = Filler(
            estimate, translation, unsupported, self._long_runs, self.options, self._precision(model, translation)
        )
        if isinstance(self.source, Cube):
            result, tally = self._cube(self.source, filler)
            count = tally.unsupported if tally else unsupported.count_in_cube(translation)
            among = f"{self.source.array.size:,} cells"
        else:
            result, tally, count, gaps = self._table(filler)
            among = f"{gaps:,} gaps"
        messages, notes = list(self._warnings), list(self._notes)
        if count.total:
            places = unsupported.places(count, model.modes, self._modes, translation, among)
            if self.options.unsupported == "blank" or (tally and not tally.guessed):
                notes.append(f"{places} They were left blank.")
            else:
                messages.append(f"{places} {self._advice(count, tally)}")
        if tally and tally.in_long_runs and self._long_runs:
            limits = " or ".join(limit.described for limit in self._long_runs.limits)
            notes.append(f"{tally.in_long_runs:,} gaps were left blank, in runs longer than {limits}.")
        value_name = model.summary["value_name"]
        if tally and (outside := tally.supported_fills.warning(estimate.series, model.modes, value_name)):
            messages.append(outside)
        for note in notes:
            logger.info("%s", note)
        for message in messages:
            warnings.warn(message, DTuckerWarning, stacklevel=3)
        return Filled(result, tally, model, notes)

    def _precision(self, model: Fitted, translation: Translation) -> Precision | None:
        """For a table of labels. Arrays, sparse or not, are numbers to compute with, as are a named family's rates."""
        if self._known is None or self.source.sheet.indexing:
            return None
        if isinstance(family := model.estimate.likelihood, Family) and not model.chose_family:
            return None
        if isinstance(family, Poisson) and model.summary["mean"] < 1:
            warnings.warn(
                "Fills are whole numbers like the values, so most are 0 and their sum is too low. "
                f"For the expected counts, give likelihood={family.name!r} (--likelihood {family.name}).",
                DTuckerWarning,
                stacklevel=4,
            )
        mode, series = series_axis([mode.name for mode in self._modes]), model.estimate.series
        if mode is None and series and series.mode is not None:
            mode = translation.axes[series.mode]
        return Precision.of(self._known, mode, self.client)

    def _advice(self, count: UnsupportedCount, tally: FillTally | None) -> str:
        filled = (
            f"{tally.guessed:,} of them were filled" if tally and tally.guessed < count.total else "they are filled"
        )
        return (
            f"The data says nothing of these cells, so {filled} with guesses; "
            f'unsupported="blank" (--unsupported blank) leaves them blank.'
            f"{' ' + _UNREAD if self._agreement and count.by_label else ''}"
        )

    def _find_runs(self, data: Observations | None, time: int | None, modes: Sequence[Mode] = ()) -> None:
        if self.options.max_gap is not None:
            is_table = not isinstance(self.source, Cube)
            limits = run_limits(self.options.max_gap, modes or self._modes, time, sorted_text=is_table)
            self._long_runs = LongRuns(limits, None if data is None else KnownEntries.of(data))

    def _source_entries(self) -> KnownEntries | None:
        return self._long_runs.known if self._long_runs else None

    def _stays_lazy(self) -> bool:
        source = self.source
        return self.out is None and is_dask(source.array if isinstance(source, Cube) else source.sheet.origin)

    def _table(self, filler: Filler) -> tuple[Any, FillTally | None, UnsupportedCount, int]:
        assert not isinstance(self.source, Cube)
        engine = prediction_engine(filler.estimate, self.source, self.client, self._source_entries())
        written = io.fill_table(
            self.source,
            filler,
            self.out,
            overwrite=self.overwrite,
            engine=engine,
            modes=self._modes,
            beside=self.beside,
        )
        tally = written.unseen
        if not self._stays_lazy():
            return written.result, tally, tally.unsupported, tally.gaps
        counter = partial(count_gaps, filler.translation, filler.unsupported)
        gaps, counts = zip(*io.map_gaps(self.source, self._modes, counter, engine_for(self.client)), strict=True)
        return written.result, None, reduce(UnsupportedCount.plus, counts), sum(gaps)

    def _cube(self, cube: Cube, filler: Filler) -> tuple[Any, FillTally | None]:
        if not is_dask(cube.array):
            engine = prediction_engine(filler.estimate, None, self.client, self._source_entries())
            return self._delivered(cube, filler, *cubes.filled_here(cube.array, filler, engine))
        if self.out is None or not (blocks := tiled.tile_blocks(cube.array.shape, filler)):
            with nullcontext() if self.client is None else self.client.as_current():
                return self._delivered(cube, filler, cubes.filled_lazily(cube.array, filler, self._agreement), None)
        import dask

        engine = prediction_engine(filler.estimate, cube, self.client, self._source_entries())
        with (
            tiled.staged(cube.array, blocks, partial(cubes.filled_block, filler), engine) as (layers, tally),
            dask.config.set(scheduler=get_here),
        ):
            return self._delivered(cube, filler, layers, tally)

    def _delivered(
        self, cube: Cube, filler: Filler, layers: Sequence[Any], tally: FillTally | None
    ) -> tuple[Any, FillTally | None]:
        filled, *limits = layers
        beside = dict(zip(("low", "high"), limits, strict=False))
        if self.options.flag:
            beside = {"filled": np.isnan(cube.array) & ~np.isnan(filled), **beside}
        more = self.beside.arrays(beside, self.options.level)
        if self.out is None:
            return io.cube_like(cube, filled, more), tally
        io.write_cube(cube, filled, self.out, overwrite=self.overwrite, beside=more)
        return None, tally or cubes.tally_of_chunks(
            cube.array, replace(filler, options=replace(self.options, level=None))
        )


def _check_lengths(axes: Sequence[Mode], modes: Sequence[Mode]) -> None:
    """Refuse an unlabeled axis of the wrong length: the array is probably transposed, or the wrong one."""
    for mode, axis in zip(modes, Translation.between(axes, modes).axes, strict=True):
        if axes[axis].labels is None and axes[axis].size != mode.size:
            raise DTuckerError(
                f"Axis {axis} of the array has length {axes[axis].size:,}, but the model's {mode.name!r} has "
                f"{mode.size:,}. Give an array of the model's shape, or one with coordinates; to add "
                "positions, fold them in first."
            )
