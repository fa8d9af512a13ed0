"""Finding files, local or remote, and reading through compression."""

import atexit
import codecs
import difflib
import lzma
import os
import re
import shutil
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import fsspec
from fsspec.compression import compr
from fsspec.implementations.local import LocalFileSystem

from dtucker.errors import DTuckerError, MissingExtraError, reraised
from dtucker.io.options import option

# Compressed content up to this size is unpacked on every read; more is unpacked once, to a temporary file.
MAX_PACKED_BYTES = 32 * 2**20

_CHUNK_BYTES = 2**20
_MAGIC = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh\d1AY", "xz": rb"\xfd7zXZ\x00", "zstd": rb"\x28\xb5\x2f\xfd"}
_UNREADABLE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, UnicodeDecodeError)
_PACKED_ENDING = re.compile(r"\.(gz|bz2|xz|zst|zip)$")
_NOT_DATA = re.compile(r"(^|/)([._]|readme|licen[cs]e)|/$", re.IGNORECASE)
_ZARR_METADATA = ("zarr.json", ".zgroup", ".zarray")
_RATINGS = re.compile(r"(^|/)(ratings\.(csv|dat)|u\.data)$")


@dataclass(frozen=True)
class File:
    """A picklable handle on a file's content."""

    name: str  # for messages
    filesystem: Any
    path: str
    size: int  # of the content, once `measured`
    root: str = ""  # the path that the user gave, up to its first wildcard
    compression: str | None = None
    member: str | None = None  # of a zip archive
    recode: str | None = None  # an encoding to turn into UTF-8, because its line ends are not single bytes

    @property
    def packed(self) -> bool:
        return bool(self.compression or self.member or self.recode)

    @property
    def ending(self) -> str:
        return ending_of(self.name)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        try:
            with ExitStack() as stack:
                stream = stack.enter_context(self.filesystem.open(self.path, "rb"))
                if self.compression:
                    stream = stack.enter_context(compr[self.compression](stream, mode="rb"))
                if self.member:
                    stream = stack.enter_context(zipfile.ZipFile(stream).open(self.member))
                yield stream
        except FileNotFoundError as error:
            raise DTuckerError(
                f"{self.path} has gone, or a worker cannot see it. Workers need the input at the same path."
            ) from error
        except _UNREADABLE as error:
            raise DTuckerError(f"Cannot read {self.name}: {error}") from error

    def chunks(self) -> Iterator[bytes]:
        with self.open() as stream:
            chunks = iter(lambda: stream.read(_CHUNK_BYTES), b"")
            with reraised(f"{self.name} is cut short or is not {self.recode}", UnicodeError):
                if self.recode:
                    chunks = (text.encode() for text in codecs.iterdecode(chunks, self.recode))
                yield from chunks

    def read(self, start: int, stop: int) -> bytes:
        if not self.packed:
            with self.open() as stream:
                stream.seek(start)
                return stream.read(stop - start)
        content = bytearray()
        for chunk in self.chunks():
            content += chunk
            if len(content) >= stop:
                break
        return bytes(content[start:stop])

    def read_block(self, start: int, stop: int) -> bytes:
        """As `read`, for bytes that the file had when it was opened."""
        if len(content := self.read(start, stop)) < stop - start:
            raise DTuckerError(f"{self.name} became shorter while it was being read.")
        return content

    def measured(self) -> "File":
        """This file with its unpacked size. A large packed file is replaced by an unpacked copy."""
        if not self.packed:
            return self
        size = len(self.read(0, MAX_PACKED_BYTES + 1))
        return replace(self, size=size) if size <= MAX_PACKED_BYTES else self.unpacked()

    def unpacked(self) -> "File":
        return _temporary_copy(self.chunks(), self.name) if self.packed else self

    def local(self) -> "File":
        """The same content in a plain file on this machine."""
        if isinstance(self.filesystem, LocalFileSystem):
            return self.unpacked()
        return _temporary_copy(self.chunks(), self.name)


def ending_of(path: object) -> str:
    """The ending that names a file's format: .csv for both a.CSV and a.csv.gz."""
    return Path(_PACKED_ENDING.sub("", str(path).lower().rstrip("/"))).suffix


def locate(url: str | os.PathLike) -> tuple[Any, str]:
    """The file system of a path or URL, and the path within it."""
    try:
        return fsspec.core.url_to_fs(os.fspath(url))
    except ImportError as error:
        raise MissingExtraError(f'Cannot reach {url}: {error}. For S3, run: pip install ".[s3]"') from error
    except ValueError as error:
        raise DTuckerError(f"Cannot reach {url}: {error}") from error


