"""Lists of coordinates as sparse arrays, in memory or in an npz or MATLAB file."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dtucker.io.readers.archives import Archive
from dtucker.io.readers.arrays import is_instance


@dataclass(frozen=True)
class SparseWriter:
    """An npz or MATLAB file with one sparse array, beside any other variables that the input had."""

    ending: str
    shape: tuple[int, ...]
    origin: Any

    def encode(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame

    def write(self, pieces: Iterable[pd.DataFrame], path: Path) -> None:
        import scipy.io
        import scipy.sparse

        coords, values = _gathered(pieces)
        matrix = scipy.sparse.coo_array((values, tuple(coords)), self.shape) if len(coords) == 2 else None
        with path.open("wb") as file:
            if self.ending == ".mat":
                archive = self.origin if isinstance(self.origin, Archive) else Archive({}, "value")
                structure = {"subs": coords.T + 1, "vals": values[:, None], "size": self.shape}
                scipy.io.savemat(file, {**archive.variables, archive.chosen: structure if matrix is None else matrix})
            elif matrix is None:
                np.savez_compressed(file, coords=coords, data=values, shape=self.shape, fill_value=0.0)
            else:
                scipy.sparse.save_npz(file, matrix)


def sparse_like(origin: Any, frames: Iterable[pd.DataFrame], shape: Sequence[int]) -> Any:
    """A SciPy, pydata or pyttb sparse array of the same type as `origin`."""
    coords, values = _gathered(frames)
    if is_instance(origin, "pyttb", "sptensor"):
        return type(origin)(coords.T, values[:, None], shape)
    if is_instance(origin, "sparse", "SparseArray"):
        import sparse

        return sparse.COO(coords, values, tuple(shape), fill_value=float(origin.fill_value)).asformat(type(origin))
    import scipy.sparse

    return type(origin)(scipy.sparse.coo_array((values, tuple(coords)), shape))


def _gathered(frames: Iterable[pd.DataFrame]) -> tuple[np.ndarray, np.ndarray]:
    frame = pd.concat(frames)
    return frame.iloc[:, :-1].to_numpy(np.int64).T, frame.iloc[:, -1].to_numpy(np.float64)
