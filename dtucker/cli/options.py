"""Options and argument types that several commands share."""

from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any

import click

Command = Callable[..., Any]


def together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """One decorator that adds all these options, in this order."""

    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


class Integers(click.ParamType):
    """Whole numbers between commas: a tuple, or an int if there is only one."""

    name = "N[,N...]"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        try:
            numbers = tuple(int(part) for part in value.split(","))
        except ValueError:
            self.fail(f"{value!r} is not a whole number, or several between commas as in 8,8,3.", param, ctx)
        return numbers if len(numbers) > 1 else numbers[0]


class Assignment(click.ParamType):
    """NAME=VALUE, as a pair of strings."""

    name = "NAME=VALUE"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        name, _, assigned = value.partition("=")
        if not name or not assigned:
            self.fail(f"{value!r} is not of the form {(param and param.metavar) or self.name}.", param, ctx)
        return name, assigned


FRACTION = click.FloatRange(0, 1, min_open=True, max_open=True)
_TYPES = {
    "N": click.IntRange(min=0),
    "LINE": click.IntRange(min=0),
    "0|1": click.IntRange(0, 1),
    "N[,N...]": Integers(),
    "FRACTION": FRACTION,
    "auto|false": click.Choice(["auto", "false"], case_sensitive=False),
    **dict.fromkeys(["NUMBER", "WEIGHT", "SECONDS"], click.FLOAT),
}


def flag(name: str, takes: str | Sequence[str], help: str) -> Callable[[Command], Command]:
    """The flag for a keyword of the library. It `takes` one of some choices, what a metavar stands for, or nothing."""
    repeated = name in ("bins", "missing", "features", "graphs", "bounds")
    spelling = "--" + {"bins": "bin", "graphs": "graph"}.get(name, name.replace("_", "-"))
    if not takes:
        return click.option(spelling, name, is_flag=True, default=None, help=help)
    if not isinstance(takes, str):
        return click.option(spelling, name, type=click.Choice(takes), help=help)
    kind = Assignment() if takes.startswith("MODE=") else _TYPES.get(takes)
    return click.option(spelling, name, type=kind, metavar=takes, multiple=repeated, help=help)


def gathered(keyword: str, flags: Mapping[str, Callable[[Command], Command]]) -> Callable[[Command], Command]:
    """A decorator that adds the flags, and hands the command those that were given as one dict."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def gathering(**arguments: Any) -> Any:
            given = {name: item for name in flags if (item := arguments.pop(name)) not in (None, ())}
            given = {name: dict(item) if name == "bins" else item for name, item in given.items()}
            return command(**arguments, **{keyword: given})

        return together(*flags.values())(gathering)

    return decorate


def mode_argument(text: str) -> str | int:
    """A mode as the library takes it: a name, or a number from 0."""
    return int(text) if text.isdecimal() else text


json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object, not as text.")
overwrite_option = click.option(
    "--overwrite", is_flag=True, help="Replace existing outputs. By default they are an error."
)
cluster_options = together(
    click.option(
        "--workers",
        type=click.IntRange(min=0),
        callback=lambda context, parameter, count: count or None,
        metavar="N",
        help="Start this many Dask worker processes on this machine. By default, or with 0, threads do the work.",
    ),
    click.option(
        "--scheduler", metavar="ADDRESS", help="Use the Dask cluster at this address. By default threads do the work."
    ),
)
report_option = click.option(
    "--report", metavar="PAGE", help="Also write an HTML report here. By default none is written."
)
