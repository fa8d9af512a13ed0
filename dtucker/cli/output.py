"""Printing. Results go to standard output and everything else to standard error, all as plain text."""

import json
import math
import re
import sys
from collections.abc import Iterable, Mapping
from typing import Any

import click

# A label from a file must not be able to move the cursor or retitle the terminal.
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: str) -> None:
    """Print a remark on standard error."""
    # Not click.echo: a live display swaps sys.stderr so that remarks appear above it.
    print(_printable(text, sys.stderr.encoding), file=sys.stderr, flush=True)


def say_once(*texts: str, prefix: str = "") -> None:
    """Leave out what this command has said before: a reader's warning is among its notes too."""
    context = click.get_current_context(silent=True)
    said = context.meta.setdefault("dtucker.said", set()) if context else set()
    for text in texts:
        if text not in said:
            said.add(text)
            say(prefix + text)


def show(result: Mapping[str, Any], lines: Iterable[tuple[str, object]], *, as_json: bool) -> None:
    """Print a command's result: as one JSON object, or else as aligned lines of name and value."""
    if as_json:
        click.echo(json.dumps(_jsonable(result), allow_nan=False))
        return
    rows = list(lines)
    width = max((len(name) for name, _ in rows), default=0)
    for name, value in rows:
        click.echo(_printable(f"{name:<{width}}  {value}", sys.stdout.encoding))


def show_table(name: str, table: Any, out: str, *, overwrite: bool, as_json: bool) -> None:
    """Print a DataFrame that is a command's result, in JSON under this `name`, or write it to the file `out`."""
    from dtucker.io import write_table

    if out == "-" and as_json:
        show({"rows": len(table), name: table.to_dict("records")}, [], as_json=True)
        return
    write_table(table, out, overwrite=overwrite)
    if out != "-":
        show({"rows": len(table), "out": out}, [("rows", f"{len(table):,}"), ("wrote", out)], as_json=as_json)


def times(sizes: Iterable[int]) -> str:
    """A shape or a rank, as in "12 × 28 × 24"."""
    return " × ".join(str(size) for size in sizes)


def _printable(text: str, encoding: str | None) -> str:
    text = _CONTROL_CHARACTERS.sub(lambda match: repr(match[0])[1:-1], text)
    return text.encode(encoding or "utf-8", "backslashreplace").decode(encoding or "utf-8")


def _jsonable(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)
