"""The Riemannian trust region of Absil, Baker and Gallivan."""

from dataclasses import dataclass

from dtucker.errors import DTuckerError
from dtucker.solvers.iterate import Iterate
from dtucker.solvers.state import Memory, Step
from dtucker.solvers.truncated_cg import Proposal, SecondOrderSolver

# Shorter steps noted on the way out, so that a rejected step costs no second inner solve.
FALLBACKS = 3


@dataclass(frozen=True, kw_only=True)
class TrustRegion(SecondOrderSolver):
    """Minimizes a quadratic model within a radius that follows how well the model has predicted.

    Parameters
    ----------
    hessian : {"exact", "gauss-newton", "finite-difference"}, optional
        By default the exact one if the problem has it, and finite differences if not.
    max_inner_iterations : int
        The most products with the Hessian in one step.
    max_radius : float, optional
        By default the norm of the current point, which suits data in any units. The first radius is an
        eighth of it.
    """

    max_radius: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.max_radius is not None and not self.max_radius > 0:
            raise DTuckerError(f"max_radius must be positive, not {self.max_radius}.")

    def _step(self, here: Iterate, memory: Memory, accuracy: float) -> Step | None:
        largest = self.max_radius or here.reach
        (radius,) = memory.numbers or [largest / 8]
        proposals, inner_iterations = self._proposals(here, radius, accuracy)
        for proposal in proposals:
            there = here.moved(proposal.vector)
            agreement = (here.cost - there.cost + here.rounding) / (proposal.promise + here.rounding)
            if not agreement >= 0.25:  # NaN too
                radius = proposal.length / 4
            elif proposal is not proposals[0]:
                radius = proposal.length
            elif agreement > 0.75 and proposal.length > 0.99 * radius:
                radius = min(2 * radius, largest)
            if agreement > 0.1:
                return Step(there, Memory([radius]), inner_iterations)
        return Step(here, Memory([radius]), inner_iterations)

    def _proposals(self, here: Iterate, radius: float, accuracy: float) -> tuple[list[Proposal], int]:
        """Where the inner path ends or leaves the region, then where it leaves ever smaller regions."""
        radii = [radius / 4**shrinks for shrinks in range(FALLBACKS + 1)]
        proposals: list[Proposal] = []
        inner_iterations = 0
        for leg in self._path(here, accuracy):
            inner_iterations += 1
            while radii and (multiple := leg.multiple_at(radii[-1])) <= leg.extent:
                proposals.append(leg.at(multiple))
                radii.pop()
            if not radii:
                break
        else:
            proposals.append(leg.at(leg.extent))
        return proposals[::-1], inner_iterations
