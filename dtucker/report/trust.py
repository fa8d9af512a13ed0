"""Each series' errors and fills, from a model's evaluation and from the checks of its fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dtucker.completion.model.model import Model, estimate_of
from dtucker.data.labels import as_text

_RANGES = ["observed_low", "observed_high", "fill_low", "fill_high"]
_ERRORS = ["rmse", "mae", "interpolation_rmse", "interpolation_mae", "typical_rmse", "typical_mae", "coverage"]


@dataclass(frozen=True, eq=False)
class SeriesTable:
    rows: pd.DataFrame
    """As `Evaluation.by_series`, worst first and by label as text, with each label's `position` or -1."""
    entries: str
    """Which entries the errors are of: "test", "validation" or "training"."""
    fills_of_gaps: bool
    """Whether the range of fills is the fit's, and not that of the predictions for test entries."""

    @property
    def untrusted(self) -> pd.DataFrame:
        return self.rows[~self.rows["trusted"]]

    @property
    def relative_errors(self) -> dict[str, float]:
        """The mean over series of the MAE divided by that of the series' median. Each series counts alike."""
        rows = self.rows[(self.rows["typical_mae"] > 0) & self.rows["mae"].notna()]
        names = {"typical": "typical_mae", "interpolation": "interpolation_mae", "model": "mae"}
        errors = {name: float((rows[column] / rows["typical_mae"]).mean()) for name, column in names.items()}
        return {name: error for name, error in errors.items() if not np.isnan(error)}

    def pooled(self, column: str) -> float:
        """The mean of a column over all entries, or NaN."""
        rows = self.rows[self.rows[column].notna()]
        return float(rows[column] @ (rows["count"] / rows["count"].sum())) if len(rows) else np.nan


def series_table(model: Model) -> SeriesTable | None:
    """Errors are the evaluation's if there is one. A series is trusted only if the fit's own checks agree."""
    tested = model.evaluation.by_series if model.evaluation else None
    checked = pd.DataFrame(model.summary["series"]).set_index("series") if model.summary.get("series") else None
    if tested is not None:
        rows, entries = _numeric(tested.set_axis(as_text(tested.index))), "test"
        rows = rows if checked is None else _joined(rows, _numeric(checked))
    elif checked is not None:
        rows = _numeric(checked)
        entries = "training" if model.summary.get("series_checked_on") == "training" else "validation"
    else:
        return None
    series, positions = estimate_of(model).series, {}
    if series is not None and series.mode is not None:
        mode = model.modes[series.mode]
        positions = {label: at for at, label in enumerate(as_text(mode.labels_at(np.arange(mode.size))))}
    rows = rows.assign(position=[positions.get(label, -1) for label in rows.index])
    return SeriesTable(rows.sort_values("trusted", kind="stable"), entries, checked is not None)


def worst_first(model: Model, mode: int) -> list[int]:
    """All positions in the mode of the series."""
    table = series_table(model)
    judged = [] if table is None else table.rows["position"].tolist()
    return [at for at in dict.fromkeys([*judged, *range(model.shape[mode])]) if at >= 0]


def _numeric(rows: pd.DataFrame) -> pd.DataFrame:
    """The summary has None for NaN."""
    return rows[~rows.index.duplicated()].astype(dict.fromkeys([*_ERRORS, *_RANGES], float))


def _joined(tested: pd.DataFrame, checked: pd.DataFrame) -> pd.DataFrame:
    labels = tested.index.union(checked.index, sort=False)
    rows, others = tested.reindex(labels), checked.reindex(labels)
    both = zip(rows["reason"].fillna(""), others["reason"].fillna(""), strict=True)
    reasons = ["; ".join(filter(None, dict.fromkeys("; ".join(pair).split("; ")))) for pair in both]
    rows.loc[checked.index, _RANGES] = checked[_RANGES]
    return rows.assign(count=rows["count"].fillna(0).astype(int), reason=reasons, trusted=[not x for x in reasons])
