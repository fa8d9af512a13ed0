"""What a least-squares fit is asked to do, and the solver and geometry that this comes to."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from dtucker.errors import DTuckerError
from dtucker.geometry import Embedded, Geometry, Quotient
from dtucker.geometry.features import FeatureSpan
from dtucker.solvers import LBFGS, ConjugateGradient, Newton, SteepestDescent, TrustRegion
from dtucker.solvers.iterate import check_hessian_name
from dtucker.solvers.state import Solver
from dtucker.tensor.products import Array

FIRST_ORDER = {"cg": ConjugateGradient, "lbfgs": LBFGS, "steepest-descent": SteepestDescent}
SECOND_ORDER = {"trust-region": TrustRegion, "newton": Newton}
METHODS = (*SECOND_ORDER, *FIRST_ORDER)
GEOMETRIES = ("quotient", "embedded", "euclidean")
RETRACTIONS = ("hosvd", "polar")


@dataclass(frozen=True, eq=False)
class Settings:
    """None leaves a choice to the fit. Weights and `tol` have no units; see docs/solvers.md."""

    rank: tuple[int, ...]
    method: str = "trust-region"
    geometry: str | None = None
    hessian: str | None = None
    retraction: str | None = None
    ridge: float = 0.0
    nuclear: float | None = None
    features: Mapping[int, Array] = field(default_factory=dict)
    feature_weight: float | None = None
    graphs: Mapping[int, Any] = field(default_factory=dict)
    graph_weight: float | None = None
    seed: int = 0
    tol: float | None = None
    max_iterations: int = 500
    shrinkage: float = 0.0
    """The weight of the fit's own penalty, against components that the entries do not pin down."""

    def __post_init__(self) -> None:
        _check_name("method", self.method, METHODS)
        check_hessian_name(self.hessian)
        for option, names in (("geometry", GEOMETRIES), ("retraction", RETRACTIONS)):
            if getattr(self, option) is not None:
                _check_name(option, getattr(self, option), names)
        for option in ("ridge", "nuclear", "feature_weight", "graph_weight", "tol"):
            if getattr(self, option) is not None or option == "ridge":
                _check_size(option, getattr(self, option))
        if not isinstance(self.max_iterations, Integral) or self.max_iterations < 0:
            raise DTuckerError(f"max_iterations must be a whole number, zero or more, not {self.max_iterations!r}.")
        for option, subject in (("feature_weight", "features"), ("graph_weight", "graphs")):
            if getattr(self, option) is not None and not getattr(self, subject):
                raise DTuckerError(f"{option} has no effect without {subject}. Give {subject}, or leave it out.")
        # "exact" is the default of `complete`, so it cannot be told from no request at all.
        if self.method in FIRST_ORDER and self.hessian not in (None, "exact"):
            raise DTuckerError(
                f"method={self.method!r} uses no Hessian, so hessian={self.hessian!r} would have no effect. "
                "Leave it out, or use 'trust-region' or 'newton'."
            )
        if self.retraction == "hosvd" and self.geometry not in (None, "embedded"):
            raise DTuckerError(
                f"The HOSVD retraction moves the tensor as a whole, and geometry={self.geometry!r} moves "
                "core and factors. Use retraction='polar', or geometry='embedded'."
            )

    @property
    def open_weights(self) -> list[str]:
        """The names of the weights that are left to choose."""
        weights = (("feature_weight", self.features), ("graph_weight", self.graphs))
        return [name for name, subject in weights if subject and getattr(self, name) is None]

    @property
    def needs_validation(self) -> bool:
        return bool(self.open_weights)

    @property
    def geometry_name(self) -> str:
        if self.geometry:
            return self.geometry
        return "quotient" if self.features and self.retraction != "hosvd" else "embedded"

    @property
    def needs_near_start(self) -> bool:
        """Far from a solution, inner solves overfit the rows with few entries, and the baselines crawl."""
        return self.method not in ("cg", "lbfgs") or self.geometry == "euclidean"

    def make_solver(self) -> Solver:
        if self.method in SECOND_ORDER:
            return SECOND_ORDER[self.method](hessian=self.hessian)
        return FIRST_ORDER[self.method]()

    def make_geometry(self, spans: Mapping[int, FeatureSpan]) -> Geometry:
        if self.geometry_name == "embedded":
            return Embedded(retraction=self.retraction or "polar")
        if self.geometry_name == "euclidean":
            return Quotient(metric="euclidean")
        return Quotient(features={mode: (span, self.feature_weight or 0.0) for mode, span in spans.items()})


def _check_name(option: str, name: object, names: tuple[str, ...]) -> None:
    if name not in names:
        raise DTuckerError(f"The {option} must be one of {', '.join(map(repr, names))}, not {name!r}.")


def _check_size(option: str, value: Any) -> None:
    if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
        raise DTuckerError(f"{option} must be a finite number, zero or more, not {value!r}.")
