"""Lists of coordinates as FROSTT, Tensor Toolbox or Matrix Market text, or as sparse arrays."""

import shutil
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dtucker.errors import DTuckerError
from dtucker.io.readers.archives import Archive
from dtucker.io.readers.arrays import is_instance
from dtucker.io.readers.coordinates import FROSTT, MARKET, TOOLBOX
from dtucker.io.writers.outputs import output_file
from dtucker.io.writers.text import lines_of, number_text
from dtucker.storage import PathLike

if TYPE_CHECKING:
    from dtucker.data.observations import Observations


def coordinate_frame(indices: Iterable[np.ndarray], values: np.ndarray) -> pd.DataFrame:
    """What the writers here take: a column of 0-based positions for each mode, and then the values."""
    return pd.DataFrame(dict(enumerate([*indices, values])), copy=False)


@dataclass(frozen=True)
class CoordinateWriter:
    format: str
    shape: tuple[int, ...]
    bases: Any = 1  # the first index, of all modes or of each

    def encode(self, frame: pd.DataFrame) -> tuple[bytes, np.ndarray]:
        """The lines, and the smallest shape that holds them."""
        positions = frame.iloc[:, :-1].to_numpy(np.int64)
        columns = [*(positions + self.bases).T, frame.iloc[:, -1].to_numpy(np.float64)]
        return lines_of(list(map(number_text, columns)), " ", "\n"), positions.max(axis=0, initial=-1) + 1

    def write(self, pieces: Iterable[tuple[bytes, np.ndarray]], path: Path) -> None:
        count, extent = 0, np.zeros(len(self.shape), np.int64)
        with tempfile.TemporaryFile(dir=path.parent) as body, path.open("wb") as file:
            for lines, reach in pieces:
                body.write(lines)
                count, extent = count + lines.count(b"\n"), np.maximum(extent, reach)
            sizes = " ".join(map(str, np.maximum(extent, self.shape)))
            headers = {
                FROSTT: f"# shape {sizes}\n" if (extent < self.shape).any() else "",
                TOOLBOX: f"sptensor\n{len(self.shape)}\n{sizes}\n{count}\n",
                MARKET: f"%%MatrixMarket matrix coordinate real general\n{sizes} {count}\n",
            }
            file.write(headers[self.format].encode())
            body.seek(0)
            shutil.copyfileobj(body, file)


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


def write_tns(data: "Observations", path: PathLike, *, overwrite: bool = False) -> None:
    """Write entries as FROSTT text, a shard at a time: positions from 1, and then the value."""
    writer = CoordinateWriter(FROSTT, data.shape)

    def encoded(shard: Any) -> tuple[bytes, np.ndarray]:
        entries = shard.load()
        if entries.weights is not None:
            raise DTuckerError(f"{FROSTT} has no place for weights. Write a store instead, or leave them out.")
        return writer.encode(coordinate_frame(entries.indices, entries.values))

    with output_file(path, overwrite) as file:
        writer.write(map(encoded, data.shards), file)
