"""The part of a model that its methods work with."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dtucker.completion.model.batches import open_entries
from dtucker.completion.predictors.estimate import Estimate
from dtucker.data.modes import Mode


@dataclass(frozen=True)
class Fitted:
    estimate: Estimate
    modes: tuple[Mode, ...]
    value_name: str

    def open(self, source: Any, reading: Mapping[str, Any], client: Any = None, *, values: bool = True) -> Any:
        """`open_entries` for this model. Without `values`, a table needs only its labels."""
        return open_entries(source, self.modes, self.value_name if values else None, reading, client)
