"""How much memory a fit needs, known before it starts. docs/cost-model.md sets this beside real runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from dtucker.engine import Engine
from dtucker.engine.machine import has_memory_for, usable_memory
from dtucker.errors import DTuckerError

_NUMBER = 8
# The interpreter with NumPy, SciPy, pandas, Zarr, Dask and the compiled kernels.
_INTERPRETER = 300_000_000
# How many times over the driver holds the model: iterates, directions, sums in flight, the best so far.
_DRIVER_COPIES = {"steepest-descent": 14, "cg": 16, "lbfgs": 44, "newton": 24, "trust-region": 24, "implicit": 10}
# A thread's point, direction and partials, as they arrive or leave and as the kernel lays them out.
_THREAD_COPIES = 6
# Learned priors keep a packed covariance for each row, for several fits of the search, and its sums.
_MOMENT_COPIES = 8
_HELD_COPIES = 2
# A thread works on one shard while the next is read, checked and unpacked.
_SHARD_ENTRIES = 1_000_000
_SHARDS_IN_FLIGHT = 4


@dataclass(frozen=True)
class Footprint:
    """Bytes of resident memory.

    Attributes
    ----------
    driver, worker
        What the driver and each worker need if all entries are streamed. With threads, `worker` is zero.
    entries
        What each worker, or with threads the driver, needs on top of that to keep all its entries.
    """

    driver: int
    worker: int
    entries: int

    def __str__(self) -> str:
        workers = f" and {_size(self.worker)} on each worker" if self.worker else ""
        where = "on each worker " if self.worker else ""
        return (
            f"about {_size(self.driver)} on the driver{workers}, and up to {_size(self.entries)} more "
            f"{where}to keep the entries instead of streaming them"
        )


def held_bytes(rows: int, width: int) -> int:
    return _HELD_COPIES * _NUMBER * rows * (width + width * (width + 1) // 2)


def estimate(
    shape: Sequence[int],
    entries: int,
    rank: Sequence[int],
    method: str,
    workers: int = 0,
    threads: int = 1,
    held: bool = False,
) -> Footprint:
    """The memory of a fit on `workers` processes of `threads` threads, or with no workers in the driver."""
    if method == "auto":
        candidates = [estimate(shape, entries, rank, each, workers, threads) for each in ("bayes", "trust-region")]
        return max(candidates, key=lambda memory: memory.driver + memory.worker)
    widths, core = list(rank), math.prod(rank)
    if method == "bayes":
        widths = [r + r * (r + 1) // 2 for r in rank]
        core = math.prod(r * (r + 1) // 2 for r in rank)
        driver_copies, thread_copies = _MOMENT_COPIES, 3
    else:
        driver_copies, thread_copies = _DRIVER_COPIES[method], _THREAD_COPIES
    if held and method == "bayes":
        widths[list(shape).index(max(shape))] = 1
    factors = [size * width for size, width in zip(shape, widths, strict=True)]
    model = sum(factors) + core
    # The largest mode is divided between the shares; every thread has all of the others.
    processes = max(workers, 1)
    divided = factors[list(shape).index(max(shape))]
    rounds = _NUMBER * thread_copies * (divided // processes + threads * (model - divided))
    # At worst no two entries share a fibre: a value, a last index, and a node for each mode between.
    entry = 12 + 8 * (len(shape) - 2)
    own = -(-entries // processes)
    work = rounds + entry * _SHARDS_IN_FLIGHT * min(threads * _SHARD_ENTRIES, own)
    driver = _INTERPRETER + _NUMBER * driver_copies * model
    if not workers:
        return Footprint(driver + work, 0, entry * own)
    # The top of the tree also passes on, and adds up, half of the divided mode.
    relayed = _NUMBER * 3 * divided // 2 if workers > 2 else 0
    return Footprint(driver, _INTERPRETER + work + relayed, entry * own)


def check_fits(
    shape: Sequence[int], entries: int, rank: Sequence[int], method: str, engine: Engine, held: bool = False
) -> None:
    """Refuse a fit that would run out of memory even with all its entries streamed."""
    limits = engine.worker_memory
    needed = estimate(shape, entries, rank, method, len(limits), -(-engine.workers // max(len(limits), 1)), held)
    smallest = min(filter(None, limits), default=math.inf)
    if not has_memory_for(needed.driver):
        shortage = f"this machine has {_size(usable_memory())}. Use a machine with more memory"
    elif needed.worker > smallest:
        shortage = f"the smallest worker may use {_size(smallest)}. Raise the workers' memory limit"
    else:
        return
    leaner = "" if method in ("cg", "steepest-descent", "implicit") else ", or try method 'cg'"
    raise DTuckerError(
        f"Rank {tuple(rank)} on {' × '.join(map(str, shape))} with method {method!r} needs {needed}; "
        f"but {shortage}, or lower the rank{leaner}."
    )


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB" if count >= 1e6 else "1 MB"
