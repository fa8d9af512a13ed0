"""Sums over the entries of one shard, in Numba. Arrays in, arrays out: nothing here knows of Dask."""

from dtucker.kernels.leaves import PassKind
from dtucker.kernels.passes import CORE, Factored, Pass, nested, predict
from dtucker.kernels.tree import FibreTree

__all__ = ["CORE", "Factored", "FibreTree", "Pass", "PassKind", "nested", "predict"]
