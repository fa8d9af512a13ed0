"""Values with Gaussian noise."""

from dataclasses import dataclass
from typing import Any

from dtucker.completion.likelihoods.likelihood import Likelihood


@dataclass(frozen=True)
class Gaussian(Likelihood):
    linear = True

    def with_noise(self, noise: Likelihood) -> Likelihood:
        return noise

    def to_stored(self) -> dict[str, Any]:
        return {"root": False}
