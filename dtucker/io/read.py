"""From any input to observations."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from dtucker.data.modes import Mode
from dtucker.data.observations import Observations, open_store
from dtucker.engine import OptionalClient
from dtucker.io.ingest.ingest import ingest
from dtucker.io.options import ReadOptions
from dtucker.io.readers.labeled import for_model
from dtucker.io.readers.opening import is_frame, is_path, open_input
from dtucker.io.sources import Cube, Table
from dtucker.io.tables.matching import find_layout
from dtucker.io.tables.partitions import table_reader
from dtucker.io.tables.sheets import Sheet
from dtucker.storage import kind_of

logger = logging.getLogger(__name__)


def read(
    source: Any,
    *,
    modes: Sequence[str] | str | None = None,
    value: Sequence[str] | str | None = None,
    weight: str | None = None,
    bins: Mapping[str, str] | None = None,
    variable: Sequence[str] | str | None = None,
    missing: Any = None,
    layout: str | None = None,
    header: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    encoding: str | None = None,
    index_base: int | None = None,
    timezone: Any = None,
    events: bool = False,
    client: OptionalClient = None,
) -> Observations:
    """Read the known entries of a tensor from a file, a table or an array.

    What no option settles is worked out from the content, and the result's ``notes`` say how. An option that
    does not apply to the input is refused.

    Parameters
    ----------
    source : path, URL, table or array
        A path, URL, folder, pattern, list of paths or open file: CSV and its kin, JSON Lines, a workbook, Parquet,
        MovieLens, FROSTT, Tensor Toolbox text, Matrix Market, npy, npz, MATLAB, NetCDF or Zarr, packed or not, or
        a dtucker store. Or a pandas or Dask frame; a NumPy, masked, Dask, Zarr, netCDF4 or xarray array or Dataset
        with NaN in its gaps; or a SciPy, pydata or pyttb sparse array, whose absent entries are unknown.
    modes : sequence of str, optional
        The columns that label the modes. ``"time:day"`` and ``"time:hour"`` are parts of the date in the
        column ``time``, and ``"year+month"`` is one mode from two columns. For an array, names for its axes.
    value : str or sequence of str, optional
        The column of values. Several columns or variables become one more mode, "variable".
    weight : str, optional
        A column with the weight of each entry's squared error.
    bins : dict, optional
        The width of a mode's time bins, as in ``{"timestamp": "7D"}``.
    variable : str or sequence of str, optional
        The variables, worksheet or archived file to read, where there are several.
    missing : number, str or list of them, optional
        Further markers of a missing value, such as 0 or -999.
    layout : {"long", "wide"}, optional
        One value in each row, or one column of values for each label of a mode.
    header : int, optional
        The line of the column names, from 1, or 0 if there is none.
    delimiter : str, optional
        What separates cells. A space stands for any run of white space.
    decimal : {".", ","}, optional
        The decimal mark.
    dates : {"day-first", "month-first"}, optional
        How to read dates like 03/04/2021.
    encoding : str, optional
        The encoding of a text file.
    index_base : {0, 1}, optional
        The first index in a file of coordinates. In a table, it says that the modes' columns hold indices.
    timezone : str, optional
        The zone on whose clock times are read, such as "Europe/Berlin". By default, parts and bins of times follow
        the times' own zone or offsets, and Unix times are in UTC.
    events : bool
        Whether each row of a table is an event, such as a purchase. It then needs no column of values.
    client : distributed.Client, optional
        The workers that read a large input. By default the current client, or else threads.

    Returns
    -------
    Observations
        In memory, or for a large input in a temporary store. ``to_zarr`` keeps them.

    Raises
    ------
    DTuckerError
        If the input is damaged or ambiguous. The message names the place, and the option that settles it.

    Warns
    -----
    DTuckerWarning
        If a value such as -9999 looks like a marker of gaps, or if most entries repeat the cell of another.

    Examples
    --------
    >>> import dtucker
    >>> data = dtucker.read("examples/stations.csv")
    >>> data.shape, data.value_name
    ((12, 28, 24), 'passengers')

    Choose the modes yourself, here with the weekday in place of the date:

    >>> import pandas as pd
    >>> table = pd.DataFrame({"shop": ["a", "a", "b"], "day": ["2024-03-04", "2024-03-05", "2024-03-11"]})
    >>> dtucker.read(table.assign(sales=[3, 5, 4]), modes=["shop", "day:weekday"], value="sales").shape
    (2, 2)

    In an array, NaN marks a gap:

    >>> import numpy as np
    >>> len(dtucker.read(np.array([[1, 2], [np.nan, 4]])))
    3
    """
    spelling = (header, delimiter, decimal, dates, encoding, index_base, timezone)
    options = ReadOptions(modes, value, weight, bins, variable, missing, layout, *spelling, events)
    opened = open_source(source, options, client)
    data = opened if isinstance(opened, Observations) else ingest(opened, client=client)
    for note in data.notes:
        logger.info("%s", note)
    return data


def open_source(
    source: Any, options: ReadOptions, client: OptionalClient = None, *, events: bool = False
) -> Table | Cube | Observations:
    """Find out how to read an input, without reading its entries. `read` takes the result in place of the input.

    With `events`, that option is set if the input turns out to be a table.
    """
    opened = _open(source, options)
    if not isinstance(opened, Sheet):
        return opened
    options = replace(options, events=True) if events else options
    return table_reader(opened, find_layout(opened, options), options, client).table()


def open_queries(
    source: Any,
    modes: Sequence[Mode],
    options: ReadOptions,
    value: str | None = None,
    client: Any = None,
    *,
    events: bool = False,
) -> Any:
    """As `open_source`, but a table becomes a `TableReader` with a column of labels for each of a model's modes.

    Its values are read too if `value` says what the model calls them. A table that is open already keeps its layout.
    """
    opened = _open(source, options, [mode.name for mode in modes])
    if isinstance(opened, Table):
        return replace(opened.origin, modes=tuple(modes))
    if isinstance(opened, Cube):
        return for_model(opened, modes, value)
    if not isinstance(opened, Sheet):
        return opened
    options = replace(options, events=True) if events and value else options
    # A DataFrame gets an answer for every row, and a blank label in it counts as unseen.
    padded = value is not None or not is_frame(source)
    return table_reader(opened, find_layout(opened, options, modes, value), options, client, modes, padded)


def _open(source: Any, options: ReadOptions, modes: Sequence[str] = ()) -> Sheet | Table | Cube | Observations:
    if isinstance(source, Observations | Table | Cube) or (is_path(source) and kind_of(source)):
        options.allow(source="entries that have been read already")
        return open_store(source) if is_path(source) else source
    return open_input(source, options, modes)
