"""What both back ends offer: hold parts of the data, run a function over them, add up the results."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from dtucker.storage.folder import Folder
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

    @property
    def nbytes(self) -> int:
        return self.array.nbytes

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


def all_rows(count: int) -> Rows:
    """An argument without columns, which tells each share what its rows are."""
    return Rows(0, np.empty((count, 0)))


class Kept(NamedTuple):
    """What a share's function gives to `Parts.keep`. The driver gets the reply, and the arrays as `Tall` ones."""

    arrays: Sequence[Any]
    reply: Any


class Link(NamedTuple):
    """What joins a long task to the driver."""

    report: Callable[[Any], None]
    should_stop: Callable[[], bool]


class Parts(ABC):
    """Parts that stay with their workers from one round to the next.

    A round calls ``function(parts, *arguments)`` once per share, where `parts` iterates, once and in
    order, over consecutive parts. The function must change neither parts nor arguments, and is called again
    if a worker is lost.
    """

    @abstractmethod
    def sum(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Add the results in a fixed order: numbers, arrays, `Rows`, None, and tuples or lists of these."""

    @abstractmethod
    def map(self, function: Callable[..., Result], *arguments: Any) -> list[Result]:
        """One result per share, in the order of the parts."""

    @abstractmethod
    def keep(self, function: Callable[..., Kept], *arguments: Any) -> list[Kept]:
        """As `map`, but the arrays stay with the workers for as long as they are in use, even after `release`.

        A lost one is made again, so the arguments stay on the scheduler, with all that they were made from.
        """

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
        """The current number of threads on all workers."""

    @property
    @abstractmethod
    def worker_memory(self) -> list[int | None]:
        """The bytes that each worker process may use, or None where it has no limit. Empty for threads."""

    @abstractmethod
    def hold(self, sources: Sequence[Source], spare: int = 0) -> Parts:
        """Partition the sources among the workers. Each is loaded on first use, and kept if it fits.

        The workers together leave `spare` bytes for what rounds will keep.
        """

    @abstractmethod
    def run(self, tasks: Sequence[Callable[[], Result]]) -> list[Result]:
        """Run independent, repeatable tasks once each, and return their results in order."""

    def together(self, costs: Sequence[int]) -> list[range]:
        """Runs of parts that would always share a thread, and so might as well be one. On a cluster, none do."""
        return [range(number, number + 1) for number in range(len(costs))]

    def sees(self, folder: Folder) -> bool:
        """Whether all workers can read and write there."""
        return True

    def run_linked(self, work: Callable[[Link], Result], link: Link) -> Result:
        """Run one long, repeatable task. Its reports reach the link once each, and all before this returns."""
        return work(link)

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
