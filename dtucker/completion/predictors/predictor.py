"""What predicting and scoring ask of a predictor."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from dtucker.completion.likelihoods.likelihood import Detail, Latent
from dtucker.kernels import FibreTree
from dtucker.tensor.products import Array


class TreePredictor(Protocol):
    """A predictor as it is sent to the workers, each of which starts it once for all its trees."""

    def start(self) -> Callable[[FibreTree], Latent]: ...


class Predictor(ABC):
    """Only `at` is needed. `on_trees` may be given a faster way to the same numbers."""

    @abstractmethod
    def at(self, coords: Array, detail: Detail) -> Latent:
        """At positions of shape (count, order), where -1 stands for a label that the mode lacks."""

    def on_trees(self, nesting: Sequence[int], detail: Detail) -> TreePredictor:
        """For entries that workers hold in trees with this order of modes."""
        return _ByCoordinates(self, np.argsort(nesting), detail)


class _ByCoordinates(NamedTuple):
    predictor: Predictor
    levels: Array
    detail: Detail

    def start(self) -> Callable[[FibreTree], Latent]:
        return lambda tree: self.predictor.at(np.column_stack(tree.indices())[:, self.levels], self.detail)
