"""What a fill is asked to do, checked once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dtucker.completion.model.queries import check_level
from dtucker.errors import DTuckerError


@dataclass(frozen=True)
class FillOptions:
    """`dtucker.fill` describes each. `max_gap` is checked against the source's modes."""

    add_rows: bool | None = None
    unsupported: str = "fill"
    max_gap: Any = None
    flag: bool = False
    level: float | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.unsupported, str) and self.unsupported in ("fill", "blank")):
            raise DTuckerError(f"unsupported= (--unsupported) is 'fill' or 'blank', not {self.unsupported!r}.")
        if not isinstance(self.flag, bool | np.bool_):
            raise DTuckerError(f"flag= is True or False, not {self.flag!r}. The flag is named after the value.")
        if self.level is not None:
            check_level(self.level)

    @property
    def beside(self) -> tuple[str, ...]:
        """What is to stand beside each value."""
        return (*(["filled"] if self.flag else []), *([] if self.level is None else ["low", "high"]))
