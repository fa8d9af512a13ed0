"""The envelope that every stored format shares: a kind, a version, attributes and checksummed arrays.

Arrays go into a fresh subgroup, a generation. Replacing the root's metadata, which is atomic on disks and on
object stores alike, then switches readers over to it. Only after that are older generations deleted.
"""

import json
import re
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np

from dtucker.errors import DTuckerError
from dtucker.storage.folder import METADATA, Folder, group_metadata
from dtucker.storage.location import Location, PathLike, explained
from dtucker.storage.permissions import copy_tree_permissions
from dtucker.version import __version__

# What an interrupted or replaced write leaves behind. Nothing else in a folder is ever deleted.
LEFTOVER = re.compile(r"data-[0-9a-f]{8}|zarr\.json\.[0-9a-f]{8}\.partial")

Arrays = Mapping[str, np.ndarray]


def save(
    path: PathLike, kind: str, version: int, attributes: Mapping[str, Any], arrays: Arrays, *, overwrite: bool = False
) -> None:
    """Write JSON-able attributes and numeric arrays. A failure leaves any earlier output as it was."""
    with drafting(path, kind, version, overwrite=overwrite) as draft:
        draft.commit(attributes, arrays)


def load(path: PathLike, kind: str, newest: int) -> tuple[int, dict[str, Any], dict[str, np.ndarray]]:
    """The version, attributes and arrays of an intact output of this kind, no newer than `newest`."""
    return load_with_folder(path, kind, newest)[1:]


def load_with_folder(
    path: PathLike, kind: str, newest: int
) -> tuple[Folder, int, dict[str, Any], dict[str, np.ndarray]]:
    """What `load` returns, preceded by the folder in which the format may keep further arrays."""
    root = Location.of(path)
    header = _checked_header(root, kind, newest)
    folder = Folder(root, header["generation"])
    arrays = {name: folder.read_array(name, record) for name, record in header["arrays"].items()}
    return folder, header["version"], header["attributes"], arrays


def current_folder(path: PathLike) -> Folder:
    """The generation that the output at `path` has now. It is not visible if there is no such output."""
    root = Location.of(path)
    return Folder(root, (_header(root) or {}).get("generation", "absent"))


def kind_of(path: PathLike, *, finished: bool = False) -> str | None:
    """The kind of output at `path`, or None. An interrupted first write counts, unless `finished` is set."""
    header = _header(Location.of(path))
    return header["kind"] if header and (header.get("complete") or not finished) else None


def check_writable(path: PathLike, overwrite: bool, kind: str | None = None) -> None:
    """Fail now if `save` (of this kind) or `atomic_file` (with no kind) would refuse the path later."""
    root = Location.of(path)
    header = _header(root)
    if header and kind not in (None, header["kind"]):
        raise DTuckerError(
            f"{root} already exists and is of kind {header['kind']!r}, which is never overwritten with kind "
            f"{kind!r}. Choose another path, or delete it."
        )
    is_file = root.is_file()
    if header is None and (kind is not None if is_file else _holds_other_files(root)):
        raise DTuckerError(
            f"{root} already exists and is not a folder that dtucker wrote, so it is never overwritten. "
            "Choose another path, or delete it."
        )
    if is_file or (header and header.get("complete")):
        require_overwrite(root, overwrite)
    root.check_permission()


def require_overwrite(existing: Location, overwrite: bool) -> None:
    if not overwrite:
        raise DTuckerError(
            f"{existing} already exists. Choose another path, or replace it with overwrite=True (--overwrite)."
        )


@dataclass(frozen=True)
class Draft:
    """An uncommitted output. Workers may add arrays to its folder until it is committed."""

    folder: Folder
    kind: str
    version: int

    def commit(self, attributes: Mapping[str, Any], arrays: Arrays) -> None:
        self.folder.check_visible()
        for group in {name[:end] for name in arrays for end, letter in enumerate(name) if letter == "/"}:
            self.folder.create_group(group)
        header = {
            "kind": self.kind,
            "version": self.version,
            "complete": True,
            "written_by": __version__,
            "generation": self.folder.name,
            "attributes": json.loads(json.dumps(dict(attributes), default=lambda value: value.tolist())),
            "arrays": {name: self.folder.write_array(name, array) for name, array in arrays.items()},
        }
        _keep_permissions(self.folder)
        _write_header(self.folder.root, {**header, "crc32c": _checksum(header)})


