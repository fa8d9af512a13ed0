"""Giving new output the permissions of what it replaces."""

import os
import shutil
import stat
from contextlib import suppress
from pathlib import Path


def copy_permissions(old: Path, new: Path) -> None:
    """Give `new` the mode, access list, group and owner of `old`, as far as this user and the file system can."""
    if not old.exists() or old.is_dir() != new.is_dir():
        return
    status = old.stat()
    mode = stat.S_IMODE(status.st_mode) | (stat.S_IRWXU if new.is_dir() else 0)  # or it could not be deleted later
    if hasattr(os, "chown"):
        for owner in (-1, status.st_uid):  # anyone may choose among their groups, but only root an owner
            with suppress(OSError):
                os.chown(new, owner, status.st_gid)
        if new.stat().st_gid != status.st_gid:
            mode &= ~stat.S_IRWXG | mode << 3  # another group gets no more than everyone had
    with suppress(OSError):
        shutil.copystat(old, new)  # for the access list
        os.utime(new)
    with suppress(OSError):
        new.chmod(mode)


def copy_tree_permissions(old: Path, new: Path) -> None:
    """The same for a file, or a folder and all in it. A file without a namesake goes by the most private one."""
    copy_permissions(old, new)
    if not (old.is_dir() and new.is_dir()):
        return
    files = [path for path in old.rglob("*") if path.is_file()]
    private = min(files, key=lambda path: path.stat().st_mode & 0o077, default=old)
    for path in new.rglob("*"):
        namesake = old / path.relative_to(new)
        copy_permissions(namesake if namesake.exists() else old if path.is_dir() else private, path)
