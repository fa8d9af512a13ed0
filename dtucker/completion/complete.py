"""`complete`: check what is asked, run the fit that it calls for, and say what needs a second look."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import pandas as pd

from dtucker.completion.auto.context import FitContext, Outcome
from dtucker.completion.auto.fit import search_and_finish
from dtucker.completion.auto.solve import solve
from dtucker.completion.bayes.cost import MOST_PACKED_CORE, packed_core_size
from dtucker.completion.history import Choice, Record
from dtucker.completion.model.model import Model
from dtucker.completion.options import Options
from dtucker.completion.training import memory
from dtucker.completion.training.checkpoint import Checkpoint
from dtucker.completion.training.monitor import Supervisor
from dtucker.completion.training.side_information import match_features, match_graphs
from dtucker.data.observations import Observations
from dtucker.engine import Engine, engine_for, one_blas_thread
from dtucker.errors import DTuckerError, DTuckerWarning
from dtucker.io.read import read
from dtucker.storage import PathLike
from dtucker.tensor.ranks import check_rank, dimension

if TYPE_CHECKING:
    from dtucker.engine import Client

# A held-out error above this share of the mean's is no real gain.
_NO_BETTER = 0.99


def complete(
    data: Any,
    rank: int | Sequence[int] | None = None,
    method: str = "auto",
    *,
    geometry: str | None = None,
    hessian: str = "exact",
    retraction: str | None = None,
    ridge: float = 0.0,
    nuclear: float | None = None,
    features: Mapping[str | int, Any] | None = None,
    feature_weight: float | None = None,
    graphs: Mapping[str | int, Any] | None = None,
    graph_weight: float | None = None,
    client: "Client | None" = None,
    validation: Any = None,
    seed: int = 0,
    tol: float | None = None,
    max_iterations: int | None = None,
    time_budget: float | None = None,
    checkpoint: PathLike | None = None,
    start: Model | None = None,
    progress: Callable[[Record], None] | None = None,
) -> Model:
    """Fit a low-rank Tucker model to the known entries, from which the others can be predicted.

    Ctrl-C or SIGTERM ends the fit after the current iteration, and the best model so far is returned.

    Parameters
    ----------
    data : Observations, or anything that `dtucker.read` takes without options
    rank : int, sequence of int, or None
        One number per mode. A single number is lowered for the modes that cannot reach it. None grows the
        rank while that pays.
    method : str
        ``"auto"`` chooses on validation entries, and then fits all entries. ``"bayes"`` learns a prior for
        each mode's rows. ``"trust-region"``, ``"cg"``, ``"lbfgs"``, ``"newton"`` and ``"steepest-descent"``
        are Riemannian least-squares solvers.
    geometry : {"quotient", "embedded", "euclidean"}, optional
    hessian : {"exact", "gauss-newton", "finite-difference"}
    retraction : {"polar", "hosvd"}, optional
    ridge, nuclear, feature_weight, graph_weight : float, optional
        Weights of penalties, without units. These four and the three above belong to least squares: with
        ``"auto"``, giving any of them selects the trust region.
    features : dict, optional
        By mode name or number, a matrix with one row per position or a DataFrame indexed by label.
    graphs : dict, optional
        By mode, a sparse matrix of similarities, a DataFrame of edges, or ``"smooth"`` for an ordered mode.
    client : distributed.Client, optional
        By default the current client, or else threads in this process.
    validation : float or Observations, optional
        A fraction to hold out, or entries, by which the fit stops early and makes its choices. A fraction
        is fitted too in the end, unless both method and rank are given.
    seed : int
    tol : float, optional
        For least squares, the gradient norm to reach, in units of the data's spread (1e-8). For learned
        priors, the least gain of a sweep, in nats per entry (3e-4).
    max_iterations : int, optional
        For each stage of the fit.
    time_budget : float, optional
        Seconds. The iteration in progress is finished.
    checkpoint : path or URL, optional
        A folder from which the same call resumes.
    start : Model, optional
        An earlier model to go on from. `data` should hold its entries as well as the new ones.
    progress : callable, optional
        Called with the record of each iteration.

    Warns
    -----
    DTuckerWarning
        If the fit did not converge, is no better than the mean, or has more parameters than entries.
    """
    options = Options(
        rank=rank,
        method=method,
        geometry=geometry,
        hessian=hessian,
        retraction=retraction,
        ridge=ridge,
        nuclear=nuclear,
        features=features,
        feature_weight=feature_weight,
        graphs=graphs,
        graph_weight=graph_weight,
        seed=seed,
        tol=tol,
        max_iterations=max_iterations,
        time_budget=time_budget,
    )
    if start is not None and not isinstance(start, Model):
        raise DTuckerError(f"start must be a Model, not {type(start).__name__}. Open a saved one with dtucker.load.")
    engine = engine_for(client)
    data = data if isinstance(data, Observations) else read(data, client=client)
    data = data.reindex(start.modes, client=client) if start else data
    options = _matched(options, data, start, engine)
    validation = _matched_validation(validation, data, client)

    saved = None if checkpoint is None else Checkpoint(checkpoint, _identity(data, options, validation, start))
    supervisor = Supervisor(time_budget=time_budget, checkpoint=saved, progress=progress)
    job = FitContext(data, options, validation, start._estimate if start else None, supervisor, engine, client)
    with supervisor.catching_signals(), one_blas_thread():
        direct = options.wants_least_squares and options.rank is not None
        outcome = solve(job) if direct else search_and_finish(job)
    _warn(outcome)

    estimate = outcome.estimate.keeping_rows_of(start._estimate) if start else outcome.estimate
    choices = list(outcome.choices)
    if method == "auto" and options.wants_least_squares:
        choices.insert(0, Choice("method", outcome.method, f"{options.least_squares_only[0]} was given"))
    summary = {
        "entries": len(data),
        "repeated": data.repeated,
        "mean": outcome.statistics.mean,
        "train_rmse": outcome.train_rmse,
        "method": outcome.method,
        "seconds": supervisor.seconds,
        "value_name": data.value_name,
        "notes": list(data.notes),
        "feature_columns": _feature_columns(features or {}, data),
    }
    return Model(estimate, data.modes, outcome.status, supervisor.history, choices, summary)


def _matched(options: Options, data: Observations, start: Model | None, engine: Engine) -> Options:
    """The options in terms of this data, once it is clear that they can be met."""
    given = start.rank if start and options.rank is None and options.wants_least_squares else options.rank
    rank = check_rank(1 if given is None else given, data.shape)
    method = options.least_squares(rank).method if options.wants_least_squares else options.method
    if method == "bayes" and packed_core_size(rank) > MOST_PACKED_CORE:
        raise DTuckerError(
            f"Rank {rank} is too high for method='bayes': the core's second moment would have "
            f"{packed_core_size(rank):,} numbers, and the limit is {MOST_PACKED_CORE:,}. "
            "Lower the rank, or use method='auto'."
        )
    memory.check_fits(data.shape, len(data), rank, "cg" if method == "auto" else method, engine)
    if given is not None:
        if start and any(new < old for new, old in zip(rank, start._estimate.core.shape, strict=True)):
            raise DTuckerError(f"Rank {rank} is below the start's, {start.rank}. Raise it, or leave it out.")
        if len(data) < (parameters := dimension(data.shape, rank)):
            remedy = "Lower the rank" if options.wants_least_squares else "The priors fill in for the rest"
            warnings.warn(
                f"There are fewer entries ({len(data):,}) than parameters ({parameters:,}) at rank {rank}, "
                f"so they do not determine the model. {remedy}.",
                DTuckerWarning,
                stacklevel=3,
            )
    return replace(
        options,
        rank=None if given is None else rank,
        features=match_features(options.features, data),
        graphs=match_graphs(options.graphs, data),
    )


def _matched_validation(validation: Any, data: Observations, client: "Client | None") -> Any:
    if validation is None or (isinstance(validation, str) and validation == "auto"):
        return None if validation is None else 0.1
    if isinstance(validation, Real):
        if not 0 < float(validation) < 1:
            raise DTuckerError(f"The validation fraction must lie between 0 and 1, not {validation!r}.")
        return float(validation)
    entries = validation if isinstance(validation, Observations) else read(validation, client=client)
    return entries.reindex(data.modes, extend=False, client=client)


def _identity(data: Observations, options: Options, validation: Any, start: Model | None) -> dict[str, Any]:
    """What a checkpoint depends on. A larger time budget may take up where a smaller one ended."""
    return {
        "data": data.fingerprint,
        **vars(replace(options, time_budget=None)),
        "validation": validation.fingerprint if isinstance(validation, Observations) else validation,
        "start": start and start._estimate.core,
    }


def _feature_columns(features: Mapping[str | int, Any], data: Observations) -> dict[str, list[str]]:
    columns = {}
    for mode, given in features.items():
        if isinstance(given, pd.DataFrame):
            name = data.modes[data.mode_number(mode)].name
            columns[name] = [str(column) for column in given.columns if str(column).casefold() != name.casefold()]
    return columns


def _warn(outcome: Outcome) -> None:
    messages = [] if outcome.status.converged else [f"The fit did not converge: {outcome.status.message}."]
    statistics = outcome.statistics
    error, baseline = outcome.held_out_errors or (outcome.train_rmse, statistics.rmse_of(statistics.mean))
    if statistics.minimum < statistics.maximum and error > _NO_BETTER * baseline:
        where = "held-out" if outcome.held_out_errors else "training"
        remedy = "It needs more entries" if outcome.method == "bayes" else "Try method='auto', or a lower rank"
        messages.append(
            f"The model is no better than the mean: its {where} RMSE is {error:.4g}, and the mean's is "
            f"{baseline:.4g}. {remedy}, unless the data has no low-rank structure."
        )
    for message in messages:
        warnings.warn(message, DTuckerWarning, stacklevel=3)
