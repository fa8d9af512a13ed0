"""Events, whose values say how sure they are, among absent cells that count as weak negatives."""

from dataclasses import dataclass
from typing import Any

from dtucker.completion.likelihoods.likelihood import Likelihood
from dtucker.tensor.products import Array


@dataclass(frozen=True)
class Implicit(Likelihood):
    name, linear = "implicit", True
    takes = "confidences of zero or more"

    def refuses(self, values: Array) -> Array:
        return values < 0

    def to_stored(self) -> dict[str, Any]:
        return {"family": self.name}
