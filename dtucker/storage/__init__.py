"""Atomic, checksummed, versioned output at a local path or an fsspec URL."""

from dtucker.storage.envelope import check_writable, kind_of, load, save
from dtucker.storage.files import atomic_file, check_file
from dtucker.storage.location import PathLike

__all__ = ["PathLike", "atomic_file", "check_file", "check_writable", "kind_of", "load", "save"]
