"""Data, models and their errors as the facts that --json prints, and as lines for people."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import dtucker
from dtucker.cli.output import times

Facts = tuple[dict[str, Any], list[tuple[str, object]]]


def of_data(data: "dtucker.Observations") -> Facts:
    return _extent(data.modes, data.value_name, len(data), data.repeated, data.notes)


def of_model(model: "dtucker.Model") -> Facts:
    """With its held-out errors, if it has them. `entries` counts these too, and `train_entries` does not."""
    summary = model.summary
    read = summary.get("read", summary)
    facts, lines = _extent(model.modes, summary["value_name"], read["entries"], read["repeated"], summary["notes"])
    facts |= {
        "train_entries": summary["entries"],
        "rank": model.rank,
        "method": summary["method"],
        "converged": model.converged,
        "status": model.status.value,
        "message": model.status.message,
        "iterations": len(model.history),
        "seconds": summary["seconds"],
        "train_rmse": summary["train_rmse"],
        "choices": [asdict(choice) for choice in model.choices],
    }
    lines += [
        ("rank", times(model.rank)),
        ("method", f"{summary['method']}, {len(model.history):,} iterations in {summary['seconds']:.1f} s"),
        ("converged", f"{'yes' if model.converged else 'NO'}: {model.status.message}"),
        ("training RMSE", f"{summary['train_rmse']:.4g} on {summary['entries']:,} entries"),
    ]
    if model.evaluation is None:
        return facts, lines
    errors, error_lines = of_evaluation(model.evaluation)
    return facts | errors, lines + error_lines


def of_evaluation(evaluation: "dtucker.Evaluation") -> Facts:
    facts = {
        "test_entries": evaluation.count,
        "test_unseen": evaluation.unseen,
        "test_rmse": evaluation.rmse,
        "test_mae": evaluation.mae,
        "test_relative_error": evaluation.relative_error,
        **{f"{name}_rmse": rmse for name, rmse in evaluation.baselines.items()},
        "coverage": evaluation.coverage,
    }
    baselines = f"predicting the mean gives {evaluation.baselines['mean']:.4g}"
    if "biases" in evaluation.baselines:
        baselines += f", biases alone {evaluation.baselines['biases']:.4g}"
    return facts, [
        ("test RMSE", f"{evaluation.rmse:.4g} on {evaluation.count:,} held-out entries; {baselines}"),
        ("90% intervals", f"cover {evaluation.coverage[0.9]:.1%} of them"),
    ]


def with_outputs(described: Facts, **paths: str | None) -> Facts:
    """The same, and the files that were written."""
    facts, lines = described
    written = {name: path for name, path in paths.items() if path is not None}
    return facts | written, [*lines, *(("wrote", path) for path in written.values())]


def _extent(modes: Sequence["dtucker.Mode"], value: str, entries: int, repeated: int, notes: Sequence[str]) -> Facts:
    shape = [mode.size for mode in modes]
    facts = {
        "modes": [mode.name for mode in modes],
        "shape": shape,
        "value": value,
        "entries": entries,
        "repeated": repeated,
        "notes": notes,
    }
    share = 100 * (entries - repeated) / math.prod(shape)
    repeats = f"; {repeated:,} of them repeat a cell" if repeated else ""
    return facts, [
        ("modes", " × ".join(f"{mode.name} {mode.size:,}" for mode in modes)),
        ("entries", f"{entries:,} of {value}, in {share:.3g}% of the cells{repeats}"),
    ]
