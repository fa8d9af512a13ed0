"""The options of a fit, which `complete` and `fill` share."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import Field, fields
from typing import Any

import click

from dtucker.cli.options import Assignment, Command, Integers, mode_argument, together
from dtucker.completion.options import METHODS, Options
from dtucker.errors import DTuckerError

FRACTION = click.FloatRange(0, 1, min_open=True, max_open=True)

# How to parse each flag that has no choices and is not a weight.
_SYNTAX: dict[str, dict[str, Any]] = {
    "rank": {"type": Integers()},
    "method": {"type": click.Choice(METHODS), "metavar": "NAME"},
    "features": {"type": Assignment(), "multiple": True, "metavar": "MODE=FILE"},
    "graphs": {"type": Assignment(), "multiple": True, "metavar": "MODE=FILE"},
    "validation": {"type": FRACTION, "metavar": "FRACTION"},
    "seed": {"type": click.IntRange(min=0), "metavar": "N"},
    "tol": {"type": float},
    "max_iterations": {"type": int, "metavar": "N"},
    "time_budget": {"type": float, "metavar": "SECONDS"},
    "checkpoint": {"metavar": "DIR"},
    "start": {"metavar": "MODEL"},
}


def _flag(option: Field[Any]) -> Callable[[Command], Command]:
    name, choices = option.name, option.metadata["choices"]
    syntax = _SYNTAX.get(name, {"type": click.Choice(choices)} if choices else {"type": float, "metavar": "WEIGHT"})
    flag = "--graph" if name == "graphs" else f"--{name.replace('_', '-')}"
    return click.option(flag, name, help=option.metadata["help"], **syntax)


# The flags of least squares come last, since few users need them.
_LISTED = sorted((each for each in fields(Options) if each.metadata), key=lambda each: each.metadata["least_squares"])
FLAGS = {option.name: _flag(option) for option in _LISTED}


def fit_options(command: Command) -> Command:
    """Add the options, and hand the command those that were given as one dict, `settings`."""

    @functools.wraps(command)
    def gathered(**arguments: Any) -> Any:
        given = {name: arguments.pop(name) for name in FLAGS}
        return command(settings={name: value for name, value in given.items() if value not in (None, ())}, **arguments)

    return together(*FLAGS.values())(gathered)


def opened_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """The keywords for `dtucker.complete`, with the files that they name read and all of them checked."""
    from dtucker.completion.model.model import load

    opened = dict(settings)
    if "features" in settings:
        opened["features"] = read_features(settings["features"])
    if "graphs" in settings:
        opened["graphs"] = {
            mode: path if path == "smooth" else _read(path) for mode, path in _by_mode(settings["graphs"], "--graph")
        }
    if "start" in settings:
        opened["start"] = load(settings["start"])
    Options(**opened)
    return opened


def read_features(assignments: Sequence[tuple[str, str]]) -> dict[str | int, Any]:
    """Tables by mode, indexed by the column with the mode's name, or else by their first."""
    tables = {}
    for mode, path in _by_mode(assignments, "--features"):
        table = _read(path)
        named = [column for column in table if column.casefold() == str(mode).casefold()]
        tables[mode] = table.set_index([*named, *table][0])
    return tables


def _by_mode(assignments: Sequence[tuple[str, str]], flag: str) -> list[tuple[str | int, str]]:
    names = [name for name, _ in assignments]
    if len(set(names)) < len(names):
        raise DTuckerError(f"{flag} names a mode twice. Give each mode one file.")
    return [(mode_argument(name), path) for name, path in assignments]


def _read(path: str) -> Any:
    from dtucker.io import read_frame

    return read_frame(path)
