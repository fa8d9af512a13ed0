"""How much memory a fit needs, known before it starts. docs/cost-model.md sets this beside real runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from dtucker.completion.search_settings import SearchSettings
from dtucker.data.entries.shards import SHARD_ENTRIES
from dtucker.engine import Engine
from dtucker.engine.machine import has_memory_for, usable_memory
from dtucker.engine.shares import room_for_parts, share_count
from dtucker.engine.stored import LARGE_BYTES
from dtucker.errors import DTuckerError
from dtucker.kernels.packing import packed_size

_NUMBER = 8
# The interpreter with NumPy, SciPy, pandas, Dask and the compiled kernels; and a local cluster's scheduler.
_INTERPRETER, _SCHEDULER = 300_000_000, 40_000_000
# How many times over the driver holds the model: iterates, directions, sums in flight, the best so far. Learned priors
# keep a packed covariance for each row, for several fits of the search, and its sums.
_DRIVER_COPIES = {"steepest-descent": 14, "cg": 16, "lbfgs": 44, "newton": 24, "trust-region": 24, "implicit": 10}
_DRIVER_COPIES |= {"bayes": 8, "auto": 8}
# Further copies on their way through a client and its scheduler.
_SENT_COPIES, _FINAL_COPIES = 6, 4
# A thread's point, direction and partials, as they arrive or leave and as the kernel lays them out.
_THREAD_COPIES = 6
# Of rows that the workers hold: the last sweep's and the next's, and in a search also those of the best trial.
_HELD_COPIES = {"bayes": 2, "auto": 4}
# A task's own rows, as it sums and solves for them.
_TASK_COPIES = 3
# The driver still has a few numbers for each such row: its label, its counts and its sums.
_NUMBERS_PER_HELD_ROW = 9
# The search's patterns, regressions and estimates take about this much more on the driver.
_SEARCH_BYTES = 160_000_000
# A thread works on one shard while the next is read, checked and unpacked.
_SHARDS_IN_FLIGHT = 4


@dataclass(frozen=True)
class Footprint:
    """Bytes of resident memory.

    Attributes
    ----------
    driver, worker
        What the driver and each worker need if all entries are streamed. With threads, `worker` is zero.
    entries
        What each worker, or with threads the driver, takes on top of that to keep the entries that fit.
    """

    driver: int
    worker: int
    entries: int

    def __str__(self) -> str:
        workers = f" and {_size(self.worker)} on each worker" if self.worker else ""
        where = "on each worker " if self.worker else ""
        return (
            f"about {_size(self.driver)} on the driver{workers}, and {_size(self.entries)} more "
            f"{where}to keep the entries instead of streaming them"
        )


def held_bytes(rows: int, width: int, method: str) -> int:
    """Of all workers together, for a long mode's rows under learned priors."""
    return _HELD_COPIES[method] * _NUMBER * rows * (width + packed_size(width))


def estimate(
    shape: Sequence[int],
    entries: int,
    rank: Sequence[int],
    method: str,
    workers: int = 0,
    threads: int = 1,
    *,
    held: bool = False,
    limit: float = math.inf,
) -> Footprint:
    """The memory of a fit on `workers` processes of `threads` threads, or with no workers in the driver.

    If `held`, learned priors leave the longest mode's rows on the workers. `limit` is each worker's.
    """
    widths, core, longest = list(rank), math.prod(rank), list(shape).index(max(shape))
    if method in _HELD_COPIES:
        widths, core = [r + packed_size(r) for r in rank], math.prod(map(packed_size, rank))
    # The longest mode is divided between the shares; every thread has all of the others.
    factors = [_NUMBER * size * width for size, width in zip(shape, widths, strict=True)]
    divided, processes = factors[longest], max(workers, 1)
    others = sum(factors) - divided + _NUMBER * core
    # A value, a last index, a flag, and for each mode between a node, which every other entry is taken to have.
    entry, own = 13 + 4 * (len(shape) - 2), -(-entries // processes)
    work = _THREAD_COPIES * threads * others + entry * _SHARDS_IN_FLIGHT * min(threads * SHARD_ENTRIES, own)
    copies, spare = _DRIVER_COPIES[method] + _SENT_COPIES * bool(workers), 0
    driver = _INTERPRETER + _SCHEDULER * bool(workers) + copies * others
    if held and method in _HELD_COPIES:
        at_work = threads / share_count(entries, workers * threads) if workers else 1.0
        spare = held_bytes(shape[longest], rank[longest], method)
        work += spare // processes + round(_TASK_COPIES * divided * at_work)
        driver += _NUMBER * _NUMBERS_PER_HELD_ROW * shape[longest]
        # In the end, arrays of rows that are not large come to the driver, and travel with the model.
        sizes = [_NUMBER * shape[longest] * width for width in (rank[longest], packed_size(rank[longest]))]
        final = _FINAL_COPIES * sum(size for size in sizes if size <= LARGE_BYTES) * bool(workers)
        driver += max(final, _SEARCH_BYTES * (method == "auto"))  # The search is over by then.
        if method == "auto":
            settings = SearchSettings()
            pattern = _NUMBER * min(settings.pattern_width * shape[longest], settings.most_pattern_numbers)
            work += round(pattern * (2 / processes + _TASK_COPIES * at_work))
    else:
        work += _THREAD_COPIES * divided // processes
        driver += copies * divided
    if not workers:
        return Footprint(driver + work, 0, entry * own)
    return Footprint(driver, _INTERPRETER + work, round(min(entry * own, room_for_parts(limit, spare / processes))))


def check_fits(
    shape: Sequence[int], entries: int, rank: Sequence[int], method: str, engine: Engine, held: bool = False
) -> None:
    """Refuse a fit that would run out of memory even with all its entries streamed."""
    limits = engine.worker_memory
    threads, smallest = -(-engine.workers // max(len(limits), 1)), min(filter(None, limits), default=math.inf)
    needed = estimate(shape, entries, rank, method, len(limits), threads, held=held, limit=smallest)
    if not has_memory_for(needed.driver):
        shortage = f"this machine has {_size(usable_memory())}. Use a machine with more memory"
    elif needed.worker > smallest:
        shortage = f"the smallest worker may use {_size(smallest)}. Raise the workers' memory limit"
        shortage += ", start more workers" * held
    else:
        return
    leaner = "" if method in ("cg", "steepest-descent", "implicit") or held else ", or try method 'cg'"
    raise DTuckerError(
        f"Rank {tuple(rank)} on {' × '.join(map(str, shape))} with method {method!r} needs {needed}; "
        f"but {shortage}, or lower the rank{leaner}."
    )


def fits(
    shape: Sequence[int], entries: int, rank: Sequence[int], method: str, engine: Engine, held: bool = False
) -> bool:
    try:
        check_fits(shape, entries, rank, method, engine, held)
    except DTuckerError:
        return False
    return True


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB" if count >= 1e6 else "1 MB"
