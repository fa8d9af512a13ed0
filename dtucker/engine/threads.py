"""The back end that runs on threads of this process."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from operator import call
from typing import Any

from dtucker.engine.cache import PartitionCache, cache_setting
from dtucker.engine.interface import Engine, Kept, Parts, Result, Source
from dtucker.engine.machine import one_blas_thread, usable_cores
from dtucker.engine.shares import cut, partition, span, total

# With fewer entries, a share takes less time than waking a thread and adding its result.
SMALLEST_SHARE = 30_000


def _shares(costs: Sequence[int], threads: int) -> list[range]:
    return partition(costs, min(max(sum(costs) // SMALLEST_SHARE, 1), threads))


class ThreadParts(Parts):
    """Parts in a cache of this process, partitioned among its threads."""

    def __init__(self, threads: int, sources: Sequence[Source]) -> None:
        self._cache = PartitionCache(sources, cache_setting())
        self._pool = ThreadPoolExecutor(threads, "dtucker")
        shares = _shares([source.cost for source in sources], threads)
        self._shares = [(share, span(sources[number].rows for number in share)) for share in shares]

    def sum(self, function: Callable[..., Result], *arguments: Any) -> Result:
        return total(self.map(function, *arguments))

    def map(self, function: Callable[..., Result], *arguments: Any) -> list[Result]:
        def work(numbers: range, rows: range | None) -> Result:
            with closing(self._cache.parts(numbers)) as parts:
                return function(parts, *cut(arguments, rows))

        if not self._shares:
            raise RuntimeError("These parts have been released.")
        first, *others = self._shares
        if not others:
            return [work(*first)]
        with one_blas_thread():
            futures = [self._pool.submit(work, *share) for share in others]
            try:
                return [work(*first), *(future.result() for future in futures)]
            finally:
                wait(futures)

    def keep(self, function: Callable[..., Kept], *arguments: Any) -> list[Kept]:
        return self.map(function, *arguments)

    def release(self) -> None:
        self._shares = []
        self._cache.clear()
        self._pool.shutdown(wait=False)


class ThreadEngine(Engine):
    """Threads in this process: by default, one for each usable core."""

    def __init__(self, threads: int | None = None) -> None:
        self._threads = threads or usable_cores()

    @property
    def workers(self) -> int:
        return self._threads

    @property
    def worker_memory(self) -> list[int | None]:
        return []

    def hold(self, sources: Sequence[Source], spare: int = 0) -> Parts:
        # The cache needs no warning: it makes way when memory runs short.
        return ThreadParts(self._threads, sources)

    def together(self, costs: Sequence[int]) -> list[range]:
        return _shares(costs, self._threads)

    def run(self, tasks: Sequence[Callable[[], Result]]) -> list[Result]:
        if min(len(tasks), self._threads) < 2:
            return [task() for task in tasks]
        with one_blas_thread(), ThreadPoolExecutor(self._threads, "dtucker") as pool:
            return list(pool.map(call, tasks))
