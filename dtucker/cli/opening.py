"""Open a file in the terms of a saved model, and say how it was understood."""

from typing import Any

from dtucker.cli.output import say_once
from dtucker.completion.model.batches import open_entries
from dtucker.completion.model.model import Model


def open_for(model: Model, source: str, reading: dict[str, Any], client: Any = None, *, values: bool = True) -> Any:
    """What the model's methods take in place of `source` and `reading`."""
    opened = open_entries(source, model.modes, model.summary["value_name"] if values else None, reading, client)
    say_once(*opened.notes)
    return opened
