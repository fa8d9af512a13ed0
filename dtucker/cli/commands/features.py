"""`dtucker features`: turn the words that describe each label into a table for --features."""

from typing import Any

import click

from dtucker.cli.options import json_option, overwrite_option
from dtucker.cli.output import say, show
from dtucker.cli.reader_options import reader_options_for


@click.command(short_help="Turn text, such as genres and tags, into features for a mode.")
@click.argument("tables", metavar="TABLE...", nargs=-1, required=True)
@click.option("--out", required=True, metavar="FILE", help="Write the table here; its ending sets the format.")
@click.option("--label", metavar="COLUMN", help="Take labels from this column, by default the first table's first.")
@click.option("--text", metavar="A,B", help="Take words from these columns, by default all that hold text.")
@click.option(
    "--dimensions",
    type=click.IntRange(min=1),
    default=20,
    show_default=True,
    metavar="N",
    help="Make at most this many features.",
)
@reader_options_for("header", "delimiter", "encoding")
@overwrite_option
@json_option
def features(
    tables: tuple[str, ...],
    out: str,
    label: str | None,
    text: str | None,
    dimensions: int,
    reading: dict[str, Any],
    overwrite: bool,
    as_json: bool,
) -> None:
    """Pool each label's words from every TABLE, and reduce them to a few numbers by TF-IDF and an SVD.

    \b
    dtucker features movies.csv tags.csv --label movieId --text genres,tag --out films.csv
    dtucker complete ratings.csv --features movieId=films.csv --out model.zarr
    """
    from dtucker.data.text_features import text_columns, text_features
    from dtucker.io import ReadOptions, read_frame, write_table
    from dtucker.storage import check_file

    check_file(out, overwrite)
    frames = {table: read_frame(table, ReadOptions(**reading)) for table in tables}
    texts = text_columns(frames, label, None if text is None else text.split(","))
    for column in texts:
        say(f"Words: {column.name}, by {column.index.name}.")
    table = text_features(texts, dimensions=dimensions)
    write_table(table.reset_index(), out, overwrite=overwrite)
    left_out = len({str(name) for column in texts for name in column.index.dropna()}) - len(table)
    result = {"out": out, "labels": len(table), "left_out": left_out, "dimensions": table.shape[1]}
    lines = [
        ("labels", f"{len(table):,}" + f"; {left_out:,} more share no word with another" * bool(left_out)),
        ("features", table.shape[1]),
        ("written to", out),
    ]
    show(result, lines, as_json=as_json)
