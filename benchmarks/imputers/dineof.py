"""DINEOF, by the package pyDINEOF: a truncated SVD refills the gaps, and validation cells choose its rank."""

import numpy as np
import xarray as xr
from pydineof import run_2D

from benchmarks.gap_problems import GapProblem
from benchmarks.imputers.cases import Case
from benchmarks.imputers.tables import Table
from benchmarks.imputers.tuning import LARGE, Choices, Peer, Task, like_gaps
from dtucker.tensor.products import Array


def _choices(case: Case, problem: GapProblem) -> Choices:
    if problem.given.size > LARGE:
        return {"most_modes": (12,), "sweeps": (30,), "smoothing": (0.3,), "columns": case.matrices}
    # The filter runs along the columns, so it makes sense only if those are in order.
    smoothing = (0.01, 0.3) if any(_in_order(table, case) for table in case.matrices) else (0.0,)
    # Sweeps to convergence fit the noise where gaps are large, so their limit is tuned too.
    return {"most_modes": (30, 60), "sweeps": (10, 3, 30), "smoothing": smoothing, "columns": case.matrices}


def _in_order(table: Table, case: Case) -> bool:
    return not table.lags and len(table.columns) == 1 and table.columns[0] in case.ordered


def _fill(task: Task, most_modes: int, sweeps: int, smoothing: float, columns: Table) -> Array:
    matrix = columns.of(task.values, task.time)
    clouds = columns.of(1.0 * like_gaps(task.values, task.time, np.random.default_rng(1)), task.time) == 1
    # It counts the positions of `clouds` among the rows that have a value.
    used, width = ~np.isnan(matrix).all(axis=1), matrix.shape[1]
    # It drops values that are not positive and takes the logarithm of the others, which this undoes.
    largest = np.nanmax(np.abs(matrix))
    field = xr.DataArray(np.exp(matrix[used].T / largest)[..., None], {"time": np.arange(width)}, ("time", "y", "x"))
    modes, filtered = min(most_modes, width - 7), _in_order(columns, task.case)
    filled = run_2D(
        field,
        nev=modes,
        ncv=modes + 6,
        nitemax=sweeps,
        alpha=smoothing * filtered,
        numit=3 * filtered,
        clouds=np.nonzero(clouds[used]),
        rec=False,
    )
    matrix[used] = largest * np.log(filled.to_numpy()[..., 0].T)
    return columns.back(matrix, task.values.shape)[task.wanted]


PEER = Peer(_choices, _fill)
