"""Temporary files through which the tasks of an ingest exchange entries."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import google_crc32c
import numpy as np

from dtucker.data import labels as labeling
from dtucker.data.entries.entries import Entries
from dtucker.errors import DTuckerError
from dtucker.io.ingest.pieces import Piece
from dtucker.storage.folder import Folder


@dataclass(frozen=True, slots=True)
class SpillFile:
    """A spilled piece: the byte range of a scratch file that holds its columns and then its labels."""

    folder: Folder
    file: str
    start: int
    arrays: tuple[tuple[str, int], ...]  # the type and the bytes of each
    order: int
    label_types: tuple[str, ...]
    count: int
    crc32c: int

    def load(self) -> Piece:
        ends = list(accumulate(size for _, size in self.arrays))
        file = self.folder / self.file
        content = file.read(self.start, self.start + ends[-1])
        if content is None or google_crc32c.value(content) != self.crc32c:
            self.folder.check_visible()
            raise DTuckerError(
                f"The working file {file} was lost or altered during the ingest. Check that the driver and "
                "all workers share that file system, and run the ingest again."
            )
        arrays = [content[end - size : end].view(dtype) for (dtype, size), end in zip(self.arrays, ends, strict=True)]
        columns = len(arrays) - len(self.label_types)
        labels = tuple(map(labeling.decode, self.label_types, (array.copy() for array in arrays[columns:])))
        return Piece(Entries.from_columns(arrays[:columns], self.order), labels)


@dataclass(frozen=True)
class Scratch:
    """The files of one pass, in the folder of the store that is being written."""

    folder: Folder
    name: str

    def write(self, pieces: Sequence[Piece]) -> list[SpillFile]:
        """Put the pieces in one new file, so that a retried task never overwrites a file that is being read."""
        self.folder.check_visible()
        file = f"scratch-{self.name}/{uuid.uuid4().hex}"
        spills, contents, start = [], [], 0
        for piece in pieces:
            encoded = [labeling.encode(labels) for labels in piece.labels]
            arrays = [*piece.entries.columns, *(array for _, array in encoded)]
            contents.append(b"".join(np.ascontiguousarray(array).data for array in arrays))
            layout = tuple((array.dtype.str, array.nbytes) for array in arrays)
            types = tuple(dtype for dtype, _ in encoded)
            order, count, checksum = (len(piece.entries.indices), len(piece.entries), google_crc32c.value(contents[-1]))
            spills.append(SpillFile(self.folder, file, start, layout, order, types, count, checksum))
            start += len(contents[-1])
        (self.folder / file).write(b"".join(contents), durable=False)
        return spills

    def clear(self) -> None:
        (self.folder / f"scratch-{self.name}").remove()
