"""Check the options of a fit against its data, and put them in its terms."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

from dtucker.completion.auto.context import given_likelihood
from dtucker.completion.bayes.cost import MOST_PACKED_CORE, packed_core_size
from dtucker.completion.bayes.training import can_hold_rows
from dtucker.completion.likelihoods import Family, Implicit
from dtucker.completion.model.model import estimate_of, fitted_of
from dtucker.completion.model.refusals import raise_refusal, refuse_events, refused_in
from dtucker.completion.options import Options
from dtucker.completion.search_settings import SearchSettings
from dtucker.completion.series.bounds import mode_of_bounds
from dtucker.completion.survey import Request
from dtucker.completion.training import memory
from dtucker.completion.training.side_information import match_features, match_graphs
from dtucker.data.modes import places_of, with_places
from dtucker.data.observations import Observations
from dtucker.data.places import places_in
from dtucker.engine import Engine
from dtucker.errors import DTuckerError, DTuckerWarning
from dtucker.io import ReadOptions
from dtucker.io.read import open_source, read
from dtucker.tensor.ranks import check_rank, dimension

# From `_checked_rank` to the line that called `complete`.
_CALLER = 5


def as_entries(source: Any, options: Options) -> Observations:
    if isinstance(source, Observations):
        return source
    opened = open_source(source, ReadOptions(), options.client, events=options.likelihood == "implicit")
    return read(opened, client=options.client)


def matched(asked: Options, data: Observations, settings: SearchSettings, engine: Engine) -> Options:
    options = replace(asked, features=match_features(asked.features, data), graphs=match_graphs(asked.graphs, data))
    rank = _checked_rank(asked, data, engine, can_hold_rows(data, options, settings))
    options = replace(options, rank=rank, validation=_matched_validation(asked, data))
    _check_values(options, data)
    return options


def placed(data: Observations, features: Mapping[str | int, Any] | None) -> Observations:
    """With the coordinates that are among the features, once those have been `matched`."""
    tables = {data.mode_number(mode): table for mode, table in (features or {}).items()}
    modes = [
        with_places(mode, places_in(tables.get(n), mode.name), places_of(mode)) for n, mode in enumerate(data.modes)
    ]
    return replace(data, modes=tuple(modes))


def survey_request(options: Options, data: Observations) -> Request:
    """What the options, and a model to go on from, say of the series."""
    named = not (isinstance(options.series, str) and options.series == "auto")
    modes: Sequence[int | None] = mode_of_bounds(options.bounds, data.modes)
    if named:
        modes = [None if options.series is None else data.mode_number(options.series)]
    raw = isinstance(given_likelihood(options), Family)
    plain = raw or options.wants_least_squares
    request = Request(modes, named and options.series is not None, plain, options.rank is not None, raw=raw)
    if options.start is None:
        return request
    earlier = estimate_of(options.start)
    if earlier.units and earlier.units.mode is not None:
        if named and list(modes) != [earlier.units.mode]:
            name = data.modes[earlier.units.mode].name
            raise DTuckerError(f"The start has its series in {name!r}. Leave out series=, or the start.")
        request = replace(request, series_modes=[earlier.units.mode], in_own_units=True)
    return replace(request, earlier=(earlier.series, earlier.units))


def _checked_rank(options: Options, data: Observations, engine: Engine, held: bool) -> tuple[int, ...] | None:
    """The given rank with one number per mode, once it is clear that a fit at it is possible."""
    start = options.start
    given = start.rank if start and options.rank is None and options.wants_least_squares else options.rank
    rank = check_rank(1 if given is None else given, data.shape)
    method = options.solver if options.wants_least_squares else options.method
    method = "implicit" if options.likelihood == "implicit" else method
    if method == "bayes" and packed_core_size(rank) > MOST_PACKED_CORE:
        raise DTuckerError(
            f"Rank {rank} is too high for method='bayes': the core's second moment would have "
            f"{packed_core_size(rank):,} numbers, and the limit is {MOST_PACKED_CORE:,}. "
            "Lower the rank, or use method='auto'."
        )
    # The search can do with either of its two ways of fitting.
    if not (method == "auto" and memory.fits(data.shape, len(data), rank, "bayes", engine, held)):
        memory.check_fits(
            data.shape, len(data), rank, "cg" if method == "auto" else method, engine, held and method == "bayes"
        )
    if given is None:
        return None
    if start and any(new < old for new, old in zip(rank, estimate_of(start).low_rank.core.shape, strict=True)):
        raise DTuckerError(f"Rank {rank} is below the start's, {start.rank}. Raise it, or leave it out.")
    if method != "implicit" and len(data) < (parameters := dimension(data.shape, rank)):
        remedy = "Lower the rank" if options.wants_least_squares else "The priors fill in for the rest"
        warnings.warn(
            f"There are fewer entries ({len(data):,}) than parameters ({parameters:,}) at rank {rank}, "
            f"so they do not determine the model. {remedy}.",
            DTuckerWarning,
            _CALLER,
        )
    return rank


def _check_values(options: Options, data: Observations) -> None:
    likelihood, name = given_likelihood(options), options.likelihood
    subject, remedy = f"likelihood={name!r}", ", or use likelihood='auto'"
    if options.start:
        refuse_events(fitted_of(options.start), "fit that start= could continue")
        earlier = estimate_of(options.start).likelihood
        if name != "auto" and name != earlier.name and not (name == "student-t" and earlier.name == "gaussian"):
            raise DTuckerError(
                f"The start has the likelihood {earlier.name!r}, which {name!r} cannot continue. Leave one of them out."
            )
        subject, remedy = f"The start, with its likelihood {earlier.name!r},", ", or fit without a start"
    if isinstance(likelihood, Family | Implicit):
        for entries in (each for each in (data, options.validation) if isinstance(each, Observations)):
            raise_refusal(refused_in(entries, likelihood, options.client), likelihood, data.modes, subject, remedy)


def _matched_validation(options: Options, data: Observations) -> float | Observations | None:
    validation = options.validation
    if validation is None or (isinstance(validation, str) and validation == "auto"):
        return None if validation is None else 0.1
    if isinstance(validation, Real):
        return float(validation)
    return as_entries(validation, options).reindex(data.modes, extend=False, client=options.client)
