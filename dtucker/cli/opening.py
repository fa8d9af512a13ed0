"""Open a file for a saved model, and print how it was understood."""

from typing import Any

from dtucker.cli.output import say_once
from dtucker.completion.model.model import Model, fitted_of


def open_for(model: Model, source: str, reading: dict[str, Any], client: Any = None, *, values: bool = True) -> Any:
    """What the model's methods take in place of `source` and `reading`."""
    opened = fitted_of(model).open(source, reading, client, values=values)
    say_once(*opened.notes)
    return opened
