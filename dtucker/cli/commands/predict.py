"""`dtucker predict`: a saved model's predictions for a table of queries."""

from typing import Any

import click

import dtucker
from dtucker.cli.options import FRACTION, cluster_options, json_option, overwrite_option
from dtucker.cli.output import show
from dtucker.cli.progress import activity
from dtucker.cli.reader_options import open_for, query_options
from dtucker.errors import DTuckerError


@click.command(short_help="Predict the cells that a table of queries names.")
@click.argument("model_path", metavar="MODEL")
@click.argument("queries")
@click.option(
    "--out", required=True, metavar="FILE", help="Write this .csv, .tsv, .parquet, .jsonl or .xlsx; - prints."
)
@click.option(
    "--level",
    type=FRACTION,
    metavar="FRACTION",
    help="Add the columns low and high: an interval of this level, such as 0.9. By default there is none.",
)
@query_options
@cluster_options
@overwrite_option
@json_option
def predict(
    model_path: str,
    queries: str,
    out: str,
    level: float | None,
    reading: dict[str, Any],
    overwrite: bool,
    as_json: bool,
    **cluster: Any,
) -> None:
    """Write the table QUERIES with a further column, "prediction".

    QUERIES has a column of labels for each of the model's modes, and may be larger than memory. Dates and places
    near those of the training data are interpolated or forecast. Any other label that was not seen in training is
    treated as the average of its mode, and a warning counts such rows.
    """
    from dtucker.storage import check_file

    if out != "-":
        check_file(out, overwrite)
    elif as_json:
        raise DTuckerError("The table and --json cannot share standard output. Give --out a file.")
    model = dtucker.load(model_path)
    with dtucker.connect(**cluster) as client, activity("Predicting"):
        opened = open_for(model, queries, reading, client, values=False)
        count = model.write_predictions(opened, out, level=level, overwrite=overwrite, client=client)
    if out != "-":
        show({"queries": count, "out": out}, [("queries", f"{count:,}"), ("wrote", out)], as_json=as_json)
