"""Random rows for a mode of any length."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from dtucker.engine.tall import Fetched
from dtucker.tensor.products import Array


@dataclass(frozen=True)
class _Draws:
    """As `Blocks`, each drawn again from the state that the generator had there."""

    step: ClassVar[int] = 2**16
    states: Sequence[Any]
    spread: float
    width: int

    def read(self, start: int, stop: int) -> Array:
        first, generator = start // self.step, np.random.default_rng()
        generator.bit_generator.state = self.states[first]
        return generator.normal(0, self.spread, (stop - first * self.step, self.width))[start - first * self.step :]


def normal_rows(generator: np.random.Generator, spread: float, count: int, width: int) -> Any:
    """Those of a long mode are a tall array of the same numbers, since a sweep often replaces them unseen."""
    if count <= _Draws.step:
        return generator.normal(0, spread, (count, width))
    states = []
    for start in range(0, count, _Draws.step):
        states.append(generator.bit_generator.state)
        generator.normal(size=(min(_Draws.step, count - start), width))
    return Fetched(_Draws(states, spread, width), (count, width))
