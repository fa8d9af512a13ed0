"""Data, models and their errors as the facts that --json prints, and as lines for people."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import dtucker
from dtucker.cli.output import times
from dtucker.cli.series_table import Record, merged, relative_line, series_lines

Facts = tuple[dict[str, Any], list[tuple[str, object]]]

_BASELINES = {"mean": "predicting the mean gives", "biases": "biases alone", "typical": "typical values"}


def of_data(data: "dtucker.Observations") -> Facts:
    return _extent(data.modes, data.value_name, len(data), data.repeated, data.notes)


def of_model(model: "dtucker.Model") -> Facts:
    """With its held-out errors, if it has them. `entries` counts these too, and `train_entries` does not."""
    from dtucker.completion.model.checking.yardsticks import Yardsticks
    from dtucker.completion.model.model import fitted_of

    summary = model.summary
    read = summary.get("read", summary)
    facts, lines = _extent(model.modes, summary["value_name"], read["entries"], read["repeated"], summary["notes"])
    facts |= {
        "train_entries": summary["entries"],
        "rank": model.rank,
        "method": summary["method"],
        "likelihood": summary.get("likelihood", "gaussian"),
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
    ]
    if facts["likelihood"] != "gaussian":
        lines.append(("likelihood", facts["likelihood"]))
    if facts["likelihood"] == "implicit":
        tested, more = _of_ranking(model.evaluation) if model.evaluation else ({}, [])
        return facts | tested, lines + more
    # A pooled error would see only the largest of series in different units.
    if not (mixed := Yardsticks.of(fitted_of(model)).own_units):
        lines.append(("training RMSE", f"{summary['train_rmse']:.4g} on {summary['entries']:,} entries"))
    series, where = summary.get("series", []), summary.get("series_checked_on")
    facts |= {"series": series, "series_mode": summary.get("series_mode"), "series_checked_on": where}
    entries = "validation entries" if where == "held-out" else "training entries, which flatter the model"
    pooled: list[tuple[str, object]] = []
    if model.evaluation is not None:
        errors, pooled = _pooled(model.evaluation)
        facts |= errors
        if errors["test_series"]:
            series, entries = merged(series, errors["test_series"]), "test entries"
    facts |= {"mixed_units": mixed, "untrusted": _untrusted(series)}
    by_series = series_lines(series, entries) + relative_line(series) * mixed if series else []
    return facts, lines + by_series + pooled


def of_evaluation(evaluation: "dtucker.Evaluation") -> Facts:
    if evaluation.ndcg is not None:
        return _of_ranking(evaluation)
    facts, lines = _pooled(evaluation)
    series, mixed = facts["test_series"], evaluation.mixed_units
    if not mixed:
        lines.append(("mean absolute error", f"{evaluation.mae:.4g}"))
    meaning = " (the RMSE over the typical value's, on average)" * mixed
    lines.append(("relative error", f"{evaluation.relative_error:.4g}{meaning}"))
    by_series = series_lines(series, "test entries", fills="predictions") + relative_line(series) * mixed
    return facts | {"mixed_units": mixed, "untrusted": _untrusted(series)}, by_series + lines


def with_outputs(described: Facts, **paths: str | None) -> Facts:
    """The same, and the files that were written."""
    facts, lines = described
    written = {name: path for name, path in paths.items() if path is not None}
    return facts | written, [*lines, *(("wrote", path) for path in written.values())]


def _of_ranking(evaluation: "dtucker.Evaluation") -> Facts:
    facts = {
        "test_entries": evaluation.count,
        "test_unseen": evaluation.unseen,
        "test_queries": evaluation.queries,
        "test_ndcg": evaluation.ndcg,
        "test_recall": evaluation.recall,
        "popularity_ndcg": evaluation.popularity_ndcg,
        "popularity_recall": evaluation.popularity_recall,
    }
    lists = f"in {evaluation.queries:,} lists"
    return facts, [
        ("test NDCG@10", f"{evaluation.ndcg:.4f} {lists}; popularity gives {evaluation.popularity_ndcg:.4f}"),
        ("test recall@10", f"{evaluation.recall:.4f}; popularity gives {evaluation.popularity_recall:.4f}"),
    ]


def _pooled(evaluation: "dtucker.Evaluation") -> Facts:
    """All facts of an evaluation, and the lines that are about all series together."""
    from dtucker.completion.model.checking.verdict import as_records

    facts = {
        "test_entries": evaluation.count,
        "test_unseen": evaluation.unseen,
        "test_rmse": evaluation.rmse,
        "test_mae": evaluation.mae,
        "test_relative_error": evaluation.relative_error,
        **{f"{name}_rmse": rmse for name, rmse in evaluation.baselines.items()},
        "coverage": evaluation.coverage,
        "test_interval_score": evaluation.interval_score,
        "test_series": [] if evaluation.by_series is None else as_records(evaluation.by_series),
    }
    deviance: list[tuple[str, object]] = []
    if evaluation.deviance is not None:
        facts |= {"test_deviance": evaluation.deviance, "mean_deviance": evaluation.mean_deviance}
        deviance = [
            ("test deviance", f"{evaluation.deviance:.4g}; predicting the mean gives {evaluation.mean_deviance:.4g}")
        ]
    covered = f"cover {evaluation.coverage[0.9]:.1%} of"
    if evaluation.mixed_units:
        return facts, [("90% intervals", f"{covered} {evaluation.count:,} held-out entries"), *deviance]
    baselines = ", ".join(f"{_BASELINES.get(name, name)} {rmse:.4g}" for name, rmse in evaluation.baselines.items())
    score = "" if evaluation.interval_score is None else f", with an interval score of {evaluation.interval_score:.4g}"
    return facts, [
        ("test RMSE", f"{evaluation.rmse:.4g} on {evaluation.count:,} held-out entries; {baselines}"),
        ("90% intervals", f"{covered} them{score}"),
        *deviance,
    ]


def _untrusted(series: Sequence[Record]) -> list[str]:
    return [record["series"] for record in series if not record["trusted"]]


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
