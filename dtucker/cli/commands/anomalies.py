"""`dtucker anomalies`: the entries that a saved model expects least."""

from typing import Any

import click

import dtucker
from dtucker.cli.options import cluster_options, json_option, overwrite_option
from dtucker.cli.output import show_table
from dtucker.cli.progress import activity
from dtucker.cli.reader_options import open_for, reader_options


@click.command(short_help="List the entries that a model expects least.")
@click.argument("model_path", metavar="MODEL")
@click.argument("source", metavar="INPUT")
@click.option("-k", type=click.IntRange(min=1), default=20, metavar="N", help="List this many entries, by default 20.")
@click.option("--out", default="-", metavar="FILE", help="Write the table to this file. By default it is printed.")
@reader_options
@cluster_options
@overwrite_option
@json_option
def anomalies(
    model_path: str,
    source: str,
    k: int,
    out: str,
    reading: dict[str, Any],
    overwrite: bool,
    as_json: bool,
    **cluster: Any,
) -> None:
    """List the entries of INPUT that the model expects least, beginning with the most surprising.

    INPUT is a table, a cube or a store: the data that the model was fitted to, or new data. Each row has the
    value, what was expected, the limits of its 90% interval, and a score: the distance from the expected
    value, in standard deviations of that cell's error. Scores within 4 of zero are common by chance.
    """
    from dtucker.storage import check_file

    if out != "-":
        check_file(out, overwrite)
    model = dtucker.load(model_path)
    with dtucker.connect(**cluster) as client, activity("Scoring"):
        table = model.anomalies(open_for(model, source, reading, client), k, client=client)
    show_table("anomalies", table, out, overwrite=overwrite, as_json=as_json)
