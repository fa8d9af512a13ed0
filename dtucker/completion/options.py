"""The options of `complete`, checked before any data is read."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from dtucker.completion.least_squares import METHODS as SOLVERS
from dtucker.completion.least_squares import Settings
from dtucker.errors import DTuckerError

METHODS = ("auto", "bayes", *SOLVERS)
# Each option that only least squares has, and the value that means it was not given.
_LEAST_SQUARES_ONLY = {
    "geometry": None,
    "hessian": "exact",
    "retraction": None,
    "ridge": 0.0,
    "nuclear": None,
    "feature_weight": None,
    "graph_weight": None,
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """`complete` describes each. Inside a fit, `features` and `graphs` are matrices by mode number."""

    rank: Any = None
    method: str = "auto"
    geometry: str | None = None
    hessian: str = "exact"
    retraction: str | None = None
    ridge: float = 0.0
    nuclear: float | None = None
    features: Any = None
    feature_weight: float | None = None
    graphs: Any = None
    graph_weight: float | None = None
    seed: int = 0
    tol: float | None = None
    max_iterations: int | None = None
    time_budget: float | None = None

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise DTuckerError(f"The method must be one of {', '.join(map(repr, METHODS))}, not {self.method!r}.")
        if self.method == "bayes" and (names := self.least_squares_only):
            raise DTuckerError(
                f"{names[0]} belongs to the least-squares methods, and method='bayes' learns its own "
                "priors. Leave it out, or use a method such as 'trust-region'."
            )
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise DTuckerError(f"The seed must be a whole number, zero or more, not {self.seed!r}.")
        budget = self.time_budget
        if budget is not None and not (isinstance(budget, Real) and 0 < float(budget) <= math.inf):
            raise DTuckerError(f"The time budget must be a positive number of seconds, not {budget!r}.")
        self.least_squares((1, 1))
        if self.max_iterations == 0 and not (self.wants_least_squares and self.rank is not None):
            raise DTuckerError("max_iterations must be at least 1, unless a solver and a rank are both given.")

    @property
    def least_squares_only(self) -> list[str]:
        return [name for name, unset in _LEAST_SQUARES_ONLY.items() if getattr(self, name) not in (None, unset)]

    @property
    def wants_least_squares(self) -> bool:
        return self.method in SOLVERS or bool(self.least_squares_only)

    def least_squares(self, rank: tuple[int, ...]) -> Settings:
        """The settings of a least-squares fit. Where the method is left open, it is the trust region."""
        names = [*self.least_squares_only, "seed", "tol", "max_iterations"]
        if self.wants_least_squares:
            names += ["features", "graphs"]
        if self.method in SOLVERS:
            names.append("method")
        given = {name: getattr(self, name) for name in names}
        return Settings(rank, **{name: value for name, value in given.items() if value is not None})
