"""`dtucker ingest`: read any input once into a store that later commands and workers read quickly."""

from typing import Any

import click

import dtucker
from dtucker.cli.options import cluster_options, json_option, overwrite_option
from dtucker.cli.output import say_once, show
from dtucker.cli.reader_options import reader_options


@click.command(short_help="Read a table or cube into a store of sorted, checksummed shards.")
@click.argument("source", metavar="INPUT")
@click.argument("store")
@reader_options
@cluster_options
@overwrite_option
@json_option
def ingest(source: str, store: str, reading: dict[str, Any], overwrite: bool, as_json: bool, **cluster: Any) -> None:
    """Read INPUT into STORE, in parallel and in bounded memory.

    STORE is a path or a URL such as s3://bucket/ratings.zarr, and can be the INPUT of other commands.
    A name that ends in .tns or .tns.gz gives FROSTT coordinate text instead.
    """
    from dtucker.data.entries.store import KIND
    from dtucker.io import ReadOptions
    from dtucker.io.ingest.ingest import ingest as ingest_source
    from dtucker.io.read import open_source
    from dtucker.storage import check_file, check_writable

    as_text = store.lower().endswith((".tns", ".tns.gz"))
    if as_text:
        check_file(store, overwrite)
    else:
        check_writable(store, overwrite, KIND)
    opened = open_source(source, ReadOptions(**reading))
    with dtucker.connect(**cluster) as client:
        data = ingest_source(opened, None if as_text else store, overwrite=overwrite, client=client)
        if as_text:
            data.to_tns(store, overwrite=overwrite)
    say_once(*data.notes)
    result = {
        "out": store,
        "modes": [mode.name for mode in data.modes],
        "shape": data.shape,
        "entries": len(data),
        "repeated": data.repeated,
        "notes": data.notes,
    }
    lines = [
        ("modes", " × ".join(f"{mode.name} {mode.size:,}" for mode in data.modes)),
        ("entries", f"{len(data):,}" + (f", of which {data.repeated:,} repeat a cell" if data.repeated else "")),
        ("written to", store),
    ]
    show(result, lines, as_json=as_json)
