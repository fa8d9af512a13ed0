"""What tells the checkpoint of one fit from that of another."""

from dataclasses import replace
from typing import Any

from dtucker.completion.model.model import estimate_of
from dtucker.completion.options import Options
from dtucker.completion.search_settings import SearchSettings
from dtucker.completion.survey import Survey
from dtucker.completion.training.split import GapPattern
from dtucker.data.observations import Observations


def identity(data: Observations, options: Options, settings: SearchSettings) -> dict[str, Any]:
    """What a checkpoint depends on. A larger time budget may take up where a smaller one ended."""
    validation = options.validation
    return {
        "data": data.fingerprint,
        **vars(replace(options, time_budget=None, client=None, checkpoint=None, progress=None)),
        # Bounds act after the last stage. Release 1 had none of these four.
        "bounds": None,
        "likelihood": None if options.likelihood == "auto" else options.likelihood,
        "local": None if options.local else False,
        "series": None if options.series == "auto" else "none" if options.series is None else options.series,
        "validation": validation.fingerprint if isinstance(validation, Observations) else validation,
        "start": options.start and estimate_of(options.start).low_rank.core,
        "search": None if settings == SearchSettings() else settings,
    }


def variant(found: Survey, pattern: GapPattern, options: Options) -> str:
    """What sets this fit's stages apart from those that release 1 ran on the same data and options."""
    shaped = pattern.runs is not None or pattern.mixed or (pattern.fibres is not None and options.validation)
    changes = {"in own units": found.units, "without strays": found.fences, "on shaped gaps": shaped}
    return "".join(f", {name}" for name, change in changes.items() if change)
