"""From a table or cube to observations: in memory, or in parallel and in bounded memory into a store."""

import logging
import shutil
import tempfile
import warnings
import weakref
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Any, cast

import numpy as np
import pandas as pd

from dtucker.data import labels as labeling
from dtucker.data.bins import Bins
from dtucker.data.blocks import is_dask
from dtucker.data.entries.checks import check_count, check_order, check_weighted
from dtucker.data.entries.entries import Entries
from dtucker.data.entries.shards import TASKS_PER_WORKER, batched, in_batches, run_each
from dtucker.data.entries.store import KIND, VERSION, Stored, commit_store
from dtucker.data.modes import Mode, mode_from_labels, with_places
from dtucker.data.observations import Observations, in_memory, open_store
from dtucker.engine import Engine, ThreadEngine, engine_for
from dtucker.engine.machine import has_memory_for
from dtucker.errors import DTuckerWarning
from dtucker.io.ingest.markers import marker_warning
from dtucker.io.ingest.pieces import Piece, Reader, readers_of
from dtucker.io.ingest.shuffle import shuffle
from dtucker.io.ingest.spill import Scratch, SpillFile
from dtucker.io.options import option
from dtucker.io.sources import Cube, Table
from dtucker.storage import PathLike, check_writable
from dtucker.storage.envelope import drafting

logger = logging.getLogger(__name__)

# Beyond this many entries, or a 256th of the memory in bytes, an input goes into a temporary store.
MEMORY_ENTRIES = 12_000_000


def ingest(
    source: Table | Cube | Observations, store: PathLike | None = None, *, overwrite: bool = False, client: Any = None
) -> Observations:
    """Index, sort and shard a source. The result does not depend on how the source is partitioned.

    Without a `store`, it is held in memory; or if it is large, in a store that lasts as long as it is used.
    """
    if isinstance(source, Observations):
        return source if store is None else source.to_zarr(store, overwrite=overwrite, client=client)
    check_order(len(source.modes))
    if isinstance(source, Cube):
        check_count(source.array.size)
    else:
        for width in source.bins.values():
            Bins.parse(width)
    if store is not None:
        check_writable(store, overwrite, KIND)
    engine, readers = engine_for(client), readers_of(source)
    if (store is None or len(readers) == 1) and (data := _into_memory(source, readers, engine)) is not None:
        data = data if store is None else data.to_zarr(store, overwrite=overwrite)
    elif store is None:
        data = _into_temporary_store(source, readers, engine)
    else:
        data = _into_store(source, readers, engine, store, overwrite)
    if isinstance(source, Table) and not source.pooled and 2 * data.repeated >= len(data):
        warnings.warn(
            f"{data.repeated:,} of the {len(data):,} entries repeat the cell of another, by the modes "
            f"{', '.join(source.modes)}. They are taken as repeated measurements. If a further column tells them "
            f"apart, name it in {option('modes')}.",
            DTuckerWarning,
            stacklevel=3,
        )
    return data


