"""The state of each stage of a fit, kept where it survives the driver. docs/formats.md gives the format."""

import dataclasses
import hashlib
import json
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from enum import Enum
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import fsspec
import numpy as np

from dtucker import storage
from dtucker.completion.history import Choice, Record
from dtucker.completion.training.stored_rows import StoredRows
from dtucker.engine.tall import Tall
from dtucker.errors import DTuckerError
from dtucker.solvers.state import Memory, State
from dtucker.solvers.status import Status
from dtucker.storage.location import Location
from dtucker.storage.permissions import copy_permissions
from dtucker.tensor.products import Array
from dtucker.tensor.tucker import Tucker

KIND = "dtucker-checkpoint"
VERSION = 2

Class = TypeVar("Class", bound=type)

# The only classes that a checkpoint can hold or rebuild. The names are part of the format.
_CLASSES: dict[str, type] = {
    "choice": Choice,
    "record": Record,
    "solver-memory": Memory,
    "solver-state": State,
    "status": Status,
    "tucker": Tucker,
}
_STORED_NAMES: dict[str, dict[str, str]] = {}


def checkpointed(name: str, **stored_names: str) -> Callable[[Class], Class]:
    """Let checkpoints hold a dataclass, named tuple or enum under a fixed name.

    A field that is renamed keeps its old name in `stored_names`. A class whose fields differ more than that from
    the format's has the methods `to_stored` and `from_stored`.
    """

    def register(kind: Class) -> Class:
        if _CLASSES.setdefault(name, kind) is not kind:
            raise ValueError(f"{name!r} already stands for {_CLASSES[name]}")
        _STORED_NAMES[name] = stored_names
        return kind

    return register


class Checkpoint:
    """A folder with one file for each stage. A file is replaced whole, or not at all.

    Parameters
    ----------
    path
        A folder or fsspec URL. It need not exist.
    identity
        What the fit depends on, by name: the data's fingerprint and the settings. Arrays count by content.
    variant
        How the fit has prepared the data, where an earlier release would not have. The stages of other variants
        are in other units or have seen other entries, so they are passed over.
    """

    def __init__(self, path: storage.PathLike, identity: Mapping[str, Any], variant: str = "") -> None:
        self._folder, self._variant = Location.of(path), variant
        self._identity = json.loads(json.dumps(dict(identity), default=_summary))
        if self._folder.is_file() or storage.kind_of(path):
            raise DTuckerError(
                f"Cannot keep a checkpoint in {self._folder}: it is a file, a store or a model. "
                "Name a folder of its own."
            )
        storage.check_file((self._folder / _file_name("")).url, overwrite=True)
        names = self._folder.names()
        self._unread = {name for name in names if re.fullmatch(r"stage-[\w-]+\.npz", name)}
        self._rows = StoredRows(self._folder)
        for name in sorted(self._unread):
            with self._opened(name) as (manifest, _):
                self._check(manifest)
                self._rows.note_use(name, manifest.get("rows", ()))
        self._rows.remove_unused()
        # A driver that was killed while saving leaves its draft behind, which is as large as the state.
        for draft in (self._folder / name for name in names if name.startswith(".partial-")):
            if all(name.startswith("stage-") for name in draft.names()):
                draft.remove()

    def save(self, stage: str, state: Any) -> None:
        """Replace the state of a stage."""
        arrays: dict[str, Any] = {}
        folders: list[str] = []

        def store(array: Array | Tall) -> dict[str, Any]:
            if isinstance(array, Tall):
                folders.append((record := self._rows.write(array))["folder"])
                return {"rows": record}
            arrays[key := str(len(arrays))] = array
            return {"array": key}

        manifest = {
            "kind": KIND,
            "version": VERSION,
            "identity": self._identity,
            "stage": stage,
            "state": _encode(state, store),
            "rows": folders,
        }
        arrays["manifest"] = np.frombuffer(json.dumps(manifest).encode(), np.uint8)
        target = self._folder / _file_name(stage + self._variant)
        with storage.atomic_file(target.url, overwrite=True) as temporary, open(temporary, "wb") as file:
            np.savez(file, **arrays)
            # A new stage holds the same data as the earlier ones, so it is as private as they are.
            if self._folder.is_local and (earlier := min(Path(self._folder.url).glob("stage-*.npz"), default=None)):
                rows = [path for name in folders for path in Path(self._folder.url, name).rglob("*") if path.is_file()]
                for path in [temporary, *rows]:
                    copy_permissions(earlier, path)
        self._rows.note_use(target.name, folders)
        self._rows.remove_unused()

    def take(self, stage: str) -> Any:
        """The state that an earlier run left for this stage, or None. Each is given out once."""
        if (name := _file_name(stage + self._variant)) not in self._unread:
            return None
        self._unread.remove(name)
        with self._opened(name) as (manifest, arrays):
            return _decode(manifest["state"], partial(self._load, arrays))

    def _load(self, arrays: Mapping[str, Array], node: dict[str, Any]) -> Array | Tall:
        return arrays[node["array"]] if "array" in node else self._rows.open(node["rows"])

    @contextmanager
    def _opened(self, name: str) -> Iterator[tuple[dict[str, Any], Mapping[str, Array]]]:
        try:
            system, path = fsspec.url_to_fs((self._folder / name).url)
            with system.open(path) as file, np.lib.npyio.NpzFile(file) as arrays:
                yield json.loads(arrays["manifest"].tobytes()), arrays
        except DTuckerError:
            raise
        except Exception as error:  # Altered bytes can make the readers of zip, npy or JSON raise anything.
            raise DTuckerError(
                f"The checkpoint file {self._folder / name} is damaged or unreadable ({error}). "
                "Delete that file to repeat its stage, or the folder to start afresh."
            ) from error

    def _check(self, manifest: dict[str, Any]) -> None:
        if manifest["version"] > VERSION:
            raise DTuckerError(
                f"The checkpoint {self._folder} has format version {manifest['version']}, and this dtucker "
                f"reads up to {VERSION}. Upgrade dtucker, or name another folder."
            )
        if differences := list(_differences(manifest["identity"], self._identity)):
            raise DTuckerError(
                f"The checkpoint {self._folder} belongs to another fit: {'; '.join(differences)}. "
                "Repeat the original data and settings to resume it, or name another folder."
            )


