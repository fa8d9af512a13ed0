"""The options that say how to read an input. A command gets those that were given as one dict, `reading`."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from dtucker.cli.options import Assignment, Command, together

_HELP = {
    "modes": "Label the modes by these columns; time:day,time:hour splits a date. By default they are guessed.",
    "value": "Take the values from this column. By default it is guessed.",
    "weight": "Weigh each entry's squared error by this column. By default all weights are 1.",
    "bins": "Put a mode's times in bins, as in timestamp=7D. May be repeated. By default only MovieLens is binned.",
    "variable": "Read this variable, worksheet or archived file. By default the only one, or the fullest sheet.",
    "missing": "Treat this marker, such as 0, as a gap. May be repeated. By default blanks, NA and the like are gaps.",
    "layout": "Read one value a row (long), or a column of values for each label (wide). By default it is guessed.",
    "header": "Take the column names from this line, or give 0 for none. By default it is guessed.",
    "delimiter": "Split cells at this text, or at 'tab' or 'space'. By default it is guessed.",
    "decimal": "Read numbers with this decimal mark. By default it is guessed.",
    "dates": "Read dates like 03/04/2021 in this order. By default it is guessed, and ambiguous dates are an error.",
    "encoding": "Decode a text file with this encoding, such as cp1252. By default it is guessed.",
    "index_base": "Read the modes as indices from 0 or 1. By default a coordinate file without a 0 counts from 1.",
}
_OPTIONS: dict[str, dict[str, Any]] = {
    "modes": {"metavar": "A,B,C"},
    "value": {"metavar": "COLUMN"},
    "weight": {"metavar": "COLUMN"},
    "bins": {"type": Assignment(), "multiple": True, "metavar": "MODE=WIDTH"},
    "variable": {"metavar": "NAME"},
    "missing": {"multiple": True, "metavar": "MARKER"},
    "layout": {"type": click.Choice(["long", "wide"])},
    "header": {"type": click.IntRange(min=0), "metavar": "LINE"},
    "delimiter": {"metavar": "TEXT"},
    "decimal": {"type": click.Choice([".", ","])},
    "dates": {"type": click.Choice(["day-first", "month-first"])},
    "encoding": {"metavar": "NAME"},
    "index_base": {"type": click.IntRange(0, 1), "metavar": "0|1"},
}


def reader_options_for(*names: str) -> Callable[[Command], Command]:
    """A decorator that adds the options of these names, which are those of `dtucker.read`."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def gathered(*arguments: Any, **given: Any) -> Any:
            reading = {name: item for name in names if (item := given.pop(name)) not in (None, ())}
            if "bins" in reading:
                reading["bins"] = dict(reading["bins"])
            return command(*arguments, reading=reading, **given)

        flags = {name: "--bin" if name == "bins" else "--" + name.replace("_", "-") for name in names}
        options = (click.option(flags[name], name, help=_HELP[name], **_OPTIONS[name]) for name in names)
        return together(*options)(gathered)

    return decorate


reader_options = reader_options_for(*_OPTIONS)
query_options = reader_options_for(
    "modes", "variable", "header", "delimiter", "decimal", "dates", "encoding", "index_base"
)