@dataclass
class _Summary:
    """The labels and counts of the pieces that have been read."""

    labels: Sequence[pd.Index] = ()
    count: int = 0
    gaps: int = 0
    weighted: bool = False
    spills: list[SpillFile] = field(default_factory=list)
    markers: Counter[float] = field(default_factory=Counter)

    @classmethod
    def of(cls, piece: Piece, spills: Iterable[SpillFile] = ()) -> "_Summary":
        weighted = len(piece.entries) > 0 if piece.entries.weights is None else piece.entries.weights.any()
        return cls(piece.labels, len(piece.entries), piece.gaps, bool(weighted), list(spills), piece.markers)

    @classmethod
    def merged(cls, summaries: Sequence["_Summary"]) -> "_Summary":
        groups = zip(*(summary.labels for summary in summaries if summary.labels), strict=True)
        return cls(
            [labeling.union(group) for group in groups],
            sum(summary.count for summary in summaries),
            sum(summary.gaps for summary in summaries),
            any(summary.weighted for summary in summaries),
            [spill for summary in summaries for spill in summary.spills],
            sum((summary.markers for summary in summaries), Counter[float]()),
        )

    def conclude(self, source: Table | Cube, engine: Engine) -> tuple[list[Mode], tuple[str, ...]]:
        """The modes and the notes of the whole source."""
        check_count(self.count)
        check_weighted(self.weighted)
        if self.markers:
            warnings.warn(marker_warning(self.markers), DTuckerWarning, stacklevel=5)
        if isinstance(source, Cube):
            return source.axes(), source.notes
        if source.shape is None:
            widths, clocks = map(source.bins.get, source.modes), map(source.clocks.get, source.modes)
            modes = list(map(mode_from_labels, source.modes, self.labels, widths, clocks))
        else:
            modes = list(map(Mode, source.modes, source.shape))
        what = "cell" if source.origin and source.origin.layout.wide else "row"
        rows = f"1 {what} has" if self.gaps == 1 else f"{self.gaps:,} {what}s have"
        notes = [*source.notes, *([f"{rows} no value."] if self.gaps else [])]
        if source.origin and (places := source.origin.places(engine)) is not None:
            modes = [with_places(mode, places.get(mode.name)) for mode in modes]
            notes += [] if places else ["The coordinates are not used, as no mode has one place for each label."]
        return modes, tuple(notes)


def _into_memory(source: Table | Cube, readers: Sequence[Reader], engine: Engine) -> Observations | None:
    """Read the source, but give up as soon as it looks too large."""
    array = source.array if isinstance(source, Cube) else None
    if not is_dask(array):
        engine = ThreadEngine()  # The entries end up in this process, so workers would only add a transfer.
    pieces: list[Piece] = []
    done = 0
    for wave in batched(readers, engine.workers):
        pieces += chain.from_iterable(run_each(engine, _all_pieces, wave))
        done += len(wave)
        expected = sum(len(piece.entries) for piece in pieces) * len(readers) / done
        if type(array) is not np.ndarray and (expected > MEMORY_ENTRIES or not has_memory_for(256 * expected)):
            return None
    modes, notes = _Summary.merged([_Summary.of(piece) for piece in pieces]).conclude(source, engine)
    entries = Entries.concatenate([pieces.pop(0).placed(modes) for _ in range(len(pieces))])
    return in_memory(entries, modes, source.value, notes)


def _all_pieces(read: Reader) -> list[Piece]:
    return list(read())


def _into_store(
    source: Table | Cube, readers: Sequence[Reader], engine: Engine, store: PathLike, overwrite: bool
) -> Observations:
    with drafting(store, KIND, VERSION, overwrite=overwrite) as draft:
        scratch, summary = Scratch(draft.folder, "read"), _Summary()
        tasks = [partial(_read, scratch, batch) for batch in in_batches(readers, engine)]
        # Each task reports its labels. Merging them in waves bounds what the driver holds.
        for wave in batched(tasks, TASKS_PER_WORKER * engine.workers):
            summary = _Summary.merged([summary, *engine.run(wave)])
            logger.info("Read %d entries so far.", summary.count)
        modes, notes = summary.conclude(source, engine)
        nesting, shards = shuffle(scratch, summary.spills, modes, engine)
        commit_store(draft, modes, nesting, shards, source.value, notes)
    return open_store(store)


def _read(scratch: Scratch, readers: Sequence[Reader]) -> _Summary:
    scratch.folder.check_visible()
    pieces = (piece for read in readers for piece in read())
    return _Summary.merged(
        [_Summary.of(piece, scratch.write([piece]) if len(piece.entries) else ()) for piece in pieces]
    )


def _into_temporary_store(source: Table | Cube, readers: Sequence[Reader], engine: Engine) -> Observations:
    folder = tempfile.mkdtemp(prefix="dtucker-")
    logger.info("The input is large, so it goes into a temporary store in %s.", folder)
    try:
        data = _into_store(source, readers, engine, folder, overwrite=False)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    # Delete the store when its last shard goes: all shards, also those of splits, refer to this one object.
    weakref.finalize(cast(Stored, data.shards[0].load).folder, shutil.rmtree, folder, ignore_errors=True)
    return data
