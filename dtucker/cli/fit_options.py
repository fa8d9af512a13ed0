"""The options of a fit, which `complete` and `fill` share."""

import functools
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import click

from dtucker.cli.options import Assignment, Command, Integers, mode_argument, together
from dtucker.errors import DTuckerError

METHODS = ("auto", "bayes", "trust-region", "cg", "lbfgs", "newton", "steepest-descent")
FRACTION = click.FloatRange(0, 1, min_open=True, max_open=True)

rank_option = click.option("--rank", type=Integers(), help="One rank for all modes, or one each, as in 8,8,3.")
features_option = click.option(
    "--features",
    type=Assignment(),
    multiple=True,
    metavar="MODE=FILE",
    help="A table with a mode's labels, and numbers that describe each. May be repeated.",
)

# Each is the keyword of `dtucker.complete` with the same name.
_SETTINGS = {
    "rank": rank_option,
    "method": click.option(
        "--method", type=click.Choice(METHODS), metavar="NAME", help=f"{', '.join(METHODS)}. By default, auto."
    ),
    "seed": click.option(
        "--seed", type=click.IntRange(min=0), metavar="N", help="Of the splits and the start. By default, 0."
    ),
    "time_budget": click.option(
        "--time-budget", type=float, metavar="SECONDS", help="Stop in about this time, with the best model so far."
    ),
    "checkpoint": click.option(
        "--checkpoint", metavar="DIR", help="Keep the fit's state here. The same command then resumes it."
    ),
    "start": click.option("--start", metavar="MODEL", help="Continue the fit of this model."),
    "features": features_option,
    "graphs": click.option(
        "--graph",
        "graphs",
        type=Assignment(),
        multiple=True,
        metavar="MODE=FILE",
        help="A table of pairs of similar labels, or MODE=smooth for an ordered mode. May be repeated.",
    ),
    "validation": click.option(
        "--validation", type=FRACTION, metavar="FRACTION", help="Stop early on this share of the entries."
    ),
    "tol": click.option("--tol", type=float, help="The relative tolerance at which to stop."),
    "max_iterations": click.option("--max-iterations", type=int, metavar="N", help="Stop after this many iterations."),
    "geometry": click.option(
        "--geometry", type=click.Choice(["quotient", "embedded", "euclidean"]), help="Of a Riemannian method."
    ),
    "hessian": click.option(
        "--hessian",
        type=click.Choice(["exact", "gauss-newton", "finite-difference"]),
        help="Of trust-region and newton.",
    ),
    "retraction": click.option("--retraction", type=click.Choice(["hosvd", "polar"]), help="Of a Riemannian method."),
    "ridge": click.option("--ridge", type=float, metavar="WEIGHT", help="Of a penalty on the model's norm."),
    "nuclear": click.option("--nuclear", type=float, metavar="WEIGHT", help="Of a penalty on its nuclear norms."),
    "feature_weight": click.option(
        "--feature-weight", type=float, metavar="WEIGHT", help="Of the features. By default, it is chosen."
    ),
    "graph_weight": click.option(
        "--graph-weight", type=float, metavar="WEIGHT", help="Of the graphs. By default, it is chosen."
    ),
}


def fit_options(command: Command) -> Command:
    """Add the options, and hand the command those that were given as one dict, `settings`."""

    @functools.wraps(command)
    def gathered(**arguments: Any) -> Any:
        given = {name: arguments.pop(name) for name in _SETTINGS}
        return command(settings={name: value for name, value in given.items() if value not in (None, ())}, **arguments)

    return together(*_SETTINGS.values())(gathered)


def opened_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """The keywords for `dtucker.complete`, with the files that they name read and all of them checked."""
    from dtucker.completion.model.model import load
    from dtucker.completion.options import Options

    opened = dict(settings)
    if "features" in settings:
        opened["features"] = read_features(settings["features"])
    if "graphs" in settings:
        opened["graphs"] = {
            mode: path if path == "smooth" else _read(path) for mode, path in _by_mode(settings["graphs"], "--graph")
        }
    if "start" in settings:
        opened["start"] = load(settings["start"])
    Options(**{field.name: opened[field.name] for field in fields(Options) if field.name in opened})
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
