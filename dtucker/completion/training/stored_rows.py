"""The tall arrays of a checkpoint, each in a folder of its own beside the stages' files."""

import re
import uuid
import weakref
from collections.abc import Collection
from typing import Any

from dtucker.engine import ThreadEngine
from dtucker.engine.stored import open_tall, write_tall
from dtucker.engine.tall import Tall
from dtucker.storage.folder import Folder
from dtucker.storage.location import Location

_FOLDER, _ARRAY = re.compile(r"rows-[0-9a-f]{16}"), "array"


class StoredRows:
    """An array is written once, however often it is saved. This does not keep it alive on the workers."""

    def __init__(self, root: Location) -> None:
        self._root = root
        self._records: dict[int, dict[str, Any]] = {}
        self._used: dict[str, Collection[str]] = {}

    def write(self, array: Tall) -> dict[str, Any]:
        if id(array) not in self._records:
            (folder := Folder(self._root, f"rows-{uuid.uuid4().hex[:16]}")).create_group()
            record = write_tall(folder, _ARRAY, array, array.engine or ThreadEngine())
            self._remember(array, {"folder": folder.name, **record})
        return self._records[id(array)]

    def open(self, record: Any) -> Tall:
        array = open_tall(Folder(self._root, record["folder"]), _ARRAY, record)
        self._remember(array, record)
        return array

    def note_use(self, file: str, folders: Collection[str]) -> None:
        """These are the folders that a stage's file now refers to."""
        self._used[file] = folders

    def remove_unused(self) -> None:
        """Those of replaced states, and those that a killed driver left."""
        used = {name for folders in self._used.values() for name in folders}
        for key, record in list(self._records.items()):
            if record["folder"] not in used:
                self._records.pop(key, None)
        for name in self._root.names():
            if _FOLDER.fullmatch(name) and name not in used:
                (self._root / name).remove()

    def _remember(self, array: Tall, record: dict[str, Any]) -> None:
        self._records[id(array)] = record
        weakref.finalize(array, self._records.pop, id(array), None)
