"""`complete`: check what is asked, run the fit that it calls for, and say what needs a second look."""

import inspect
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ParamSpec, Protocol

from dtucker.completion.auto.context import FitContext, Outcome
from dtucker.completion.auto.fields import share_for_fields
from dtucker.completion.auto.fit import search_and_finish
from dtucker.completion.auto.for_users import for_users
from dtucker.completion.auto.solve import solve
from dtucker.completion.history import Choice
from dtucker.completion.identity import identity, variant
from dtucker.completion.implicit.fit import EventFit, fit_events
from dtucker.completion.likelihoods import StudentT
from dtucker.completion.matching import as_entries, matched, placed, survey_request
from dtucker.completion.model.checking.verdict import verdict
from dtucker.completion.model.model import Model, fitted_of
from dtucker.completion.model.top import ALL_EQUAL
from dtucker.completion.one_task import run_fit
from dtucker.completion.options import Options
from dtucker.completion.search_settings import SearchSettings
from dtucker.completion.series.bounds import Bounds, find_bounds
from dtucker.completion.summary import common_summary, feature_columns, stray_notes, training_error
from dtucker.completion.survey import Survey, survey
from dtucker.completion.training.checkpoint import Checkpoint
from dtucker.completion.training.monitor import FitMonitor
from dtucker.completion.training.split import GapPattern, gap_pattern
from dtucker.data.observations import Observations
from dtucker.engine import Engine, engine_for, one_blas_thread
from dtucker.errors import DTuckerError, DTuckerWarning, warn_if_unconverged
from dtucker.solvers.status import Status

# From a helper of `fit` to the line that called `complete`.
_CALLER = 4

Arguments = ParamSpec("Arguments")


