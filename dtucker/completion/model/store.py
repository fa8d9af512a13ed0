"""A model as a stored output. docs/formats.md describes the layout."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import pandas as pd

from dtucker import storage
from dtucker.completion.history import Choice, Record
from dtucker.completion.model.batches import Fitted
from dtucker.completion.model.checking.evaluation import Evaluation
from dtucker.completion.model.checking.verdict import as_records
from dtucker.completion.predictors.stored import GROUP, read_estimate, write_estimate
from dtucker.data.labels import as_text
from dtucker.data.modes import Mode, modes_from_stored, modes_to_stored
from dtucker.solvers.status import Status
from dtucker.storage.envelope import drafting, load_with_folder
from dtucker.storage.folder import Folder
from dtucker.tensor.products import Array

KIND = "model"
VERSION = 2

_COUNTS = ("iteration", "inner_iterations", "passes")
_OPTIONAL = ("validation_rmse", "gradient_norm")
# A model of events has NaN for these, which JSON cannot hold.
_ERRORS = ("rmse", "mae", "relative_error")
_SAMPLE = ("coords", "observed", "predicted")


def write_model(model: Fitted, path: storage.PathLike, overwrite: bool) -> None:
    with drafting(path, KIND, VERSION, overwrite=overwrite) as draft:
        draft.commit(*_contents(model, draft.folder))


def _contents(model: Fitted, folder: Folder) -> tuple[dict[str, Any], dict[str, Array]]:
    modes, arrays = modes_to_stored(model.modes)
    estimate, estimate_arrays = write_estimate(model.estimate, folder)
    arrays |= _within(GROUP, estimate_arrays)
    arrays |= {
        f"history/{field.name}": np.array(
            [getattr(record, field.name) for record in model.history],
            np.int64 if field.name in _COUNTS else np.float64,  # None becomes NaN
        )
        for field in fields(Record)
        if field.name != "stage"
    }
    evaluation: dict[str, Any] | None = None
    if model.evaluation is not None:
        evaluation = vars(model.evaluation) | {"coverage": list(model.evaluation.coverage.items())}
        evaluation |= {name: None for name in _ERRORS if math.isnan(evaluation[name])}
        evaluation["by_series"] = _table_to_stored(model.evaluation.by_series)
        arrays |= _within("evaluation", {name: evaluation.pop(name) for name in _SAMPLE})
    attributes = {
        "modes": modes,
        "estimate": estimate,
        "status": model.status.value,
        "stages": [record.stage for record in model.history],
        "choices": [asdict(choice) for choice in model.choices],
        "summary": dict(model.summary),
        "evaluation": evaluation,
    }
    return attributes, arrays


def read_model(path: storage.PathLike) -> Fitted:
    folder, _, attributes, arrays = load_with_folder(path, KIND, VERSION)
    modes = modes_from_stored(attributes["modes"], arrays)
    if evaluation := attributes["evaluation"]:
        tables: dict[str, Any] = {
            "coverage": dict(evaluation["coverage"]),
            "by_series": _table(evaluation.get("by_series"), modes),
        }
        tables |= {name: math.nan for name in _ERRORS if evaluation[name] is None}
        evaluation = Evaluation(**evaluation | tables | _group("evaluation", arrays))
    return Fitted(
        estimate=read_estimate(attributes["estimate"], _group(GROUP, arrays), folder),
        modes=modes,
        status=Status(attributes["status"]),
        history=_records(attributes["stages"], _group("history", arrays)),
        choices=[Choice(**choice) for choice in attributes["choices"]],
        summary=attributes["summary"],
        evaluation=evaluation,
    )


def _table_to_stored(table: pd.DataFrame | None) -> dict[str, Any] | None:
    if table is None:
        return None
    return {"name": table.index.name, "rows": as_records(table)}


def _table(stored: Mapping[str, Any] | None, modes: Sequence[Mode]) -> pd.DataFrame | None:
    """Labels are stored as text, and get their type back from their mode."""
    if stored is None:
        return None
    table = pd.DataFrame(stored["rows"]).set_index("series")
    numbers = table.columns.difference(["count", "trusted", "reason"])
    table = table.astype(dict.fromkeys(numbers, float))
    for mode in modes:
        if mode.name == stored["name"]:
            labels = mode.labels_at(np.arange(mode.size))
            if (positions := as_text(labels).get_indexer_for(table.index)).min() >= 0 and len(positions) == len(table):
                table.index = labels[positions]
    return table.rename_axis(stored["name"])


def _records(stages: list[str], arrays: dict[str, Array]) -> list[Record]:
    columns = {name: array.tolist() for name, array in arrays.items()}
    for name in _OPTIONAL:
        columns[name] = [None if math.isnan(number) else number for number in columns[name]]
    return [
        Record(stage, **{name: column[row] for name, column in columns.items()}) for row, stage in enumerate(stages)
    ]


def _within(group: str, arrays: dict[str, Array]) -> dict[str, Array]:
    return {f"{group}/{name}": array for name, array in arrays.items()}


def _group(group: str, arrays: dict[str, Array]) -> dict[str, Array]:
    prefix = f"{group}/"
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
