"""Choosing the clock on which a column of times is read."""

import warnings

from dtucker.data.clocks import LOCAL, OFFSETS
from dtucker.data.modes import Mode
from dtucker.errors import DTuckerError, DTuckerWarning
from dtucker.io.options import option


def choose_clock(column: str, own: str, asked: str | None, divided: bool) -> tuple[str | None, list[str]]:
    """Times that are `divided` into parts or bins follow their `own` clock. Others are in UTC, where none repeats."""
    if asked:
        return asked, [f"Times in {column} are {'taken to be' if own == LOCAL else 'read'} on the clock of {asked}."]
    if own == LOCAL:
        return LOCAL if divided else None, []
    if own == "UTC":
        return None, [f"Times in {column} are in UTC; {option('timezone')} names another clock."] * divided
    if not divided:
        return None, [f"Times in {column} are converted to UTC."]
    return own, [f"Times in {column} follow their own clock{'' if own == OFFSETS else f', that of {own}'}."]


def clock_of_model(column: str, own: str, asked: str | None, mode: Mode) -> str | None:
    """A model keeps the clock that it was fitted with. Only one that knows no zone can be told which it was."""
    if mode.timezone not in (LOCAL, OFFSETS):
        if asked not in (None, fitted := mode.timezone or "UTC"):
            raise DTuckerError(
                f"The model reads {mode.name!r} on the clock of {fitted}, not {asked}. Leave out {option('timezone')}."
            )
        return mode.timezone
    if own == "UTC" and not asked:
        warnings.warn(
            f"The model was fitted to local times, but those in {column} are in UTC. Unless that is the local "
            f"zone, name it with {option('timezone', 'Europe/Berlin')}.",
            DTuckerWarning,
            stacklevel=2,
        )
    return asked or mode.timezone
