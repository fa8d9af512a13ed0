"""`dtucker demo`: the main job on a synthetic example, to see that an installation works."""

import click

from dtucker.cli import facts
from dtucker.cli.options import json_option, overwrite_option, report_option
from dtucker.cli.output import say, show
from dtucker.cli.signals import exit_if_interrupted


@click.command(short_help="Complete a synthetic example on a local cluster, and print its held-out error.")
@click.option(
    "--workers",
    type=click.IntRange(min=0),
    default=2,
    metavar="N",
    help="Start this many Dask worker processes, by default 2. With 0, threads do the work.",
)
@click.option("--out", metavar="MODEL", help="Save the model to this Zarr folder. By default it is not saved.")
@report_option
@overwrite_option
@json_option
def demo(workers: int, out: str | None, report: str | None, overwrite: bool, as_json: bool) -> None:
    """Fit passenger counts at invented stations, and test the model on a fifth of them.

    The data is that of examples/stations.csv. Its noise has a standard deviation of 8, which is the least
    error that any model could have.
    """
    from dtucker.cli.fit_command import FitCommand, reading_in
    from dtucker.engine import connect
    from dtucker.synthetic import synthetic_stations

    where = f"a local cluster of {workers} Dask worker{'s' * (workers > 1)}" if workers else "threads"
    say(f"Completing synthetic passenger counts, with noise of standard deviation 8, on {where}.")
    with connect(workers or None) as client:
        command = FitCommand({}, test=0.2, save=out, report=report, overwrite=overwrite)
        reading = {"modes": ["station", "day", "hour"], "value": "passengers"}
        with reading_in(synthetic_stations(), reading, client, local=bool(workers)) as data:
            model = command.fit(data, client)
            report = command.write_report(model, data)
    result, lines = facts.with_outputs(facts.of_model(model), out=out, report=report)
    show(result | {"workers": workers}, lines, as_json=as_json)
    exit_if_interrupted(model)
