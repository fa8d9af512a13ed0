"""The binary tree down which a round's arguments travel, and up which its results are added."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from dtucker.engine.remote.messages import Send, call
from dtucker.engine.shares import cut, span, total


@dataclass(frozen=True)
class Branch:
    """A worker, and the rows needed by it and by all the workers below it."""

    address: str
    rows: range | None


def reduction_tree(workers: Sequence[Branch]) -> Iterator[tuple[str | None, list[Branch]]]:
    """Each node with the two branches below it, starting with the driver, whose address is None.

    A branch is a run of consecutive workers headed by its first, so its rows are consecutive too.
    """
    nodes: list[tuple[str | None, Sequence[Branch]]] = [(None, workers)]
    for address, below in nodes:
        middle = (len(below) + 1) // 2
        halves = [half for half in (below[:middle], below[middle:]) if half]
        nodes.extend((half[0].address, half[1:]) for half in halves)
        yield address, [Branch(half[0].address, span(worker.rows for worker in half)) for half in halves]


@dataclass(frozen=True)
class Round:
    """One function to run over the parts called `name`, as they were partitioned in this epoch."""

    name: str
    epoch: int
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    summed: bool

    def send_down(self, send: Send, branches: Iterable[Branch], answer: Callable) -> list[Awaitable[list]]:
        """Ask each branch for its results, giving it only its own rows."""
        return [
            call(send, branch.address, answer, replace(self, arguments=cut(self.arguments, branch.rows)))
            for branch in branches
        ]

    def combine(self, answers: Iterable[list]) -> list:
        """The results of all the shares in order, or a list of their sum alone."""
        results = [result for answer in answers for result in answer]
        return [total(results)] if self.summed else results


async def all_of(awaitables: Iterable[Awaitable[Any]]) -> list[Any]:
    """The results in order. Unlike plain `gather`, it leaves no work running when it raises."""
    outcomes = await asyncio.gather(*awaitables, return_exceptions=True)
    for outcome in outcomes:
        if isinstance(outcome, BaseException):
            raise outcome
    return outcomes
