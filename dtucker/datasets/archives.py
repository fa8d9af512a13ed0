"""Download zip archives and unpack files from them. Only whole, intact files ever reach the cache."""

import logging
import shutil
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

import pooch

from dtucker.errors import DTuckerError
from dtucker.storage import atomic_file

logger = logging.getLogger(__name__)

_TIMEOUT = 30  # seconds of silence from the server


def download(url: str, archive: Path) -> None:
    """Fetch a zip archive, unless it is there already."""
    if archive.exists():
        return
    logger.info("Downloading %s to %s.", url, archive)
    with atomic_file(archive, overwrite=True) as temporary:
        try:
            pooch.HTTPDownloader(timeout=_TIMEOUT, chunk_size=2**20)(url, str(temporary), None)
        except OSError as error:
            if error.errno is not None:
                raise  # The disk failed, not the network.
            raise DTuckerError(
                f"Cannot download {url}: {error}. Try again, or fetch the file by other means and pass its path."
            ) from error
        with _opened(temporary, f"The download of {url}", "Try again") as opened:
            if member := opened.testzip():
                raise zipfile.BadZipFile(f"the checksum of {member} does not match")


def unpack(archive: Path, names: Collection[str], cache: Path) -> dict[str, Path]:
    """Copy the members with these file names into the cache, if they are not there yet."""
    files = {}
    with _opened(archive, str(archive), "Delete it and download it again") as opened:
        for member in opened.infolist():
            name = PurePosixPath(member.filename).name
            if name in files:
                raise DTuckerError(f"{archive} holds more than one {name}. Unpack it, and pass one folder.")
            if name in names:
                # The checksum tells apart editions that share a name.
                files[name] = cache / archive.stem / f"{member.CRC:08x}" / name
                if not files[name].exists() or files[name].stat().st_size != member.file_size:
                    with atomic_file(files[name], overwrite=True) as temporary, temporary.open("wb") as target:
                        shutil.copyfileobj(opened.open(member), target)
    return files


@contextmanager
def _opened(archive: Path, what: str, remedy: str) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(archive) as opened:
            yield opened
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise DTuckerError(f"{what} is not an intact zip archive: {error}. {remedy}.") from error
