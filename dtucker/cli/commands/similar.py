"""`dtucker similar`: the labels of a mode that the model finds most alike."""

from collections.abc import Sequence

import click

import dtucker
from dtucker.cli.among import among_options, labels_among
from dtucker.cli.options import json_option, mode_argument, overwrite_option
from dtucker.cli.output import show_table


@click.command(short_help="List the labels of one mode that are most like a given one.")
@click.argument("model_path", metavar="MODEL")
@click.argument("mode")
@click.argument("labels", metavar="LABEL...", nargs=-1, required=True)
@click.option("-k", type=click.IntRange(min=1), default=10, metavar="N", help="List this many labels, by default 10.")
@among_options
@click.option("--out", default="-", metavar="FILE", help="Write the table to this file. By default it is printed.")
@overwrite_option
@json_option
def similar(
    model_path: str,
    mode: str,
    labels: Sequence[str],
    k: int,
    among: Sequence[str],
    among_file: str | None,
    out: str,
    overwrite: bool,
    as_json: bool,
) -> None:
    """List the labels of MODE whose predictions are most like those of each LABEL, such as films like a given one.

    \b
        dtucker similar model.zarr movieId 1
    """
    from dtucker.storage import check_file

    if out != "-":
        check_file(out, overwrite)
    model = dtucker.load(model_path)
    table = model.similar(mode_argument(mode), labels, k, among=labels_among(model, mode, among, among_file))
    show_table("similar", table, out, overwrite=overwrite, as_json=as_json)
