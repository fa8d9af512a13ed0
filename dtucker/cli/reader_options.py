"""The options that say how to read an input. A command gets those that were given as one dict, `reading`."""

from collections.abc import Callable, Sequence
from typing import Any

import dtucker
from dtucker.cli.options import Command, flag, gathered
from dtucker.cli.output import say_once

_OPTIONS: dict[str, tuple[str | Sequence[str], str]] = {
    "modes": ("A,B,C", "Take modes from these columns or date parts, as in shop,time:hour. By default, guess them."),
    "value": ("COLUMN", "Take the values from this column, or from several as in a,b. By default they are guessed."),
    "weight": ("COLUMN", "Weigh each entry's squared error by this column. By default all weights are 1."),
    "bins": ("MODE=WIDTH", "Bin a mode's times, as in time=7D. May be repeated. By default only MovieLens is binned."),
    "variable": ("NAME", "Read these variables, as in a,b, or this sheet or archived file. By default it is guessed."),
    "missing": ("MARKER", "Treat this marker as a gap. May be repeated. By default blanks and NA are gaps."),
    "layout": (("long", "wide"), "Read a table as long (one value a row) or wide. By default it is guessed."),
    "header": ("LINE", "Take the column names from this line, or give 0 for none. By default it is guessed."),
    "delimiter": ("TEXT", "Split cells at this text, or at 'tab' or 'space'. By default it is guessed."),
    "decimal": ((".", ","), "Read numbers with this decimal mark. By default it is guessed."),
    "dates": (("day-first", "month-first"), "Read dates like 03/04/2021 in this order. By default it is guessed."),
    "encoding": ("NAME", "Decode a text file with this encoding, such as cp1252. By default it is guessed."),
    "index_base": ("0|1", "Read the modes as indices from 0 or 1. By default a coordinate file with no 0 starts at 1."),
    "timezone": ("ZONE", "Read times on this zone's clock, as in Asia/Tokyo. By default bins follow the times' own."),
    "events": ("", "Take each row for an event, which needs no value. By default only --likelihood implicit does."),
}


def reader_options_for(*names: str) -> Callable[[Command], Command]:
    """A decorator that adds the options of these names, which are those of `dtucker.read`."""
    return gathered("reading", {name: flag(name, *_OPTIONS[name]) for name in names})


reader_options = reader_options_for(*_OPTIONS)
query_options = reader_options_for(
    "modes", "variable", "header", "delimiter", "decimal", "dates", "encoding", "index_base", "timezone"
)


def open_for(model: "dtucker.Model", source: str, reading: Any, client: Any = None, *, values: bool = True) -> Any:
    """What the model's methods take in place of `source` and `reading`. It prints how the file was understood."""
    from dtucker.completion.model.model import fitted_of

    opened = fitted_of(model).open(source, reading, client, values=values)
    say_once(*opened.notes)
    return opened
