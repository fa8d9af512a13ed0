"""The entries that a model expects least."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from dtucker.completion.model.batches import Fitted


def least_expected(model: Fitted, data: Any, k: int, reading: Mapping[str, Any], client: Any) -> pd.DataFrame:
    raise NotImplementedError
