"""How far a fit can be trusted, series by series."""

from typing import Any

from dtucker.completion.model.batches import Fitted
from dtucker.completion.predictors.estimate import Estimate
from dtucker.data.observations import Observations


def verdict(
    model: Fitted, data: Observations, held_out: tuple[Estimate, Observations, Any] | None, client: Any
) -> dict[str, Any]:
    """Entries for the summary. `held_out` has an estimate, the entries that it has seen, and others."""
    return {}
