"""Rows of the trees' first mode that are made on the workers, from the sums over their own entries, and stay there.

A share holds whole slices of that mode, but for its first and its last. So a task can finish the rows in between. The
driver adds up and finishes the few at the ends, and the empty ones between shares.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from dtucker.completion.training.sums import EntrySums
from dtucker.engine import Kept, Rows
from dtucker.engine.shares import total, with_rows
from dtucker.engine.tall import Stacked
from dtucker.kernels import FibreTree
from dtucker.tensor.products import Array


class Finished(NamedTuple):
    """Arrays by row, of which the `kept` stay where they are and the `sent` go to the driver; and sums over rows."""

    kept: Sequence[Any] = ()
    sent: Sequence[Array] = ()
    sums: Any = None


class _Reply(NamedTuple):
    inner: range
    finished: Finished
    ends: Array
    end_partials: list[Array]


def runs_in_order(spans: Sequence[range]) -> bool:
    """Whether shards with these rows allow for `keep_rows`. Those whose labels have been reordered may not."""
    return all(spans) and all(first.stop - 1 <= second.start for first, second in pairwise(spans))


def narrow(counts: Array) -> Array:
    """In the smallest type, since the scheduler keeps what kept rows were made from."""
    return counts.astype(np.min_scalar_type(int(counts.max())))


def keep_rows(
    sums: EntrySums,
    partials: Callable[..., Sequence[Rows]],
    arguments: tuple[Any, ...],
    finish: Callable[[list[Array], Any], Finished],
    by_row: Any = None,
) -> Finished:
    """``finish(partials(trees, *arguments), by_row)``, for all rows. Each `Rows` in `by_row` arrives as an array."""
    shares = sums.parts.keep(_own_rows, finish, by_row, partials, *arguments)
    replies: list[_Reply] = [share.reply for share in shares]
    starts = [0, *(reply.inner.stop for reply in replies)]
    stops = [*(reply.inner.start for reply in replies), sums.shape[sums.nesting[0]]]
    others = np.unique(np.concatenate(list(map(np.arange, starts, stops))))
    added = [np.zeros((len(others), each.shape[1])) for each in replies[0].end_partials]
    for reply in replies:
        for array, own in zip(added, reply.end_partials, strict=True):
            array[np.searchsorted(others, reply.ends)] += own
    rest = finish(added, _at(by_row, others))

    def joined(own: Array, blocks: Sequence[Any]) -> list[Any]:
        *runs, last = np.split(own, np.searchsorted(others, stops[:-1]))
        return [each for pair in [*zip(runs, blocks, strict=True), [last]] for each in pair if len(each)]

    kept = zip(rest.kept, *(share.arrays for share in shares), strict=True)
    sent = zip(rest.sent, *(reply.finished.sent for reply in replies), strict=True)
    return Finished(
        [Stacked(joined(own, blocks)) for own, *blocks in kept],
        [np.concatenate(joined(own, blocks)) for own, *blocks in sent],
        total([rest.sums, *(reply.finished.sums for reply in replies)]),
    )


def _own_rows(
    trees: Iterable[FibreTree], finish: Callable[..., Finished], by_row: Any, partials: Callable, *arguments: Any
) -> Kept:
    own = partials(trees, *arguments)
    start, stop = own[0].start, own[0].stop
    inner, ends = range(start + 1, max(stop - 1, start + 1)), np.unique([start, stop - 1])
    finished = finish([each.array[1:-1] for each in own], _at(by_row, np.arange(inner.start, inner.stop)))
    reply = _Reply(inner, finished._replace(kept=()), ends, [each.array[ends - start] for each in own])
    return Kept(finished.kept, reply)


def _at(by_row: Any, rows: Array) -> Any:
    return with_rows(by_row, lambda each: each.array[rows - each.start])
