"""The entry store: shards as checksummed Zarr arrays, in the common envelope."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

from dtucker.data.entries.entries import Entries, narrowed
from dtucker.data.entries.shards import Shard, run_each
from dtucker.data.modes import Mode, modes_from_stored, modes_to_stored
from dtucker.engine import Engine
from dtucker.storage import PathLike
from dtucker.storage.envelope import Draft, load_with_folder
from dtucker.storage.folder import ArrayRecord, Folder

KIND = "entries"
VERSION = 2


@dataclass(frozen=True, eq=False)
class Stored:
    """The loader of a shard in a store."""

    folder: Folder
    group: str
    columns: dict[str, ArrayRecord]

    def __call__(self) -> Entries:
        arrays = {name: self.folder.read_array(f"{self.group}/{name}", record) for name, record in self.columns.items()}
        values, weights = arrays.pop("values"), arrays.pop("weights", None)
        return Entries(tuple(arrays[f"index{mode}"] for mode in range(len(arrays))), values, weights)


def write_shard(folder: Folder, number: int, entries: Entries, nesting: Sequence[int]) -> Shard:
    """Write sorted entries into a draft. Writing the same shard twice does no harm."""
    folder.check_visible()
    group = f"shard{number}"
    folder.create_group(group)
    names = [*(f"index{mode}" for mode in range(len(entries.indices))), "values", "weights"]
    measures = map(narrowed, entries.columns[len(entries.indices) :])
    columns = {
        name: folder.write_array(f"{group}/{name}", column, dimensions=["entry"], compress=True)
        for name, column in zip(names, [*entries.indices, *measures], strict=False)
    }
    return Shard.describing(entries, nesting, Stored(folder, group, columns))


def copy_shards(folder: Folder, shards: Sequence[Shard], nesting: Sequence[int], engine: Engine) -> list[Shard]:
    return run_each(engine, partial(_copy_shard, folder, nesting), list(enumerate(shards)))


def _copy_shard(folder: Folder, nesting: Sequence[int], numbered: tuple[int, Shard]) -> Shard:
    return write_shard(folder, numbered[0], numbered[1].load(), nesting)


def shard_records(shards: Sequence[Shard]) -> list[dict[str, Any]]:
    """What a header says of the shards that `write_shard` returned."""
    return [
        {
            "group": cast(Stored, shard.load).group,
            "columns": cast(Stored, shard.load).columns,
            "rows": [shard.rows.start, shard.rows.stop],
            "count": shard.count,
            "repeated": shard.repeated,
            "digest": f"{shard.digest:016x}",
        }
        for shard in shards
    ]


def stored_shards(folder: Folder, records: Sequence[dict[str, Any]]) -> tuple[Shard, ...]:
    """The inverse of `shard_records`."""
    return tuple(
        Shard(
            Stored(folder, record["group"], record["columns"]),
            range(*record["rows"]),
            record["count"],
            record["repeated"],
            int(record["digest"], 16),
        )
        for record in records
    )


def commit_store(
    draft: Draft,
    modes: Sequence[Mode],
    nesting: Sequence[int],
    shards: Sequence[Shard],
    value_name: str,
    notes: Sequence[str],
) -> None:
    """Declare the store complete, given the shards that `write_shard` returned."""
    mode_records, labels = modes_to_stored(modes)
    attributes = {"modes": mode_records, "nesting": nesting, "value_name": value_name, "notes": notes}
    draft.commit({**attributes, "shards": shard_records(shards)}, labels)


def read_store(path: PathLike) -> dict[str, Any]:
    """The fields of `Observations`. No shard is read."""
    folder, _, attributes, labels = load_with_folder(path, KIND, VERSION)
    return {
        "modes": modes_from_stored(attributes["modes"], labels),
        "nesting": tuple(attributes["nesting"]),
        "shards": stored_shards(folder, attributes["shards"]),
        "value_name": attributes["value_name"],
        "notes": tuple(attributes["notes"]),
        "store": folder.root.url,
    }
