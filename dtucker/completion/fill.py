"""From data with gaps to the same data without them, in one call."""

from dataclasses import fields
from typing import Any

from dtucker.completion.complete import complete
from dtucker.completion.model.filling.fill_options import FillOptions
from dtucker.completion.model.filling.gaps import Gaps
from dtucker.completion.model.model import fitted_of
from dtucker.completion.model.refusals import refuse_to_fill_events
from dtucker.engine import OptionalClient
from dtucker.io import ReadOptions
from dtucker.io.read import open_queries, open_source, read
from dtucker.storage import PathLike, check_file


def fill(
    source: Any,
    out: PathLike | None = None,
    *,
    add_rows: bool | None = None,
    unsupported: str = "fill",
    max_gap: Any = None,
    flag: bool = False,
    level: float | None = None,
    overwrite: bool = False,
    client: OptionalClient = None,
    **options: Any,
) -> Any:
    """Fit a model to `source`, and give `source` back with predictions in its gaps.

    Observed values are untouched, and so is `source` itself. To keep the model, call `dtucker.complete` and
    then `Model.fill`.

    Parameters
    ----------
    source : array, DataArray, Dataset, DataFrame or file
        Anything that `dtucker.read` takes, except `Observations` and stores.
    out : path or URL, optional
        A file to write the result to, in bounded memory. Its ending sets the format.
    add_rows : bool, optional
        Whether a table gains a row for each combination of labels that it lacks. By default it does only if
        it has no blank values to fill. Either value also accepts a time far from all others, and steps that a
        regular series lacks.
    unsupported : {"fill", "blank"}
        What becomes of gaps of which the data says nothing, such as a country without values or land in a map
        of the sea. By default they are filled, and a warning counts them.
    max_gap : int, str, timedelta, or a dict of these by mode, optional
        The longest run of gaps in time to fill: steps, or a duration such as ``"6h"``. A longer run stays blank
        as a whole.
    flag : bool
        Whether to add ``<value>_filled`` beside each column or variable of values. It is true for predictions.
    level : float, optional
        Adds ``<value>_low`` and ``<value>_high``: the limits of each prediction's interval at this level.
    overwrite : bool
        Whether to replace `out` if it exists.
    client : distributed.Client, optional
        The workers that read, fit and fill. By default the current client, or else threads.
    **options
        Options of `dtucker.read`, such as `modes`, and of `dtucker.complete`, such as `rank`.

    Returns
    -------
    object
        None if `out` is given. Otherwise the source's own kind: an array, a DataArray or Dataset with its
        coordinates and attributes, or a DataFrame. What was lazy stays lazy. With `flag` or `level`, a DataArray
        becomes a Dataset, and a Series a DataFrame. A table's fills have the precision of its values.

    Warns
    -----
    DTuckerWarning
        If unsupported gaps were filled, or if many fills of a series, or any by far, lie outside its observed range.

    Examples
    --------
    >>> import pandas as pd
    >>> import dtucker
    >>> table = pd.read_csv("examples/stations.csv")
    >>> filled = dtucker.fill(table, rank=3, flag=True)
    >>> list(filled.columns)
    ['station', 'day', 'hour', 'passengers', 'passengers_filled']
    >>> table["passengers"].hasnans, filled["passengers"].hasnans
    (True, False)

    From file to file:

    >>> dtucker.fill("examples/stations.csv", "filled.csv", rank=3, method="bayes")
    """
    asked = FillOptions(add_rows, unsupported, max_gap, flag, level)
    reading = {field.name: options.pop(field.name) for field in fields(ReadOptions) if field.name in options}
    refuse_to_fill_events(options.get("likelihood"))
    if out is not None:
        check_file(out, overwrite)
    opened = open_source(source, ReadOptions(**reading), client)
    data = read(opened, client=client)
    gaps = Gaps(open_queries(opened, data.modes, ReadOptions()), out, asked, overwrite, client, fitted=False)
    data = gaps.before_fit(data)
    return gaps.fill(fitted_of(complete(data, client=client, **options))).result
