"""What both back ends offer: hold parts of the data, run a function over them, add up the results."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from dtucker.tensor.products import Array

Result = TypeVar("Result")


class Source(Protocol):
    """A picklable recipe for one part. Whichever worker needs the part loads it."""

    @property
    def cost(self) -> int:
        """The work in the part, in entries or an equivalent. Workers get about equal totals."""

    @property
    def rows(self) -> range | None:
        """The rows of a `Rows` argument that the part needs; None for all of them."""

    def load(self) -> Any:
        """Produce the part. Its `nbytes`, if it has one, counts against the worker's memory."""


@dataclass(frozen=True)
class Rows:
    """Consecutive rows of a tall array.

    As an argument, alone or within tuples and lists, it is cut down to the rows that a share's parts
    need. As a result, blocks are laid side by side, and added where they overlap.
    """

    start: int
    array: Array

    @property
    def stop(self) -> int:
        return self.start + len(self.array)

    def within(self, rows: range) -> "Rows":
        """A view of those of the rows that lie in the range."""
        start = max(self.start, rows.start)
        return Rows(start, self.array[start - self.start : max(rows.stop - self.start, 0)])

    def padded(self, count: int) -> Array:
        """The whole array of `count` rows, zero outside this block."""
        if self.start == 0 and self.stop == count:
            return self.array
        whole = np.zeros((count, *self.array.shape[1:]), self.array.dtype)
        whole[self.start : self.stop] = self.array
        return whole


class Parts(ABC):
    """Parts that stay with their workers from one round to the next.

    A round calls ``function(parts, *arguments)`` once per share, where `parts` iterates, once and in
    order, over consecutive parts. There is at most one share for each thread of each worker. The function
    must change neither parts nor arguments, and is called again if a worker is lost.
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
        """The current number of threads on all workers, which is the most shares that a round can have."""

    @property
    @abstractmethod
    def worker_memory(self) -> list[int | None]:
        """The bytes that each worker process may use, or None where it has no limit. Empty for threads."""

    @abstractmethod
    def hold(self, sources: Sequence[Source]) -> Parts:
        """Partition the sources among the workers. Each is loaded on first use, and kept if it fits."""

    @abstractmethod
    def run(self, tasks: Sequence[Callable[[], Result]]) -> list[Result]:
        """Run independent, repeatable tasks once each, and return their results in order."""

    def in_waves(self, tasks: Sequence[Callable[[], Result]]) -> Iterator[Result]:
        """As `run`, with no more results in memory than there are workers. A lone task runs in this process."""
        if len(tasks) == 1:
            yield tasks[0]()
            return
        done = 0
        while done < len(tasks):
            wave = tasks[done : done + max(self.workers, 1)]
            yield from self.run(wave)
            done += len(wave)
