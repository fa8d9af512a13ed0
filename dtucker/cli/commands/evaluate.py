"""`dtucker evaluate`: a saved model's error on entries that it was not fitted to."""

from typing import Any

import click

import dtucker
from dtucker.cli import facts
from dtucker.cli.options import cluster_options, json_option
from dtucker.cli.output import show
from dtucker.cli.progress import activity
from dtucker.cli.reader_options import open_for, reader_options


@click.command(short_help="Measure a model's error on test entries, beside simple baselines.")
@click.argument("model_path", metavar="MODEL")
@click.argument("test")
@click.option(
    "--train",
    metavar="INPUT",
    help="Fit biases to these entries, and interpolate between them. By default, use any that the model holds.",
)
@reader_options
@cluster_options
@json_option
def evaluate(
    model_path: str, test: str, train: str | None, reading: dict[str, Any], as_json: bool, **cluster: Any
) -> None:
    """Compare the model's predictions with the values in TEST, series by series.

    A model of events gets the NDCG and recall of its rankings, which leave out the entries of --train.

    TEST is a table, a cube or a store, and may be larger than memory. The saved model is not changed.
    """
    from dtucker.storage import kind_of

    model = dtucker.load(model_path)
    with dtucker.connect(**cluster) as client, activity("Testing"):
        # Where one of the two is a store, the reader's options are for the other.
        stores = {path for path in (test, train) if path and kind_of(path)}
        mixed = train is not None and len(stores) == 1
        tested, trained = (
            path and open_for(model, path, {} if mixed and path in stores else reading, client)
            for path in (test, train)
        )
        evaluation = model.evaluate(tested, train=trained, client=client)
    show(*facts.of_evaluation(evaluation), as_json=as_json)
