"""The reader's options, checked once."""

import codecs
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from pandas.api.types import is_list_like

from dtucker.data.clocks import is_zone
from dtucker.data.modes import default_modes
from dtucker.errors import DTuckerError
from dtucker.tensor.ranks import MAX_ORDER

# The options that apply to each kind of input. Any other is refused, not ignored.
SEVERAL_VALUES = "several values"
COLUMN_OPTIONS = (
    *("modes", "value", SEVERAL_VALUES, "weight", "bins", "missing", "layout", "decimal", "dates", "index_base"),
    *("timezone", "events"),
)
ARRAY_OPTIONS = ("modes", "value", "missing")
TEXT_OPTIONS = ("delimiter", "encoding", "header")

VARIABLE_MODE = "variable"  # the mode whose labels are the names of several columns or variables of values
HEADINGS_MODE = "column"  # the same, in a table whose rows have one column of labels

_CHOICES = {
    "layout": ("long", "wide"),
    "decimal": (".", ","),
    "dates": ("day-first", "month-first"),
    "index_base": (0, 1),
}
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


def series_axis(modes: Sequence[str]) -> int | None:
    """The mode whose labels were the names of columns or variables, each of which may have its own unit."""
    return next((number for number, name in enumerate(modes) if name in (VARIABLE_MODE, HEADINGS_MODE)), None)


def option(name: str, example: object = None) -> str:
    """An option as a message names it: in Python and on the command line."""
    flag = "--bin" if name == "bins" else "--" + name.replace("_", "-")
    if example is None:
        return f"{name}= ({flag})"
    return f"{name}={example!r} ({flag} {example})"


@dataclass
class ReadOptions:
    """How to read an input. None leaves the choice to the reader; `dtucker.read` describes each option."""

    modes: Any = None
    value: Any = None  # a name, or a tuple of several
    weight: str | None = None
    bins: Mapping[str, Any] | None = None
    variable: Any = None  # a name; several become `value`
    missing: Any = None
    layout: str | None = None
    header: int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    dates: str | None = None
    encoding: str | None = None
    index_base: int | None = None
    timezone: Any = None
    events: bool | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise DTuckerError(f"{option(name)} is {choices[0]!r} or {choices[1]!r}, not {getattr(self, name)!r}.")
        if self.events not in (None, False, True):
            raise DTuckerError(f"{option('events')} is True or False, not {self.events!r}.")
        self.events = self.events or None
        if self.modes is not None:
            names = self.modes if is_list_like(self.modes) else str(self.modes).split(",")
            self.modes = tuple(str(name).strip() for name in names)
        self.value, self.variable = _names("value", self.value), _names("variable", self.variable)
        if isinstance(self.variable, tuple):
            if self.value is not None:
                raise DTuckerError(f"{option('variable')} names several values already. Leave out {option('value')}.")
            self.value, self.variable = self.variable, None
        self.weight = None if self.weight is None else str(self.weight)
        if self.missing is not None:
            self.missing = tuple(self.missing) if is_list_like(self.missing) else (self.missing,)
        if self.bins is not None and not isinstance(self.bins, Mapping):
            raise DTuckerError(f"bins= maps a mode to a width, as in {{'time': '7D'}}; got {self.bins!r}.")
        if self.header is not None and (type(self.header) is not int or self.header < 0):
            raise DTuckerError(f"{option('header')} is the line of the column names, from 1, or 0 for none.")
        if self.delimiter is not None:
            self.delimiter = _DELIMITER_NAMES.get(self.delimiter, self.delimiter)
            if not self.delimiter or not self.delimiter.isascii() or set(self.delimiter) & set('"\r\n'):
                raise DTuckerError(f"{option('delimiter')} cannot be {self.delimiter!r}.")
        if self.timezone is not None:
            if not is_zone(str(self.timezone)):
                example = option("timezone", "Asia/Tokyo")
                raise DTuckerError(f"The time zone {str(self.timezone)!r} is unknown. An example is {example}.")
            self.timezone = str(self.timezone)
        if self.encoding is not None:
            try:
                self.encoding = codecs.lookup(self.encoding).name
            except LookupError:
                raise DTuckerError(
                    f"The encoding {self.encoding!r} is unknown. An example is {option('encoding', 'cp1252')}."
                ) from None

    @classmethod
    def of(cls, given: Mapping[str, Any] | None) -> "ReadOptions":
        """The options in a function's `**reading`."""
        known = [field.name for field in fields(cls)]
        if unknown := [name for name in given or () if name not in known]:
            raise DTuckerError(f"There is no option {unknown[0]!r}. The reader's options are {', '.join(known)}.")
        return cls(**given or {})

    def expected_columns(self, modes: Sequence[str]) -> list[str]:
        """The names that a header should have: those of the modes, without any part of a date."""
        names = [name.rpartition(":")[0] or name for name in self.modes or modes]
        # Columns that are given by number would find themselves in a row of data.
        return [] if all(name.isdecimal() and int(name) <= MAX_ORDER for name in names) else names

    def axis_names(self, order: int, source: str) -> tuple[str, ...]:
        """Names for the modes of an array or a list of coordinates, which has none of its own."""
        names = self.modes or default_modes(order)
        if len(names) != order or len(set(names)) < order:
            raise DTuckerError(f"{source} has {order} modes; {option('modes')} gives each its own name.")
        return names

    def allow(self, *names: str, source: str) -> None:
        """Refuse every option that was given and is not among `names`."""
        for field in fields(self):
            if field.name not in names and getattr(self, field.name) not in (None, (), {}):
                raise DTuckerError(f"{option(field.name)} does not apply to {source}. Leave it out.")
        if isinstance(self.value, tuple) and SEVERAL_VALUES not in names:
            raise DTuckerError(f"Several values cannot be read from {source}. Give {option('value')} one name.")


def _names(keyword: str, given: Any) -> str | tuple[str, ...] | None:
    if not is_list_like(given):
        return None if given is None else str(given)
    names = tuple(map(str, given))
    if not names or len(set(names)) < len(names):
        raise DTuckerError(f"{option(keyword)} needs at least one name, and each only once; got {list(names)!r}.")
    return names if len(names) > 1 else names[0]


def listed_names(given: str | tuple[str, ...], exists: Callable[[str], Any]) -> tuple[str, ...]:
    """The names in `value` or `variable`. Commas separate them, unless they are part of a name that `exists`."""
    if isinstance(given, tuple):
        return given
    names = tuple(dict.fromkeys(name.strip() for name in given.split(",")))
    return names if not exists(given) and any(map(exists, names)) else (given,)
