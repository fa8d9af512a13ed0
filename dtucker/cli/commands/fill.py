"""`dtucker fill`: from a file with gaps to the same file without them."""

from contextlib import ExitStack
from typing import Any

import click

from dtucker.cli import facts
from dtucker.cli.fit_options import fit_options, opened_settings
from dtucker.cli.options import FRACTION, cluster_options, json_option, overwrite_option, report_option
from dtucker.cli.output import say_once, show
from dtucker.cli.progress import activity
from dtucker.cli.reader_options import reader_options
from dtucker.cli.signals import exit_if_interrupted
from dtucker.errors import DTuckerError


@click.command(short_help="Write a table or cube again, with its gaps filled.")
@click.argument("source", metavar="INPUT")
@click.option("--out", required=True, metavar="FILE", help="Write the filled data here. The ending sets the format.")
@report_option
@click.option(
    "--test",
    type=FRACTION,
    metavar="FRACTION",
    help="Measure the error by a trial fit without this share. By default 0.1 with --report, and else none.",
)
@click.option("--save", metavar="MODEL", help="Also save the model here. By default it is not saved.")
@click.option("--model", "model_path", metavar="MODEL", help="Fill with this saved model. By default one is fitted.")
@click.option(
    "--add-rows/--no-add-rows",
    default=None,
    help="Add the rows that a table lacks. By default this is done only if it has no blank values.",
)
@reader_options
@fit_options
@cluster_options
@overwrite_option
@json_option
def fill(
    source: str,
    out: str,
    report: str | None,
    test: float | None,
    save: str | None,
    model_path: str | None,
    add_rows: bool | None,
    reading: dict[str, Any],
    settings: dict[str, Any],
    workers: int | None,
    scheduler: str | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Fit a model to INPUT, and write INPUT again with predictions in its gaps.

    Observed values are untouched. Ctrl-C or SIGTERM during the fit fills them with the best model so far.
    """
    from dtucker.cli.fit_command import FitCommand, check_distinct, reading_in
    from dtucker.completion.model.gaps import Gaps
    from dtucker.completion.model.model import fitted_of, load
    from dtucker.engine import connect_without_waiting
    from dtucker.io import ReadOptions
    from dtucker.io.read import open_queries, open_source
    from dtucker.storage import check_file

    check_distinct(out, report, save, settings.get("checkpoint"))
    check_file(out, overwrite)
    if model_path is None:
        command = FitCommand(
            opened_settings(settings), source, reading, trial=test, save=save, report=report, overwrite=overwrite
        )
        with connect_without_waiting(workers, scheduler) as client, ExitStack() as stack:
            with activity("Reading"):
                opened = open_source(source, ReadOptions.of(reading), client)
            data = stack.enter_context(reading_in(opened, {}, client, local=bool(workers)))
            gaps = Gaps(open_queries(opened, data.modes, ReadOptions()), out, add_rows, overwrite, client)
            gaps.check_any(data)
            model = command.fit(data, client)
            with activity("Filling"):
                filled = gaps.fill(fitted_of(model))
            report = command.write_report(model, data)
    else:
        if settings or test or save or report:
            raise DTuckerError(
                "With --model nothing is fitted, so the options of a fit, --test, --save and --report do not "
                "apply. Leave them out; `dtucker report MODEL` writes a saved model's report."
            )
        model = load(model_path)
        with connect_without_waiting(workers, scheduler) as client, activity("Filling"):
            opened = open_queries(source, model.modes, ReadOptions.of(reading), model.summary["value_name"], client)
            filled = Gaps(opened, out, add_rows, overwrite, client).fill(fitted_of(model))
    say_once(*filled.notes)
    result, lines = facts.of_model(model)
    described = result | {"filled": filled.count}, [*lines, ("filled", f"{filled.count:,} gaps")]
    show(*facts.with_outputs(described, out=out, save=save, report=report), as_json=as_json)
    if model_path is None:
        exit_if_interrupted(model)
