"""The state of a minimization, and the interface of a solver."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

from dtucker.solvers.iterate import Iterate
from dtucker.solvers.status import Status
from dtucker.tensor.products import Array
from dtucker.tensor.tucker import Tucker


@dataclass(frozen=True, eq=False)
class Memory:
    """What a solver carries from one step to the next: its own numbers, and vectors at the current point."""

    numbers: list[float] = field(default_factory=list)
    vectors: list[Array] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class State:
    """A minimization after some iterations. Passed to `minimize` as the start, it resumes exactly.

    Attributes
    ----------
    point : Tucker
        The current point, with orthonormal factors.
    cost, gradient_norm : float
        The cost there, and the norm of its Riemannian gradient g; with a preconditioner P, ``√⟨g, Pg⟩``.
    iteration : int
        Steps taken so far.
    inner_iterations : int
        Products with the Hessian in the last step.
    status : Status or None
        Why the minimization stopped; None while it runs.
    """

    point: Tucker
    cost: float
    gradient_norm: float
    # The underscored fields are not public: `minimize.Minimization` maintains them. Checkpoints store their names.
    _first_gradient_norm: float = field(repr=False)
    _least_gradient_norm: float = field(repr=False)
    iteration: int = 0
    inner_iterations: int = 0
    status: Status | None = None
    _idle_iterations: int = field(default=0, repr=False)
    _memory: Memory = field(default_factory=Memory, repr=False)


class Step(NamedTuple):
    """The outcome of one iteration."""

    there: Iterate
    memory: Memory = Memory()
    inner_iterations: int = 0


class Solver(ABC):
    """The settings of a method. It holds no state, so one solver can serve many minimizations."""

    @abstractmethod
    def __call__(self, here: Iterate, memory: Memory, accuracy: float) -> Step | None:
        """Take one step, or return None if none lowers the cost. An inner solve stops at `accuracy`."""