class _Fitter(Protocol[Arguments]):
    def __call__(self, data: Any, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Model: ...


def _data_and(options: Callable[Arguments, Options]) -> Callable[[Any], _Fitter[Arguments]]:
    """Show the options as a function's parameters after `data`, to `help` and to type checkers alike."""

    def decorate(function: Any) -> _Fitter[Arguments]:
        own = inspect.signature(function)
        parameters = [own.parameters["data"], *inspect.signature(options).parameters.values()]
        function.__signature__ = own.replace(parameters=parameters)
        return function

    return decorate


@_data_and(Options)
def complete(data: Any, *arguments: Any, **keywords: Any) -> Model:
    """Fit a low-rank Tucker model to the known entries, from which the others can be predicted.

    Ctrl-C or SIGTERM ends the fit after the current iteration, and the best model so far is returned. After
    SIGTERM, the next fit raises SystemExit.

    Parameters
    ----------
    data : Observations, or anything that `dtucker.read` takes without options
        The known entries.
    rank : int or sequence of int, optional
        One number per mode. A single number is lowered for the modes that cannot reach it. By default the rank
        grows while the fit improves.
    method : str
        ``"auto"`` chooses on validation entries, and then fits all entries. ``"bayes"`` learns a prior for
        each mode's rows. ``"trust-region"``, ``"cg"``, ``"lbfgs"``, ``"newton"`` and ``"steepest-descent"``
        are Riemannian least-squares solvers.
    geometry : {"embedded", "quotient", "euclidean"}, optional
        The metric of a least-squares solver. By default "embedded", or "quotient" with features.
    hessian : {"exact", "gauss-newton", "finite-difference"}
        The Hessian of the trust region and of Newton's method.
    retraction : {"polar", "hosvd"}, optional
        How a least-squares step returns to the rank, by default "polar". "hosvd" needs the embedded geometry.
    ridge : float
        The weight of a least-squares penalty on the model's squared norm.
    nuclear : float, optional
        The weight of a least-squares penalty on nuclear norms. By default it is used only if the fit needs it.
    features : dict, optional
        By mode name or number, a matrix with one row per position or a DataFrame indexed by label. Columns such
        as lat and lon also place the labels on a map, so that one without entries is predicted from its neighbors.
    feature_weight : float, optional
        The weight of the features in least squares. By default it is chosen on validation entries.
    graphs : dict, optional
        By mode, a sparse matrix of similarities, a DataFrame of edges, or ``"smooth"`` for an ordered mode.
    graph_weight : float, optional
        The weight of the graphs in least squares. By default it is chosen on validation entries.
    client : distributed.Client, optional
        The workers that hold the entries. By default the current client, or else threads in this process.
    validation : float or Observations, optional
        A fraction to hold out, or entries, by which the fit stops early and makes its choices. A fraction
        is fitted too in the end, unless both method and rank are given.
    seed : int
        The seed of the splits and of the random start.
    tol : float, optional
        For least squares, the gradient norm to reach, in units of the data's spread (1e-8). For learned
        priors, the least gain of a sweep, in nats per entry (3e-4).
    max_iterations : int, optional
        The limit for each stage of the fit. By default 200 sweeps, or 500 steps of least squares.
    time_budget : float, optional
        Stop after about this many seconds, with the best model so far. The iteration in progress is finished.
    checkpoint : path or URL, optional
        A folder from which the same call resumes.
    start : Model, optional
        An earlier model to go on from. `data` should hold its entries as well as the new ones.
    progress : callable, optional
        Called with the `Record` of each iteration.
    series : "auto", None, or a mode's name or number
        The mode whose labels are series in different units, such as a price and a population. Each is fitted
        and judged in its own. By default it is found; None takes all values for one series.
    bounds : "auto", None, (low, high), or a dict of these by series
        The values that predictions and intervals keep within, with None for an open end. By default a series
        that is never negative stays so, and a short rating scale keeps its ends, unless the fit is by least squares.
    local : "auto" or False
        By default, interpolation and a Gaussian field on the residuals are blended in where they help, and the model
        then holds the entries. With False it never does.
    likelihood : str
        ``"gaussian"`` or ``"student-t"`` for measurements, ``"poisson"`` or ``"negative-binomial"`` for counts, and
        ``"bernoulli"`` for 0 and 1. ``"auto"`` tries those that fit the values. With ``"implicit"``, each entry is an
        event and the model ranks labels; a table then needs no column of values.

    Returns
    -------
    Model
        The fitted model. Its ``choices`` say what the fit chose for itself, and why.

    Warns
    -----
    DTuckerWarning
        If the fit did not converge, leaves out stray values, has more parameters than entries, has a series
        that should not be trusted, or has values that are all equal. For events, if it is no better than popularity.

    See Also
    --------
    fill : Fit, and return the data with its gaps filled.

    Notes
    -----
    `geometry`, `hessian`, `retraction`, `ridge`, `nuclear`, `feature_weight` and `graph_weight` belong to least
    squares. With ``method="auto"``, a value other than the default for any of them selects the trust region; a
    `ridge` of zero and the exact Hessian are defaults. The weights have no units.

    References
    ----------
    Lim and Teh (2007). Variational Bayesian approach to movie rating prediction.

    Zhao, Zhang and Cichocki (2015). Bayesian sparse Tucker models for dimension reduction and tensor completion.

    Rasmussen and Williams (2006). Gaussian Processes for Machine Learning.

    Heidel and Schulz (2018). A Riemannian trust-region method for low-rank tensor completion.

    Kasai and Mishra (2016). Low-rank tensor completion: a Riemannian manifold preconditioning approach.

    Zhou et al. (2017). Riemannian tensor completion with side information.

    Hu, Koren and Volinsky (2008). Collaborative filtering for implicit feedback datasets.

    Examples
    --------
    Fit a table, and measure the error on entries that were held out. Its noise has a standard deviation of 8.

    >>> import dtucker
    >>> train, test = dtucker.read("examples/stations.csv").split(0.2)
    >>> model = dtucker.complete(train)
    >>> model.rmse(test) < 10
    True

    Recover an array of known rank by least squares:

    >>> import numpy as np
    >>> array = np.outer([1.0, 2, 3, 4, 5], [1, 2, 3, 4])
    >>> array[2, 3] = np.nan
    >>> dtucker.complete(array, rank=1, method="cg").predict([[2, 3]]).round(3)
    array([12.])
    """
    given = inspect.signature(Options).bind(*arguments, **keywords)
    return fit(data, Options(**given.arguments), SearchSettings())


def fit(data: Any, asked: Options, settings: SearchSettings) -> Model:
    """`complete`, with settings for the search."""
    start, client = asked.start, asked.client
    if start is not None and not isinstance(start, Model):
        raise DTuckerError(f"start must be a Model, not {type(start).__name__}. Open a saved one with dtucker.load.")
    engine = engine_for(client)
    data = as_entries(data, asked)
    data = data.reindex(start.modes, client=client) if start else data
    options = matched(asked, data, settings, engine)
    data = placed(data, asked.features)

    saved_as = None if options.checkpoint is None else identity(data, options, settings)
    monitor = FitMonitor(time_budget=options.time_budget, progress=options.progress)
    if options.likelihood == "implicit":
        if options.checkpoint is not None and saved_as:
            monitor.checkpoint = Checkpoint(options.checkpoint, saved_as)
        return _model_of_events(data, options, settings, monitor)
    with monitor.catching_signals(), one_blas_thread():
        request = survey_request(options, data)
        found = survey(data, request, settings, client)
        bounds = find_bounds(options.bounds, found.series, data.modes, infer=not request.plain)
        pattern = gap_pattern(found, settings)
        if options.checkpoint is not None and saved_as:
            monitor.checkpoint = Checkpoint(options.checkpoint, saved_as, variant(found, pattern, options))
        stages = partial(_fit_values, found, pattern, settings, bounds)
        outcome, placement = run_fit(stages, data, options, settings, monitor)
    if monitor.stop_reason is Status.INTERRUPTED:  # A signal after the last stage still cuts the fields short.
        outcome = replace(outcome, status=Status.INTERRUPTED)
    doubts = [outcome.doubt] if outcome.doubt else []
    if not (doubts and outcome.status is Status.STALLED):  # The doubt says why.
        warn_if_unconverged("fit", outcome.status, _CALLER)

    estimate, choices = outcome.estimate, [*outcome.choices, *placement]
    if options.method == "auto" and options.wants_least_squares:
        choices.insert(0, Choice("method", outcome.method, f"{options.least_squares_only[0]} was given"))
    if start and options.likelihood == "auto":
        choices += [choice for choice in start.choices if choice.subject == "likelihood"]
    strays = stray_notes(data, found, options)
    equal = [f"All values are {found.series.lowest[-1]:g}, {ALL_EQUAL}"] if found.series.all_equal else []
    for text in (*doubts, *equal, *strays):
        warnings.warn(text, DTuckerWarning, _CALLER - 1)
    summary = common_summary(data, monitor) | {
        "mean": found.mean if found.units else outcome.statistics.mean,
        "train_rmse": outcome.train_rmse,
        "method": outcome.method,
        "likelihood": StudentT.name if outcome.heavy_tails else estimate.likelihood.name,
        "notes": [*data.notes, *strays, *doubts],
        "feature_columns": feature_columns(asked.features or {}, data),
    }
    model = Model(estimate, data.modes, outcome.status, monitor.history, choices, summary)
    if found.units or (estimate.blend and estimate.blend.moves_predictions):
        model.summary["train_rmse"] = training_error(model, outcome, client)
    held_out = outcome.held_out and (outcome.held_out.estimate, *outcome.held_out.split[:2])
    model.summary |= verdict(fitted_of(model), outcome.fitted, held_out, client)
    return model


def _fit_values(
    found: Survey,
    pattern: GapPattern,
    settings: SearchSettings,
    bounds: Bounds | None,
    options: Options,
    monitor: FitMonitor,
    engine: Engine,
) -> Outcome:
    context = FitContext(found, pattern, options, settings, monitor, engine)
    if found.units and found.units.mode is None:
        monitor.unit = float(found.units.scales[0])
    rank = context.rank
    with monitor.reserving(share_for_fields(context)):
        outcome = solve(context, rank) if rank and options.wants_least_squares else search_and_finish(context)
    return for_users(context, outcome, bounds)


def _fit_events(
    data: Observations, settings: SearchSettings, options: Options, monitor: FitMonitor, engine: Engine
) -> EventFit:
    return fit_events(data, options, settings.events, engine, monitor)


def _model_of_events(data: Observations, options: Options, settings: SearchSettings, monitor: FitMonitor) -> Model:
    with monitor.catching_signals(), one_blas_thread():
        found, placement = run_fit(partial(_fit_events, data, settings), data, options, settings, monitor)
    warn_if_unconverged("fit", found.status, _CALLER + 1)
    if found.doubt:
        warnings.warn(found.doubt, DTuckerWarning, _CALLER)
    summary = common_summary(data, monitor) | {
        "mean": found.mean,
        "train_rmse": None,
        "method": "alternating least squares",
        "likelihood": options.likelihood,
        "notes": [*data.notes, *filter(None, [found.doubt])],
    }
    return Model(found.estimate, data.modes, found.status, monitor.history, [*found.choices, *placement], summary)
