"""`dtucker fold-in`: add new labels to a saved model, without a refit."""

from collections.abc import Sequence
from typing import Any

import click

import dtucker
from dtucker.cli.fit_options import FLAGS, read_features
from dtucker.cli.options import json_option, mode_argument, overwrite_option
from dtucker.cli.output import show, times
from dtucker.cli.reader_options import open_for, reader_options
from dtucker.errors import DTuckerError


@click.command("fold-in", short_help="Add new users, days or other labels to a model, without a refit.")
@click.argument("model_path", metavar="MODEL")
@click.argument("source", metavar="[INPUT]", required=False)
@click.option("--out", required=True, metavar="MODEL", help="Save the larger model here.")
@click.option("--mode", metavar="MODE", help="Add labels to this mode alone. By default any mode may gain them.")
@FLAGS["features"]
@reader_options
@overwrite_option
@json_option
def fold_in(
    model_path: str,
    source: str | None,
    out: str,
    mode: str | None,
    features: Sequence[tuple[str, str]],
    reading: dict[str, Any],
    overwrite: bool,
    as_json: bool,
) -> None:
    """Learn the new labels of INPUT from their few entries, from --features, or from both.

    Predictions for the labels that the model already knows do not change.
    """
    from dtucker.completion.model.store import KIND
    from dtucker.storage import check_writable

    if reading and source is None:
        raise DTuckerError("The reader's options are for INPUT. Give that, or leave them out.")
    check_writable(out, overwrite, KIND)
    model = dtucker.load(model_path)
    entries = None if source is None else open_for(model, source, reading)
    larger = model.fold_in(entries, mode=mode and mode_argument(mode), features=read_features(features))
    larger.save(out, overwrite=overwrite)
    notes = larger.summary["notes"][len(model.summary["notes"]) :]
    added = {new.name: new.size - old.size for old, new in zip(model.modes, larger.modes, strict=True)}
    lines = [*(("done", note) for note in notes), ("shape", times(larger.shape)), ("wrote", out)]
    show({"shape": larger.shape, "added": added, "out": out}, lines, as_json=as_json)
