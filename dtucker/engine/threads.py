"""The back end that runs on threads of this process. Each Dask worker runs its own parts with it too."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from operator import call
from typing import Any

from dtucker.engine.cache import PartitionCache, cache_setting
from dtucker.engine.interface import Engine, Parts, Result, Source
from dtucker.engine.machine import one_blas_thread, usable_cores, usable_memory
from dtucker.engine.shares import cut, partition, span, total

# With fewer entries, a share takes less time than waking a thread and adding its result.
SMALLEST_SHARE = 30_000


class ThreadParts(Parts):
    """Parts in a cache of this process, partitioned among its threads."""

    def __init__(self, threads: int, cache: PartitionCache) -> None:
        self.cache = cache
        self._threads = threads
        self._shares: list[tuple[list[int], range | None]] = []
        self._pool = ThreadPoolExecutor(threads, "dtucker")

    def assign(self, sources: Mapping[int, Source]) -> None:
        """Replace the sources, and partition them among the threads in the order of their numbers."""
        self.cache.assign(sources)
        numbers = sorted(sources)
        costs = [sources[number].cost for number in numbers]
        threads = min(max(sum(costs) // SMALLEST_SHARE, 1), self._threads)
        shares = [numbers[run.start : run.stop] for run in partition(costs, [1] * threads)]
        self._shares = [(share, span(sources[number].rows for number in share)) for share in shares]

    def sum(self, function: Callable[..., Result], *arguments: Any) -> Result:
        return total(self.map(function, *arguments))

    def map(self, function: Callable[..., Result], *arguments: Any) -> list[Result]:
        def work(numbers: list[int], rows: range | None) -> Result:
            with closing(self.cache.parts(numbers)) as parts:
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

    def release(self) -> None:
        self._shares = []
        self.cache.assign({})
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

    def hold(self, sources: Sequence[Source]) -> Parts:
        parts = ThreadParts(self._threads, PartitionCache(usable_memory(), cache_setting()))
        parts.assign(dict(enumerate(sources)))
        return parts

    def run(self, tasks: Sequence[Callable[[], Result]]) -> list[Result]:
        if min(len(tasks), self._threads) < 2:
            return [task() for task in tasks]
        with one_blas_thread(), ThreadPoolExecutor(self._threads, "dtucker") as pool:
            return list(pool.map(call, tasks))
