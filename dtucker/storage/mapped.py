"""A new .npy file that is written and read a block at a time."""

import os
from pathlib import Path
from typing import Any

import numpy as np


class MappedArray:
    """With the shape and type of `like`. It is mapped anew for each block, so that its pages are released."""

    def __init__(self, path: Path, like: Any) -> None:
        self.path, self.shape, self.dtype, self.ndim = path, like.shape, like.dtype, like.ndim
        np.lib.format.open_memmap(path, "w+", like.dtype, like.shape)
        with path.open("rb+") as file:  # a full disk must show now, as an error, not as a fault in the mapping
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, path.stat().st_size)

    def __getitem__(self, where: tuple[slice, ...]) -> np.ndarray:
        return np.array(np.lib.format.open_memmap(self.path, "r")[where])

    def __setitem__(self, where: tuple[slice, ...], block: np.ndarray) -> None:
        np.lib.format.open_memmap(self.path, "r+")[where] = block
