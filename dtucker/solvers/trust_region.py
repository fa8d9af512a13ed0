"""The Riemannian trust region of Absil, Baker and Gallivan."""

from dataclasses import dataclass

from dtucker.errors import DTuckerError
from dtucker.solvers.iterate import Iterate
from dtucker.solvers.state import Memory, Step
from dtucker.solvers.truncated_cg import SecondOrderSolver, TrialStep

# The inner solve also records its steps for this many smaller radii, so a rejected step needs no second solve.
FALLBACKS = 3


@dataclass(frozen=True, kw_only=True)
class TrustRegion(SecondOrderSolver):
    """The Riemannian trust region, with truncated conjugate gradients.

    It minimizes a quadratic model within a radius that follows how well the model has predicted.

    Parameters
    ----------
    hessian : {"exact", "gauss-newton", "finite-difference"}, optional
        By default the exact one if the problem has it, and finite differences if not.
    max_inner_iterations : int
        The most products with the Hessian in one step.
    max_radius : float, optional
        By default the norm of the current point, which suits data in any units. The first radius is an
        eighth of it.

    References
    ----------
    Absil, Baker and Gallivan (2007). Trust-region methods on Riemannian manifolds.

    Steihaug (1983). The conjugate gradient method and trust regions in large scale optimization.
    """

    max_radius: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.max_radius is not None and not self.max_radius > 0:
            raise DTuckerError(f"max_radius must be positive, not {self.max_radius}.")

    def __call__(self, here: Iterate, memory: Memory, accuracy: float) -> Step | None:
        largest = self.max_radius or here.scale
        (radius,) = memory.numbers or [largest / 8]
        trials, inner_iterations = self._trial_steps(here, radius, accuracy)
        for trial in trials:
            there = here.retracted(trial.vector)
            ratio = (here.cost - there.cost + here.rounding) / (trial.decrease + here.rounding)
            if not ratio >= 0.25:  # NaN too
                radius = trial.length / 4
            elif trial is not trials[0]:
                radius = trial.length
            elif ratio > 0.75 and trial.length > 0.99 * radius:
                radius = min(2 * radius, largest)
            if ratio > 0.1:
                return Step(there, Memory([radius]), inner_iterations)
        return Step(here, Memory([radius]), inner_iterations)

    def _trial_steps(self, here: Iterate, radius: float, accuracy: float) -> tuple[list[TrialStep], int]:
        """The truncated CG step for this radius and for each fallback radius, and the number of inner iterations."""
        radii = [radius / 4**shrinks for shrinks in range(FALLBACKS + 1)]
        trials: list[TrialStep] = []
        inner_iterations = 0
        for segment in self._path(here, accuracy):
            inner_iterations += 1
            while radii and (multiple := segment.multiple_at(radii[-1])) <= segment.step_size:
                trials.append(segment.at(multiple))
                radii.pop()
            if not radii:
                break
        else:
            trials.append(segment.at(segment.step_size))
        return trials[::-1], inner_iterations
