"""`dtucker top`: the labels of one mode with the highest predictions."""

from collections.abc import Sequence
from typing import Any

import click

import dtucker
from dtucker.cli.among import among_options, labels_among
from dtucker.cli.options import Assignment, cluster_options, json_option, mode_argument, overwrite_option
from dtucker.cli.output import show_table
from dtucker.cli.reader_options import open_for, reader_options
from dtucker.errors import DTuckerError


@click.command(short_help="List the labels of one mode with the highest predictions.")
@click.argument("model_path", metavar="MODEL")
@click.argument("mode")
@click.option(
    "--for",
    "labels",
    type=Assignment(),
    multiple=True,
    metavar="MODE=LABEL",
    help="Make a list for this label of another mode. May be repeated. By default other modes are averaged over.",
)
@click.option("--each", multiple=True, metavar="MODE", help="Make a list for each label of this mode, by default none.")
@click.option("--queries", metavar="FILE", help="Make a list for each row of this table, by default none.")
@click.option("-k", type=click.IntRange(min=1), default=10, metavar="N", help="List this many labels, by default 10.")
@click.option("--exclude", metavar="INPUT", help="Omit these entries, by default none. The reader's options apply.")
@among_options
@click.option("--out", default="-", metavar="FILE", help="Write the table to this file. By default it is printed.")
@reader_options
@cluster_options
@overwrite_option
@json_option
def top(
    model_path: str,
    mode: str,
    labels: Sequence[tuple[str, str]],
    each: Sequence[str],
    queries: str | None,
    k: int,
    exclude: str | None,
    among: Sequence[str],
    among_file: str | None,
    out: str,
    reading: dict[str, Any],
    overwrite: bool,
    as_json: bool,
    **cluster: Any,
) -> None:
    """List the labels of MODE with the highest predictions, such as the best films for a user.

    Other modes that are given no label are averaged over.

    \b
        dtucker top model.zarr movieId --for userId=7 --exclude ratings.csv
    """
    from dtucker.storage import check_file

    if queries and (labels or each):
        raise DTuckerError("Give either --queries, or --for and --each, not both.")
    if reading and not exclude:
        raise DTuckerError("The reader's options are for --exclude. Give that, or leave them out.")
    if out != "-":
        check_file(out, overwrite)
    model = dtucker.load(model_path)
    asked = queries or _combinations(model, labels, each)
    with dtucker.connect(**cluster) as client:
        known = open_for(model, exclude, reading, client) if exclude else None
        chosen = labels_among(model, mode, among, among_file)
        table = model.top(mode_argument(mode), asked, k, exclude=known, among=chosen, client=client)
    show_table("top", table, out, overwrite=overwrite, as_json=as_json)


def _combinations(model: Any, labels: Sequence[tuple[str, str]], each: Sequence[str]) -> dict[int, Any] | None:
    """Every combination of the labels that were given for each mode."""
    import numpy as np
    import pandas as pd

    from dtucker.data.modes import mode_number

    given: dict[int, Any] = {}
    for name, label in labels:
        given.setdefault(mode_number(model.modes, mode_argument(name)), []).append(label)
    for name in each:
        if (number := mode_number(model.modes, mode_argument(name))) in given:
            raise DTuckerError(f"--each {name} names a mode that has been given already. Leave one out.")
        given[number] = model.modes[number].labels_at(np.arange(model.shape[number]))
    if not given:
        return None
    combinations = pd.MultiIndex.from_product(list(given.values()))
    return {number: combinations.get_level_values(level) for level, number in enumerate(given)}