def find_files(source: Any, variable: str | None = None) -> list[File]:
    """The files that a path, folder, pattern, URL or open file stands for."""
    if hasattr(source, "read"):
        return [_unwrapped(_temporary_copy(_drain(source), str(getattr(source, "name", "the stream"))), variable)]
    url = os.fspath(source)
    filesystem, path = locate(url)
    root = re.split(r"[*?\[]", path)[0]
    with reraised(f"Cannot read {url}", OSError):
        if filesystem.isfile(path):
            return [_unwrapped(File(url, filesystem, path, filesystem.size(path), root), variable)]
        if filesystem.isdir(path):
            paths = _data_files(filesystem.find(path), path)
        elif os.path.exists(url):  # a pipe, which can be read only once
            with open(url, "rb") as stream:
                return find_files(stream, variable)
        else:
            paths = [found for found in sorted(filesystem.glob(path)) if filesystem.isfile(found)]
        files = [File(found, filesystem, found, filesystem.size(found), root) for found in paths]
    if not files:
        raise DTuckerError(f"There is no file at {url}.{_near_miss(url)}")
    return [_unwrapped(file, variable) for file in files]


def find_zarr(source: str | os.PathLike) -> str | None:
    """The path of the Zarr store that `source` names. A zipped one is unpacked until this process ends."""
    url = os.fspath(source)
    filesystem, path = locate(url)
    local = isinstance(filesystem, LocalFileSystem)
    with reraised(f"Cannot read {url}", *_UNREADABLE):
        if any(filesystem.isfile(f"{path.rstrip('/')}/{name}") for name in _ZARR_METADATA):
            return path if local else url
        if not (local and filesystem.isfile(path) and zipfile.is_zipfile(path)):
            return None
        with zipfile.ZipFile(path) as archive:
            roots = [Path(name).parent for name in archive.namelist() if Path(name).name in _ZARR_METADATA]
            if not roots:
                return None
            folder = tempfile.mkdtemp(prefix="dtucker-")
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
            archive.extractall(folder)
    return str(folder / min(roots, key=lambda root: len(root.parts)))


def _near_miss(url: str) -> str:
    path = Path(url)
    neighbors = os.listdir(path.parent) if os.path.isdir(path.parent) else []
    close = difflib.get_close_matches(path.name, set(neighbors) - {path.name}, n=1, cutoff=0.8)
    return f" Did you mean {path.with_name(close[0])}?" if close else ""


def _data_files(paths: Iterable[str], folder: str = "") -> list[str]:
    """The data in a folder or archive: no hidden files or read-me, and of MovieLens the ratings alone."""
    paths = sorted(path for path in paths if not _NOT_DATA.search(path.removeprefix(folder)))
    return [path for path in paths if _RATINGS.search(path)] or paths


def _unwrapped(file: File, variable: str | None) -> File:
    """Recognize compression by content."""
    start = file.read(0, 16)
    for compression, magic in _MAGIC.items():
        if re.match(magic, start):
            if compression not in compr:
                raise DTuckerError(f"{file.name} is compressed with {compression}. Unpack it first.")
            return replace(file, compression=compression)
    if not start.startswith(b"PK\x03\x04"):
        return file
    names = zip_names(file)
    if "[Content_Types].xml" in names or "mimetype" in names or all(name.endswith(".npy") for name in names):
        return file  # workbooks and npz files are zip archives too
    members = [name for name in names if variable in (name, Path(name).name)] or _data_files(names)
    if len(members) != 1:
        raise DTuckerError(
            f"{file.name} holds {', '.join(members[:20]) or 'no data'}. Choose a file with {option('variable')}."
        )
    return replace(file, name=f"{file.name}/{members[0]}", member=members[0])


def zip_names(file: File) -> list[str]:
    with file.open() as stream:
        return zipfile.ZipFile(stream).namelist()


def _drain(stream: IO) -> Iterator[bytes]:
    while chunk := stream.read(_CHUNK_BYTES):
        yield chunk.encode() if isinstance(chunk, str) else chunk


def _temporary_copy(chunks: Iterable[bytes], name: str) -> File:
    """Copy content to a temporary file, which lasts as long as a handle on it in this process."""
    descriptor, path = tempfile.mkstemp(prefix="dtucker-")
    filesystem = LocalFileSystem(skip_instance_cache=True)
    weakref.finalize(filesystem, Path(path).unlink, missing_ok=True)
    try:
        with open(descriptor, "wb") as copy:
            copy.writelines(chunks)
    except OSError as error:
        raise DTuckerError(f"Cannot unpack {name} to {path}: {error}. Set TMPDIR to a larger disk.") from error
    return File(name, filesystem, path, os.path.getsize(path))