@contextmanager
def drafting(path: PathLike, kind: str, version: int, *, overwrite: bool) -> Iterator[Draft]:
    """Begin an output. On exit, remove the draft if it was not committed, and else the older generations."""
    check_writable(path, overwrite, kind)
    root = Location.of(path)
    existed, leftovers = root.exists(), list(filter(LEFTOVER.fullmatch, root.names()))
    draft = Draft(Folder(root, f"data-{uuid.uuid4().hex[:8]}"), kind, version)
    try:
        if kind_of(path, finished=True) is None:
            _write_header(root, {"kind": kind, "version": version, "complete": False})
            _remove(root, leftovers)
        draft.folder.create_group()
        _keep_permissions(draft.folder)
        yield draft
    finally:
        # Read the header to see whether the commit happened: an interrupt could come before a flag was set.
        with suppress(DTuckerError):
            header = _header(root) or {}
            if header.get("generation") == draft.folder.name:
                _remove(root, leftovers)
            else:
                _remove(root, [draft.folder.name] + ([] if header.get("complete") else [METADATA]))
                if not existed and not root.names():
                    root.remove()


def _keep_permissions(folder: Folder) -> None:
    """Give a new generation the permissions of the one that it is to replace."""
    if folder.root.is_local:
        earlier = current_folder(folder.root.url)
        with explained("write", folder.root):
            copy_tree_permissions(Path(folder.root.url, earlier.name), Path(folder.root.url, folder.name))


def _remove(root: Location, names: list[str]) -> None:
    for name in names:
        (root / name).remove()


def _holds_other_files(root: Location) -> bool:
    return not all(map(LEFTOVER.fullmatch, root.names()))


def _checksum(header: Mapping[str, Any]) -> int:
    content = {key: value for key, value in header.items() if key != "crc32c"}
    return google_crc32c.value(json.dumps(content, sort_keys=True).encode())


def _write_header(root: Location, header: dict[str, Any]) -> None:
    (root / METADATA).replace(group_metadata({"dtucker": header}))


def _header(root: Location) -> dict[str, Any] | None:
    content = (root / METADATA).read()
    if content is None:
        return None
    try:
        header = json.loads(content.tobytes())["attributes"]["dtucker"]
        if isinstance(header["kind"], str) and isinstance(header["version"], int):
            return header
    except (ValueError, KeyError, TypeError):
        pass
    if any(map(LEFTOVER.fullmatch, root.names())):
        raise DTuckerError(f"{root} is damaged: {METADATA} cannot be read. Restore it from a copy, or delete it.")
    return None


def _checked_header(root: Location, kind: str, newest: int) -> dict[str, Any]:
    header = _header(root)
    if header is None:
        problem = f"is not a dtucker output of kind {kind!r}" if root.exists() else "does not exist"
        raise DTuckerError(f"{root} {problem}. Check the path.")
    if header["kind"] != kind:
        raise DTuckerError(f"{root} is of kind {header['kind']!r}, not {kind!r}. Check the path.")
    if header["version"] > newest:
        raise DTuckerError(
            f"{root} has format version {header['version']}, which is newer than this dtucker "
            f"({__version__}) can read (up to {newest}). Upgrade dtucker."
        )
    if not header.get("complete"):
        raise DTuckerError(
            f"{root} is incomplete: writing it was interrupted, or is still going on. "
            "Run the command that writes it again."
        )
    if header.get("crc32c") != _checksum(header):
        raise DTuckerError(
            f"{root} is damaged: {METADATA} has been altered, and its checksum does not match. "
            "Restore it from a copy, or write it again."
        )
    return header