def _file_name(stage: str) -> str:
    # The digest keeps apart names that differ only in what a file's name cannot hold.
    readable = re.sub(r"[^a-z0-9]+", "-", stage.lower())[:60]
    return f"stage-{readable}-{hashlib.sha256(stage.encode()).hexdigest()[:8]}.npz"


def _fields_of(value: Any) -> dict[str, Any]:
    names = getattr(value, "_fields", None) or [field.name for field in dataclasses.fields(value)]
    return {name: getattr(value, name) for name in names}


def _summary(value: Any) -> Any:
    """What stands in an identity for a value that JSON cannot hold."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        digest = hashlib.sha256(np.ascontiguousarray(value, np.float64).data).hexdigest()[:16]
        return f"array of {' × '.join(map(str, value.shape))}, SHA-256 {digest}"
    if isinstance(value, Mapping):
        return dict(value)
    if dataclasses.is_dataclass(value):
        return _fields_of(value)
    if hasattr(value, "tocsr"):
        rows = value.tocsr().sorted_indices()
        return {"shape": rows.shape, "row starts": rows.indptr, "columns": rows.indices, "values": rows.data}
    raise TypeError(f"an identity cannot hold a {type(value).__name__}")


def _differences(saved: dict[str, Any], wanted: dict[str, Any], prefix: str = "") -> Iterator[str]:
    # A missing name counts as None, so that a release which adds an option still resumes older fits.
    for name in {**wanted, **saved}:
        old, new = saved.get(name), wanted.get(name)
        if isinstance(old, dict) and isinstance(new, dict):
            yield from _differences(old, new, f"{prefix}{name} ")
        elif old != new:
            yield f"{prefix}{name} was {old!r} and is now {new!r}"


def _encode(value: Any, store: Callable[[Any], dict[str, Any]]) -> Any:
    """The value as JSON, in which `store` gives what stands for an array."""
    if name := next((name for name, kind in _CLASSES.items() if type(value) is kind), None):
        if isinstance(value, Enum):
            return {"class": name, "value": value.value}
        fields = value.to_stored() if hasattr(value, "to_stored") else _fields_of(value)
        names = _STORED_NAMES.get(name, {})
        return {"class": name, "fields": {names.get(key, key): _encode(item, store) for key, item in fields.items()}}
    if isinstance(value, np.ndarray | Tall) and not value.dtype.hasobject:
        return store(value)
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) is list:
        return [_encode(item, store) for item in value]
    if type(value) is tuple:
        return {"tuple": _encode(list(value), store)}
    if type(value) is dict:
        return {"dict": _encode([list(pair) for pair in value.items()], store)}
    raise TypeError(f"a checkpoint cannot hold a {type(value).__name__}; mark its class as @checkpointed")


def _decode(node: Any, load: Callable[[dict[str, Any]], Any]) -> Any:
    match node:
        case list():
            return [_decode(item, load) for item in node]
        case {"array": _} | {"rows": _}:
            return load(node)
        case {"tuple": items}:
            return tuple(_decode(items, load))
        case {"dict": pairs}:
            return dict(_decode(pairs, load))
        case {"class": name, "value": value}:
            return _CLASSES[name](value)
        case {"class": name, "fields": fields}:
            kind, names = _CLASSES[name], {stored: field for field, stored in _STORED_NAMES.get(name, {}).items()}
            build = getattr(kind, "from_stored", kind)
            return build(**{names.get(key, key): _decode(item, load) for key, item in fields.items()})
    return node
