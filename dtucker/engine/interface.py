"""What both back ends offer: hold parts of the data, run a function over them, add up the results."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self, TypeVar

from dtucker.tensor.products import Array

Result = TypeVar("Result")


class Source(Protocol):
    """A picklable recipe for one part. Whichever worker needs the part loads it."""

    @property
    def cost(self) -> int:
        """The work in the part, in entries or their like; workers get equal shares."""

    @property
    def rows(self) -> range | None:
        """The rows of a `Rows` argument that the part needs; None for all of them."""

    def load(self) -> Any:
        """Produce the part. Its `nbytes`, if it has one, counts against the worker's memory."""


@dataclass(frozen=True)
class Rows:
    """Consecutive rows of a tall array.

    As an argument, it is cut down to the rows that a worker's parts need. As a result, blocks are laid
    side by side, and added where they overlap.
    """

    start: int
    array: Array


class Parts(ABC):
    """Parts that stay with their workers from one round to the next.

    A round calls ``function(parts, *arguments)`` once per worker, where `parts` iterates, once and in
    order, over that worker's consecutive share. The function must change neither parts nor arguments.
    """

    @abstractmethod
    def sum(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Add the results in a fixed order: numbers, arrays, `Rows`, None, and tuples or lists of these."""

    @abstractmethod
    def map(self, function: Callable[..., Result], *arguments: Any) -> list[Result]:
        """One result per share, in the order of the parts."""

    @abstractmethod
    def release(self) -> None:
        """Free the workers' memory."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.release()


class Engine(ABC):
    """Threads in this process, or Dask workers."""

    @property
    @abstractmethod
    def workers(self) -> int:
        """How many shares a round is dealt into at present."""

    @abstractmethod
    def hold(self, sources: Sequence[Source]) -> Parts:
        """Deal the sources out. Each is loaded on first use, and kept if it fits."""

    @abstractmethod
    def run(self, tasks: Sequence[Callable[[], Result]]) -> list[Result]:
        """Run independent, repeatable tasks once each, and return their results in order."""
