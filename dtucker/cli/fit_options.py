"""The options of a fit, which `complete` and `fill` share."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from dtucker.cli.options import flag, gathered, mode_argument
from dtucker.completion.options import Options
from dtucker.errors import DTuckerError

# The flags of least squares come last, since few users need them.
_LISTED = sorted((each for each in fields(Options) if each.metadata), key=lambda each: each.metadata["least_squares"])
FLAGS = {each.name: flag(each.name, each.metadata["takes"], each.metadata["help"]) for each in _LISTED}
fit_options = gathered("settings", FLAGS)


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
