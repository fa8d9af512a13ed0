"""The options of a fit. The signature of `complete` and the command line's flags are both made from this list.

The command line imports this file to print its help, so it must import nothing that is slow to load.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from dtucker.completion.history import Record
from dtucker.errors import DTuckerError

if TYPE_CHECKING:
    from dtucker.completion.model.model import Model
    from dtucker.engine import OptionalClient
    from dtucker.storage import PathLike

SOLVERS = ("trust-region", "newton", "cg", "lbfgs", "steepest-descent")
METHODS = ("auto", "bayes", *SOLVERS)
FAMILIES = ("poisson", "negative-binomial", "bernoulli")
LIKELIHOODS = ("auto", "gaussian", "student-t", *FAMILIES, "implicit")
_NOT_FOR_EVENTS = ("method", "features", "graphs", "start", "series", "bounds")


def _option(default: Any, takes: str | Sequence[str], help: str, *, least_squares: bool = False) -> Any:
    """An option with a flag. It `takes` some choices, or what a metavar stands for."""
    return field(default=default, metadata={"takes": takes, "help": help, "least_squares": least_squares})


def _of_solvers(default: Any, takes: str | Sequence[str], setting: str) -> Any:
    """An option that only least squares has. Any value but its default selects least squares."""
    return _option(default, takes, f"Fit by least squares, with {setting}.", least_squares=True)


@dataclass(frozen=True, eq=False)
class Options:
    """Checked before any data is read. Inside a fit, `features` and `graphs` are matrices by mode number."""

    rank: int | Sequence[int] | None = _option(
        None, "N[,N...]", "Set one rank for all modes, or one each, as in 8,8,3. By default it is chosen."
    )
    method: str = _option("auto", METHODS, "Fit by this method. By default, auto chooses one on validation entries.")
    _: KW_ONLY
    geometry: str | None = _of_solvers(
        None, ("quotient", "embedded", "euclidean"), "this geometry. By default embedded, or quotient with features"
    )
    hessian: str = _of_solvers(
        "exact", ("exact", "gauss-newton", "finite-difference"), "this Hessian, by default the exact one"
    )
    retraction: str | None = _of_solvers(None, ("hosvd", "polar"), "this retraction, by default polar")
    ridge: float = _of_solvers(0.0, "WEIGHT", "this penalty on the model's squared norm, by default 0")
    nuclear: float | None = _of_solvers(None, "WEIGHT", "this penalty on nuclear norms, by default only if needed")
    features: Mapping[Any, Any] | None = _option(
        None, "MODE=FILE", "Use a table of numbers that describe a mode's labels, by default none. May be repeated."
    )
    feature_weight: float | None = _of_solvers(None, "WEIGHT", "this weight on the features. By default it is chosen")
    graphs: Mapping[Any, Any] | None = _option(
        None, "MODE=FILE", "Use a table of pairs of similar labels, or MODE=smooth, by default none. May be repeated."
    )
    graph_weight: float | None = _of_solvers(None, "WEIGHT", "this weight on the graphs. By default it is chosen")
    client: "OptionalClient" = None
    validation: Any = _option(
        None,
        "FRACTION",
        "Hold out this share of the entries, to stop early and to choose the model. By default 0.1, if there is "
        "something to choose.",
    )
    seed: int = _option(0, "N", "Seed the splits and the random start with this number, by default 0.")
    tol: float | None = _option(
        None,
        "NUMBER",
        "Stop least squares at this relative gradient norm, by default 1e-8. Stop learned priors when a sweep gains "
        "fewer nats per entry than this, by default 3e-4.",
    )
    max_iterations: int | None = _option(
        None, "N", "End each stage after this many iterations, by default 200 sweeps or 500 least-squares steps."
    )
    time_budget: float | None = _option(
        None, "SECONDS", "Stop in about this time, with the best model so far. By default there is no limit."
    )
    checkpoint: "PathLike | None" = _option(None, "DIR", "Keep the state here, to resume the fit. By default, do not.")
    start: "Model | None" = _option(None, "MODEL", "Continue the fit of this model. By default the fit starts afresh.")
    progress: Callable[[Record], None] | None = None
    series: str | int | None = _option(
        "auto",
        "MODE",
        "Treat this mode's labels as series in different units. With none, all values are one series. By default "
        "the mode is found.",
    )
    bounds: Any = _option(
        "auto",
        "[SERIES=]LOW,HIGH",
        "Keep predictions within these ends, of which one may be blank, or give none. May be repeated by series. "
        "By default, a series that is never negative stays so, and a rating scale keeps its ends.",
    )
    local: str | bool = _option(
        "auto",
        "auto|false",
        "With false, keep no entries in the model: no interpolation, no local field. By default auto.",
    )
    likelihood: str = _option(
        "auto",
        LIKELIHOODS,
        "Say what kind of values these are. With implicit, they are events to rank. By default the kind is chosen, "
        "but never implicit.",
    )

    def __post_init__(self) -> None:
        for option in fields(self):
            value, choices = getattr(self, option.name), option.metadata.get("takes")
            if isinstance(choices, tuple) and value not in choices and (value is not None or option.default == "auto"):
                name = option.name.replace("hessian", "Hessian")
                raise DTuckerError(f"The {name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
        self._check_numbers()
        self._check_pairs()
        self._check_bounds()
        self._check_likelihood()
        if self.local not in ("auto", False):
            raise DTuckerError(f"local must be 'auto' or False, not {self.local!r}.")

    @property
    def least_squares_only(self) -> list[str]:
        """The names of the given options that only least squares has."""
        options = (option for option in fields(self) if option.metadata.get("least_squares"))
        return [option.name for option in options if getattr(self, option.name) not in (None, option.default)]

    @property
    def wants_least_squares(self) -> bool:
        return self.method in SOLVERS or bool(self.least_squares_only)

    @property
    def solver(self) -> str:
        """The method of any least-squares fit."""
        return self.method if self.method in SOLVERS else "trust-region"

    def _check_numbers(self) -> None:
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise DTuckerError(f"The seed must be a whole number, zero or more, not {self.seed!r}.")
        budget, limit = self.time_budget, self.max_iterations
        if budget is not None and not (isinstance(budget, Real) and 0 < float(budget) <= math.inf):
            raise DTuckerError(f"The time budget must be a positive number of seconds, not {budget!r}.")
        if limit is not None and (not isinstance(limit, Integral) or limit < 0):
            raise DTuckerError(f"max_iterations must be a whole number, zero or more, not {limit!r}.")
        if isinstance(self.validation, Real) and not 0 < float(self.validation) < 1:
            raise DTuckerError(f"The validation fraction must lie between 0 and 1, not {self.validation!r}.")
        for name in ("ridge", "nuclear", "feature_weight", "graph_weight", "tol"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and 0 <= float(value) < math.inf):
                raise DTuckerError(f"{name} must be a finite number, zero or more, not {value!r}.")

    def _check_bounds(self) -> None:
        bounds = self.bounds
        if isinstance(bounds, str) and bounds == "auto":
            return
        for name, ends in bounds.items() if isinstance(bounds, Mapping) else [(None, bounds)]:
            if ends is not None and not _are_ends(ends):
                raise DTuckerError(
                    f"The bounds{'' if name is None else f' of {name!r}'} must be a low and a higher number, as in "
                    f"(0, 100), with None for an open end; got {ends!r}."
                )

    def _check_likelihood(self) -> None:
        if self.likelihood == "student-t" and self.wants_least_squares:
            raise DTuckerError("Least squares has no heavy tails. With likelihood='student-t', use method='bayes'.")
        if self.likelihood != "implicit":
            return
        given = [name for name in _NOT_FOR_EVENTS if _is_given(getattr(self, name))]
        if names := [*given, *self.least_squares_only]:
            raise DTuckerError(
                f"{names[0]} does not apply to likelihood='implicit', which has a method of its own and learns from "
                "the events alone. Leave it out."
            )

    def _check_pairs(self) -> None:
        if self.method == "bayes" and (names := self.least_squares_only):
            raise DTuckerError(
                f"{names[0]} belongs to the least-squares methods, and method='bayes' learns its own "
                "priors. Leave it out, or use a method such as 'trust-region'."
            )
        if self.max_iterations == 0 and not (self.wants_least_squares and self.rank is not None):
            raise DTuckerError("max_iterations must be at least 1, unless a solver and a rank are both given.")
        for name, subject in (("feature_weight", "features"), ("graph_weight", "graphs")):
            if getattr(self, name) is not None and not getattr(self, subject):
                raise DTuckerError(f"{name} has no effect without {subject}. Give {subject}, or leave it out.")
        if self.solver not in ("trust-region", "newton") and self.hessian not in (None, "exact"):
            raise DTuckerError(
                f"method={self.method!r} uses no Hessian, so hessian={self.hessian!r} would have no effect. "
                "Leave it out, or use 'trust-region' or 'newton'."
            )
        if self.retraction == "hosvd" and self.geometry not in (None, "embedded"):
            raise DTuckerError(
                f"The HOSVD retraction moves the tensor as a whole, and geometry={self.geometry!r} moves "
                "core and factors. Use retraction='polar', or geometry='embedded'."
            )


def _is_given(value: Any) -> bool:
    return value is not None and not (isinstance(value, str | dict) and value in ("auto", {}))


def _are_ends(ends: Any) -> bool:
    try:
        low, high = ends
    except (TypeError, ValueError):
        return False
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    return isinstance(low, Real) and isinstance(high, Real) and float(low) < float(high)
