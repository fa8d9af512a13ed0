"""`dtucker fill`: from a file with gaps to the same file without them."""

from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import click

from dtucker.cli import facts
from dtucker.cli.fit_options import fit_options, opened_settings
from dtucker.cli.options import FRACTION, cluster_options, json_option, mode_argument, overwrite_option, report_option
from dtucker.cli.output import say_once, show
from dtucker.cli.progress import activity
from dtucker.cli.reader_options import reader_options
from dtucker.cli.signals import exit_if_interrupted
from dtucker.errors import DTuckerError

if TYPE_CHECKING:
    from dtucker.completion.model.filling.gaps import Filled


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
@click.option(
    "--unsupported",
    type=click.Choice(["fill", "blank"]),
    default="fill",
    help="What to do with gaps of which the data says nothing, such as a country without values. By default they "
    "are filled, with a warning.",
)
@click.option(
    "--max-gap",
    multiple=True,
    metavar="[MODE=]LENGTH",
    help="Leave runs of gaps blank that are longer than this many steps, or than a duration such as 6h, in time or "
    "along MODE. By default runs of any length are filled.",
)
@click.option("--flag", is_flag=True, help="Add VALUE_filled, which is true for predictions. By default there is none.")
@click.option(
    "--level",
    type=FRACTION,
    metavar="FRACTION",
    help="Add VALUE_low and VALUE_high: each prediction's interval of this level, such as 0.9. By default there is "
    "none.",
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
    unsupported: str,
    max_gap: tuple[str, ...],
    flag: bool,
    level: float | None,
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
    from dtucker.completion.model.filling.fill_options import FillOptions
    from dtucker.completion.model.filling.gaps import Gaps
    from dtucker.completion.model.model import fitted_of, load
    from dtucker.completion.model.refusals import refuse_to_fill_events
    from dtucker.engine import connect
    from dtucker.io import ReadOptions
    from dtucker.io.read import open_queries, open_source
    from dtucker.storage import check_file

    options = FillOptions(add_rows, unsupported, _max_gap(max_gap), flag, level)
    refuse_to_fill_events(settings.get("likelihood"))
    check_distinct(out, report, save, settings.get("checkpoint"))
    check_file(out, overwrite)
    if model_path is None:
        command = FitCommand(
            opened_settings(settings), source, reading, trial=test, save=save, report=report, overwrite=overwrite
        )
        with connect(workers, scheduler) as client, ExitStack() as stack:
            with activity("Reading"):
                opened = open_source(source, ReadOptions.of(reading), client)
            data = stack.enter_context(reading_in(opened, {}, client, local=bool(workers)))
            gaps = Gaps(open_queries(opened, data.modes, ReadOptions()), out, options, overwrite, client, fitted=False)
            gaps.check_any(data)
            data = gaps.before_fit(data)
            model = command.fit(data, client)
            with activity("Filling"):
                filled = gaps.fill(fitted_of(model))
            model.summary |= _real_ranges(filled)
            report = command.write_report(model, data)
    else:
        if settings or test or save or report:
            raise DTuckerError(
                "With --model nothing is fitted, so the options of a fit, --test, --save and --report do not "
                "apply. Leave them out; `dtucker report MODEL` writes a saved model's report."
            )
        model = load(model_path)
        with connect(workers, scheduler) as client, activity("Filling"):
            opened = open_queries(source, model.modes, ReadOptions.of(reading), model.summary["value_name"], client)
            gaps = Gaps(opened, out, options, overwrite, client)
            filled = gaps.fill(gaps.before_model(fitted_of(model)))
        model.summary |= _real_ranges(filled)
    say_once(*filled.notes)
    result, lines = facts.of_model(model)
    counts, more_lines = _facts_of(filled)
    described = result | counts, [*lines, *more_lines]
    show(*facts.with_outputs(described, out=out, save=save, report=report), as_json=as_json)
    if model_path is None:
        exit_if_interrupted(model)


def _max_gap(given: tuple[str, ...]) -> str | dict[str | int, str] | None:
    limits = {mode_argument(mode): length for mode, _, length in (each.rpartition("=") for each in given)}
    if len(limits) < len(given) or ("" in limits and len(limits) > 1):
        raise DTuckerError("--max-gap is given more than once. Give each a mode of its own, as in --max-gap day=3.")
    return limits.get("", limits or None)


def _real_ranges(filled: "Filled") -> dict[str, Any]:
    """For the summary, which has the range of fills in a sample of the training data's gaps."""
    from dtucker.completion.model.checking.verdict import with_fill_ranges

    assert filled.tally
    return with_fill_ranges(filled.model, filled.tally.ranges.lowest, filled.tally.ranges.highest)


def _facts_of(filled: "Filled") -> facts.Facts:
    tally, model = filled.tally, filled.model
    assert tally
    series, unsupported, blank = model.estimate.series, tally.unsupported.total, tally.gaps - tally.filled
    outside = int(tally.ranges.outside.sum()) if series else None
    counts = {
        "filled": tally.filled,
        "left_blank": blank,
        "unsupported": unsupported,
        "outside_range": outside,
        "fills": tally.ranges.records(series, model.modes, model.summary["value_name"]),
    }
    remarks = [
        ("left blank", blank, "gaps"),
        ("unsupported", unsupported, "gaps: the data says nothing of them"),
        ("outside range", outside, "fills: beyond the observed values of their series"),
    ]
    lines = [(name, f"{count:,} of the {what}") for name, count, what in remarks if count]
    return counts, [("filled", f"{tally.filled:,} gaps"), *lines]
