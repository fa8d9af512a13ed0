"""`dtucker report`: a saved model as one HTML page."""

import os
from typing import Any

import click

import dtucker
from dtucker.cli.options import cluster_options, json_option, overwrite_option
from dtucker.cli.output import say, show
from dtucker.cli.reader_options import reader_options
from dtucker.errors import DTuckerError


@click.command(short_help="Write a model's report as one self-contained HTML page.")
@click.argument("path", metavar="MODEL")
@click.option("--out", metavar="FILE", help="Write the page here, by default to MODEL with the ending .html.")
@click.option("--test", metavar="INPUT", help="Show the accuracy on these entries, by default on the fit's test set.")
@click.option(
    "--data",
    metavar="INPUT",
    help="Draw a few series and a slice of these entries, with their fills. By default, the file that the fit read.",
)
@reader_options
@cluster_options
@overwrite_option
@json_option
def report(
    path: str,
    out: str | None,
    test: str | None,
    data: str | None,
    reading: dict[str, Any],
    overwrite: bool,
    as_json: bool,
    **cluster: Any,
) -> None:
    """Write what MODEL read and chose, how accurate it is, and the patterns that it found.

    The page holds its own figures, runs no script and fetches nothing. The reader's options apply to both
    --test and --data.
    """
    from dtucker.report.page import check_report, write_report

    if reading and not (test or data):
        raise DTuckerError("The reader's options apply to --test and --data. Give one, or leave them out.")
    out = out or path.rstrip("/\\").removesuffix(".zarr") + ".html"
    check_report(out, overwrite)
    model = dtucker.load(path)
    with dtucker.connect(**cluster) as client:
        if test:
            model.evaluate(test, train=data, client=client, **reading)
        if data:
            write_report(model, out, data=data, overwrite=overwrite, client=client, **reading)
        else:
            write_report(model, out, data=_fitted_entries(model), overwrite=overwrite, client=client)
    show({"out": out}, [("written to", out)], as_json=as_json)


def _fitted_entries(model: "dtucker.Model") -> Any:
    """The input that the fit recorded, if it is dense enough to draw. A URL is never followed."""
    from dtucker.report.slices import is_cube

    source = model.summary.get("source")
    if not (source and is_cube(model) and os.path.isabs(source["path"])):
        return None
    try:
        return dtucker.read(source["path"], **source["reading"])
    except (DTuckerError, OSError) as error:
        say(f"The page will draw no entries, as the fit's input cannot be read again; see --data. {error}")
        return None
