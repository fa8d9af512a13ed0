"""Sort more entries than memory holds: a sample sort, whose passes are tasks on the engine.

Tasks exchange entries through the store's folder, not through the workers' memory. A lost worker therefore
costs only the tasks that it was running, and threads can do the same job as a cluster.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, pairwise

import numpy as np

from dtucker.data.entries import shards as sharding
from dtucker.data.entries.entries import Entries
from dtucker.data.entries.nesting import choose_nesting, sketch_fibres
from dtucker.data.entries.shards import Shard, run_each, shard_count, shard_targets
from dtucker.data.entries.store import write_shard
from dtucker.data.modes import Mode
from dtucker.engine import Engine
from dtucker.io.ingest.pieces import Piece
from dtucker.io.ingest.spill import Scratch, SpillFile
from dtucker.storage.folder import Folder
from dtucker.tensor.products import Array

# The most parts into which one pass divides a task's entries. More would make the reads too small.
FAN_OUT = 128
# Sampled entries for each bucket. Buckets then differ in size by about an eighth.
OVERSAMPLING = 64


@dataclass(frozen=True, eq=False)
class _Range:
    """Entries that lie between two coordinates, and the splitters that have yet to divide them."""

    spills: Sequence[SpillFile]
    splitters: Entries


def shuffle(
    scratch: Scratch, spills: Sequence[SpillFile], modes: Sequence[Mode], engine: Engine
) -> tuple[tuple[int, ...], list[Shard]]:
    """Write the shards that the same entries would have in memory, and delete the scratch files."""
    total = sum(spill.count for spill in spills)
    sketches, samples = zip(*run_each(engine, partial(_sketch_and_sample, modes, total), spills), strict=True)
    nesting = choose_nesting(sketches, [mode.size for mode in modes])
    sample = Entries.concatenate(samples).sorted(nesting)
    ranges = [_Range(spills, sample[np.array(shard_targets(len(sample), shard_count(total))[1:-1], int)])]
    folder = scratch.folder
    while True:
        last = not any(len(each.splitters) for each in ranges)
        earlier, scratch = scratch, Scratch(folder, f"{scratch.name}-sorted")
        ranges = _divide(ranges, partial(_sort_and_divide, scratch, modes, nesting), engine)
        earlier.clear()
        modes = ()  # The first pass has turned labels into positions.
        if last:
            break
    cuts = list(enumerate(_cuts([each.spills[0] for each in ranges])))
    shards = run_each(engine, partial(_write_cut, folder, nesting), cuts)
    scratch.clear()
    return nesting, [shard for shard in shards if shard is not None]


def _sketch_and_sample(modes: Sequence[Mode], total: int, spill: SpillFile) -> tuple[dict[int, Array], Entries]:
    entries = spill.load().placed(modes)
    size = -(-OVERSAMPLING * shard_count(total) * len(entries) // total)
    sample = entries[np.random.default_rng(spill.crc32c).integers(len(entries), size=size)]
    return sketch_fibres(entries, [mode.size for mode in modes], total), sample


def _divide(ranges: Sequence[_Range], sort_and_divide: partial[list[SpillFile]], engine: Engine) -> list[_Range]:
    """One pass. A range with splitters becomes several; one without becomes a single sorted spill."""
    jobs, plans = [], []
    for each in ranges:
        buckets = len(each.splitters) + 1
        edges = shard_targets(buckets, min(buckets, FAN_OUT))
        used = each.splitters[np.array(edges[1:-1], int) - 1]
        batches = list(_batches(each.spills)) if len(used) else [each.spills]
        jobs += [_Range(batch, used) for batch in batches]
        plans.append((len(batches), [each.splitters[low : high - 1] for low, high in pairwise(edges)]))
    results = iter(run_each(engine, sort_and_divide, jobs))
    divided = []
    for tasks, remaining in plans:
        columns = zip(*(next(results) for _ in range(tasks)), strict=True)
        for column, splitters in zip(columns, remaining, strict=True):
            if spills := [spill for spill in column if spill.count]:
                divided.append(_Range(spills, splitters))
    return divided


def _batches(spills: Sequence[SpillFile]) -> Iterator[Sequence[SpillFile]]:
    """Consecutive spills that together hold no more than a shard does."""
    start = count = 0
    for stop, spill in enumerate(spills):
        if count and count + spill.count > sharding.SHARD_ENTRIES:
            yield spills[start:stop]
            start, count = stop, 0
        count += spill.count
    yield spills[start:]


def _sort_and_divide(scratch: Scratch, modes: Sequence[Mode], nesting: Sequence[int], job: _Range) -> list[SpillFile]:
    entries = Entries.concatenate([spill.load().placed(modes) for spill in job.spills]).sorted(nesting)
    edges = [0, *entries.search(job.splitters, nesting), len(entries)]
    return scratch.write([Piece(entries[start:stop]) for start, stop in pairwise(edges)])


def _cuts(buckets: Sequence[SpillFile]) -> Iterator[tuple[Sequence[SpillFile], int, int]]:
    """For each shard, the sorted buckets that it draws on, and where it starts and stops within them."""
    starts = [0, *accumulate(bucket.count for bucket in buckets)]
    for start, stop in pairwise(shard_targets(starts[-1], shard_count(starts[-1]))):
        first, last = bisect_right(starts, start) - 1, bisect_right(starts, stop)
        yield buckets[first:last], start - starts[first], stop - starts[first]


def _write_cut(
    folder: Folder, nesting: Sequence[int], cut: tuple[int, tuple[Sequence[SpillFile], int, int]]
) -> Shard | None:
    number, (buckets, start, stop) = cut
    entries = sharding.between(Entries.concatenate([bucket.load().entries for bucket in buckets]), start, stop, nesting)
    return write_shard(folder, number, entries, nesting) if len(entries) else None
