"""The options that say how to read an input. A command gets those that were given as one dict, `reading`."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from dtucker.cli.options import Assignment, Command, together

_OPTIONS: dict[str, dict[str, Any]] = {
    "modes": {"metavar": "A,B,C", "help": "The columns that label the modes. Split a date as in time:day,time:hour."},
    "value": {"metavar": "COLUMN", "help": "The column of values."},
    "weight": {"metavar": "COLUMN", "help": "A column of weights."},
    "bins": {
        "type": Assignment(),
        "multiple": True,
        "metavar": "MODE=WIDTH",
        "help": "Put times in bins, as in timestamp=7D.",
    },
    "variable": {"metavar": "NAME", "help": "The variable, worksheet or archived file to read."},
    "missing": {"multiple": True, "metavar": "MARKER", "help": "A marker of a missing value, such as 0."},
    "layout": {
        "type": click.Choice(["long", "wide"]),
        "help": "One value in each row, or a column of values for each label.",
    },
    "header": {"type": click.IntRange(min=0), "metavar": "LINE", "help": "The line of the column names; 0 for none."},
    "delimiter": {"metavar": "TEXT", "help": "What separates cells, or 'tab' or 'space'."},
    "decimal": {"type": click.Choice([".", ","]), "help": "The decimal mark."},
    "dates": {"type": click.Choice(["day-first", "month-first"]), "help": "How to read dates like 03/04/2021."},
    "encoding": {"metavar": "NAME", "help": "The encoding of a text file, such as cp1252."},
    "index_base": {"type": click.IntRange(0, 1), "metavar": "0|1", "help": "The first index in a file of indices."},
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
        return together(*(click.option(flags[name], name, **_OPTIONS[name]) for name in names))(gathered)

    return decorate


reader_options = reader_options_for(*_OPTIONS)
query_options = reader_options_for(
    "modes", "variable", "header", "delimiter", "decimal", "dates", "encoding", "index_base"
)
