"""The options that limit which labels a list may hold."""

from collections.abc import Sequence
from typing import Any

import click

import dtucker
from dtucker.cli.options import mode_argument, together
from dtucker.errors import DTuckerError

among_options = together(
    click.option(
        "--among",
        multiple=True,
        metavar="A,B,C",
        help="Choose only among these labels. May be repeated. By default all.",
    ),
    click.option("--among-file", metavar="FILE", help="Choose only among the labels in this table, by default all."),
)


def labels_among(model: "dtucker.Model", name: str, among: Sequence[str], path: str | None) -> list[Any] | None:
    """Commas separate labels, unless they are part of one. A table has them under the mode's name, or alone."""
    from dtucker.data.modes import mode_number
    from dtucker.io import read_frame

    mode = model.modes[mode_number(model.modes, mode_argument(name))]
    labels = [label for text in among for label in ([text] if mode.positions([text])[0] >= 0 else text.split(","))]
    if path is None:
        return labels or None
    table = read_frame(path)
    if named := [column for column in table if str(column).casefold() == mode.name.casefold()]:
        return [*labels, *table[named[0]]]
    if table.shape[1] > 1:
        raise DTuckerError(
            f"{path} has no column {mode.name!r}. Its columns are {', '.join(map(str, table.columns))}. Rename one."
        )
    # In a bare list of labels, the first may have been taken for a heading.
    first = [heading for heading in table if mode.positions([heading])[0] >= 0]
    return [*labels, *first, *table.iloc[:, 0]]
