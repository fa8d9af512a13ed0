"""Entries as lines of indices and a value: FROSTT, Tensor Toolbox or Matrix Market text."""

import shutil
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

FROSTT, TOOLBOX, MARKET = "FROSTT text", "Tensor Toolbox text", "Matrix Market"


def coordinate_frame(indices: Iterable[np.ndarray], values: np.ndarray) -> pd.DataFrame:
    """What writers of coordinates take: a column of 0-based positions for each mode, and then the values."""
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


def number_text(numbers: pd.Series | np.ndarray) -> pa.Array:
    """The shortest text that reads back as the same number, and none for NaN."""
    return pa.chunked_array(pa.array(numbers, from_pandas=True)).combine_chunks().cast(pa.string()).fill_null("")


def lines_of(columns: Sequence[pa.Array], delimiter: str, newline: str) -> bytes:
    lines = pc.binary_join_element_wise(pc.binary_join_element_wise(*columns, delimiter), "", newline)
    return pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "")[0].as_buffer().to_pybytes()
