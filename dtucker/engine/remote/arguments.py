"""A round's function and arguments, which reach the cluster once however many shares there are."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dtucker.engine.remote.cluster import Cluster
from dtucker.engine.remote.tasks import Task, unpack
from dtucker.tensor.products import Array

# An array stays on the cluster for this many rounds after its last use.
_ROUNDS = 3


class Call(NamedTuple):
    """On a worker, its tasks have become `Done`."""

    pickled: Any
    """A new task in each round, which Dask therefore gives to a worker that is free."""
    buffers: Sequence[Any]
    needs: Sequence[Any]

    def unpacked(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        return unpack(self.pickled.value, [each.value for each in self.buffers], self.needs)


@dataclass
class _Sent:
    content: Array
    task: Task
    last_round: int = 0


class Arguments:
    """Most factors are the same as in one of the last rounds, and do not travel again."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._sent: list[_Sent] = []
        self._round = 0

    @property
    def tasks(self) -> list[Task]:
        """Those whose results are to stay on the cluster."""
        return [each.task for each in self._sent if each.last_round == self._round]

    def call(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Call:
        self._round += 1
        pickled, buffers, needs, stored = self._cluster.pack((function, arguments))
        task = self._cluster.task("arguments", partial(bytes, pickled))
        task.work.stored.extend(stored)
        return Call(task, list(map(self._task_for, buffers)), needs)

    def forget(self) -> None:
        """Let all arrays expire."""
        self._round += _ROUNDS

    def take_expired(self) -> list[Task]:
        expired = [each.task for each in self._sent if each.last_round <= self._round - _ROUNDS]
        self._sent = [each for each in self._sent if each.task not in expired]
        return expired

    def _task_for(self, buffer: Array) -> Task:
        sent = next((each for each in self._sent if _same(each.content, buffer)), None)
        if sent is None:
            content = buffer.copy()  # The caller may change its array.
            self._sent.append(sent := _Sent(content, self._cluster.task("array", partial(np.asarray, content))))
        sent.last_round = self._round
        return sent.task


def _same(first: Array, second: Array) -> bool:
    return np.array_equal(first[:256], second[:256]) and np.array_equal(first, second)
