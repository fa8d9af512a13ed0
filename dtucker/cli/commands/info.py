"""`dtucker info`: what a store, a model, a control result or an input file holds."""

from dataclasses import asdict
from typing import Any

import click

import dtucker
from dtucker.cli import facts
from dtucker.cli.options import Integers, json_option
from dtucker.cli.output import show, times
from dtucker.cli.reader_options import reader_options
from dtucker.completion.options import METHODS
from dtucker.errors import DTuckerError


@click.command(short_help="Describe a store, a model or a file, and estimate the memory of a fit.")
@click.argument("path")
@click.option("--rank", type=Integers(), help="Estimate a fit's memory at this rank, as in 8,8,3. By default, do not.")
@click.option(
    "--method", type=click.Choice(METHODS), metavar="NAME", help="Estimate memory for this method, by default auto."
)
@click.option(
    "--workers", type=click.IntRange(min=0), metavar="N", help="Estimate memory for N workers, by default none."
)
@click.option(
    "--threads",
    type=click.IntRange(min=1),
    metavar="N",
    help="Estimate memory for N threads a process. By default a worker has one, and without workers each core has one.",
)
@reader_options
@json_option
def info(path: str, rank: Any, reading: dict[str, Any], as_json: bool, **fit: Any) -> None:
    """Describe PATH: a store, a model, a control result, or any input, as it is understood.

    With --rank, also estimate the memory that a fit needs on the driver and on each worker.
    """
    from dtucker.storage import kind_of

    kind = kind_of(path)
    if rank is None and any(fit.values()):
        raise DTuckerError("--method, --workers and --threads are for the estimate of memory. Give --rank too.")
    if kind in ("model", "control") and (rank is not None or reading):
        raise DTuckerError(f"{path} is of kind {kind!r}. --rank and the reader's options are for data.")
    if kind == "model":
        model = dtucker.load(path)
        result, lines = facts.of_model(model)
        lines += [("chose", f"{choice.subject} {choice.chosen}: {choice.reason}") for choice in model.choices]
    elif kind == "control":
        from dtucker.cli.commands.control import describe

        result, lines = describe(dtucker.control.load(path))
    else:
        data = dtucker.read(path, **reading)
        result, lines = facts.of_data(data)
        if kind:
            result["shards"] = len(data.shards)
            lines.append(("shards", f"{len(data.shards):,}"))
        if rank is not None:
            needs, need_lines = _memory(data, rank, **fit)
            result, lines = result | needs, lines + need_lines
    notes = [("note", note) for note in result.get("notes", ())]
    show({"kind": kind or "input", **result}, [("kind", kind or "input"), *lines, *notes], as_json=as_json)


def _memory(
    data: "dtucker.Observations", rank: Any, method: str | None, workers: int | None, threads: int | None
) -> facts.Facts:
    from dtucker.completion.bayes.training import can_hold_rows
    from dtucker.completion.options import Options
    from dtucker.completion.search_settings import SearchSettings
    from dtucker.completion.training.memory import estimate
    from dtucker.engine import ThreadEngine
    from dtucker.tensor.ranks import check_rank

    rank, method = check_rank(rank, data.shape), method or "auto"
    threads = threads or (1 if workers else ThreadEngine().workers)
    held = can_hold_rows(data, Options(), SearchSettings())
    memory = estimate(data.shape, len(data), rank, method, workers or 0, threads, held=held)
    result = {"rank": rank, "method": method, "workers": workers or 0, "threads": threads, "memory": asdict(memory)}
    where = f"workers: {workers}, with threads: {threads} each" if workers else f"threads: {threads}"
    return result, [("fit", f"rank {times(rank)}, method {method}, {where}"), ("memory", memory)]
