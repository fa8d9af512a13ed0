"""`dtucker complete`: fit a model and save it."""

from typing import Any

import click

from dtucker.cli import facts
from dtucker.cli.fit_options import fit_options, opened_settings
from dtucker.cli.options import FRACTION, cluster_options, json_option, overwrite_option, report_option
from dtucker.cli.output import show
from dtucker.cli.reader_options import reader_options
from dtucker.cli.signals import exit_if_interrupted


@click.command(short_help="Fit a model to a table, a cube or a store, and save it.")
@click.argument("source", metavar="INPUT")
@click.option("--out", required=True, metavar="MODEL", help="Save the model to this Zarr folder or URL.")
@click.option("--test", type=FRACTION, metavar="FRACTION", help="Test on this share of entries, by default none.")
@report_option
@reader_options
@fit_options
@cluster_options
@overwrite_option
@json_option
def complete(
    source: str,
    out: str,
    test: float | None,
    report: str | None,
    reading: dict[str, Any],
    settings: dict[str, Any],
    workers: int | None,
    scheduler: str | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Fit a low-rank Tucker model to the entries of INPUT.

    By default the method and the rank are chosen for you. Ctrl-C or SIGTERM saves the best model so far.
    """
    from dtucker.cli.fit_command import FitCommand, reading_in
    from dtucker.engine import connect

    command = FitCommand(
        opened_settings(settings), source, reading, test=test, save=out, report=report, overwrite=overwrite
    )
    with (
        connect(workers, scheduler) as client,
        reading_in(
            source, reading, client, local=bool(workers), events=settings.get("likelihood") == "implicit"
        ) as data,
    ):
        model = command.fit(data, client)
        report = command.write_report(model, data)
    result, lines = facts.with_outputs(facts.of_model(model), out=out, report=report)
    show(({"test_rmse": None} if test else {}) | result, lines, as_json=as_json)
    exit_if_interrupted(model)
