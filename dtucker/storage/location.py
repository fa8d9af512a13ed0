"""One way to reach local paths and fsspec URLs, with failures turned into plain messages."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fsspec
import numpy as np

from dtucker.errors import DTuckerError, import_extra
from dtucker.storage.permissions import copy_permissions

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Location:
    """An absolute path or a URL, so that it means the same to a worker as to the driver."""

    url: str

    @classmethod
    def of(cls, path: PathLike) -> "Location":
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise DTuckerError(f"Expected a path or a URL, not {path!r}.")
        text = os.fspath(path).removeprefix("file://")
        return cls(text.rstrip("/") if "://" in text else os.path.abspath(os.path.expanduser(text)))

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, name: str) -> "Location":
        return Location(f"{self.url}/{name}")

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def name(self) -> str:
        return os.path.basename(self.url)

    def exists(self) -> bool:
        with self._access("reach") as (system, path):
            return self._kind(system, path) is not None

    def is_file(self) -> bool:
        with self._access("reach") as (system, path):
            return self._kind(system, path) == "file"

    def names(self) -> list[str]:
        """What the folder holds; nothing if there is no such folder."""
        with self._access("list") as (system, path):
            if self._kind(system, path) != "directory":
                return []
            return [os.path.basename(entry.rstrip("/")) for entry in system.ls(path, detail=False)]

    def read(self, start: int = 0, stop: int | None = None) -> np.ndarray | None:
        """The file's bytes as a writable array, or None if there is no such file."""
        with self._access("read") as (system, path):
            try:
                if self.is_local:
                    return np.fromfile(path, np.uint8, -1 if stop is None else stop - start, offset=start)
                return np.frombuffer(system.cat_file(path, start=start or None, end=stop), np.uint8).copy()
            except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
                return None

    def write(self, content: bytes | memoryview, *, durable: bool = True) -> None:
        """Create the file and its folders. A durable file is on the disk when this returns."""
        with self._access("write") as (system, path):
            # Object stores have no folders, and asking for one would create a bucket.
            if not system.async_impl:
                system.makedirs(os.path.dirname(path), exist_ok=True)
            if not self.is_local:
                system.pipe_file(path, bytes(content))
                return
            with open(path, "wb") as file:
                file.write(content)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())

    def replace(self, content: bytes) -> None:
        """Write the file so that a reader sees its old content or its new, never a part."""
        if not self.is_local:
            self.write(content)  # an object appears whole or not at all
            return
        temporary = Location(f"{self.url}.{uuid.uuid4().hex[:8]}.partial")
        try:
            temporary.write(content)
            with explained("write", self):
                copy_permissions(Path(self.url), Path(temporary.url))
                os.replace(temporary.url, self.url)
        finally:
            temporary.remove()

    def upload(self, source: Path, copy_of: "Location | None" = None) -> None:
        """Copy a local file to here. If the server has the same file at `copy_of`, it is asked to copy that."""
        with self._access("write") as (system, path):
            if not system.async_impl:
                system.makedirs(os.path.dirname(path), exist_ok=True)
            if copy_of:
                with suppress(NotImplementedError):
                    system.cp_file(fsspec.url_to_fs(copy_of.url)[1], path)
                    return
            system.put_file(str(source), path)

    def remove(self) -> None:
        """Delete the file or folder, if it is there."""
        with self._access("remove") as (system, path):
            kind = self._kind(system, path)
            if kind == "directory" and self.is_local:
                shutil.rmtree(path, ignore_errors=True)
            elif kind is not None:
                system.rm(path, recursive=True)

    def check_permission(self) -> None:
        """Fail now if nothing could be written here later."""
        if not self.is_local:
            stem = self / "zarr.json" if self.exists() and not self.is_file() else self
            probe = Location(f"{stem}.{uuid.uuid4().hex[:8]}.partial")
            probe.write(b"")
            probe.remove()
            return
        path = Path(self.url)
        folder = path if os.path.isdir(path) else next(filter(os.path.exists, path.parents))
        if not folder.is_dir():
            raise DTuckerError(f"Cannot write {self}: {folder} is a file, not a folder. Choose another path.")
        if not os.access(folder, os.W_OK | os.X_OK):
            raise DTuckerError(f"Cannot write {self}: no permission to write in {folder}. Choose another path.")

    @staticmethod
    def _kind(system: Any, path: str) -> str | None:
        # Not fsspec's exists(), which reports a refused connection as a missing file.
        system.invalidate_cache()
        try:
            return system.info(path)["type"]
        except (FileNotFoundError, NotADirectoryError):
            return None

    @contextmanager
    def _access(self, action: str) -> Iterator[tuple[Any, str]]:
        if self.url.startswith("s3://"):
            import_extra("s3fs", "s3", "An s3:// address")
        with explained(action, self, Exception):  # each back end has exceptions of its own
            yield (fsspec.filesystem("file"), self.url) if self.is_local else fsspec.url_to_fs(self.url)


@contextmanager
def explained(action: str, place: Location, caught: type[Exception] = OSError) -> Iterator[None]:
    """Report a failure of the file system with its place and a remedy."""
    try:
        yield
    except DTuckerError:
        raise
    except caught as error:
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            cause, remedy = "the disk is full", "Free some space or choose another place"
        else:
            cause = str(getattr(error, "strerror", None) or error).rstrip(".")
            remedy = f"Check the {'path and its permissions' if place.is_local else 'address and credentials'}"
        raise DTuckerError(f"Cannot {action} {place}: {cause}. {remedy}.") from error
