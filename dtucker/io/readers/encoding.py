"""Detecting a text file's encoding."""

import codecs
import re

from dtucker.errors import DTuckerError, reraised
from dtucker.io.options import option

# UTF-32 comes first because its mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "cp949", "gb18030", "big5", "cp1252"]
_GUESS_BYTES = 2**16


def wide_encoding(start: bytes, given: str | None) -> str | None:
    """UTF-16 or UTF-32, if the first bytes of a file or the user say so."""
    if given:
        with reraised(f"{option('encoding', given)} cannot be used", LookupError, UnicodeError):
            b"a".decode(given, "replace")  # Python also counts hex and the like as encodings
        return given if given.startswith(("utf-16", "utf-32")) else None
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, low, high in (("utf-16-le", start[::2], start[1::2]), ("utf-16-be", start[1::2], start[::2])):
        if 0 not in low and high.count(0) > len(high) / 2:
            return encoding
    return None


def narrow_encoding(head: bytes) -> str:
    """UTF-8, or else the likeliest legacy code page."""
    if head.isascii():
        return "utf-8"
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    invalid = text.count("\ufffd") - head.count("\ufffd".encode())
    foreign = len(text) - len(text.encode("ascii", "ignore"))
    if invalid <= foreign / 4:  # a few stray bytes are reported with their line when they are read
        return "utf-8"
    lines = dict.fromkeys(line for line in head.splitlines() if not line.isascii())
    evidence = b"\n".join(lines)[:_GUESS_BYTES].rpartition(b"\n")[0] or next(iter(lines))
    # Western text has an accent here and there, where other scripts have runs of high bytes.
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", evidence)]
    if sum(runs) >= 1.5 * len(runs):
        from charset_normalizer import from_bytes

        words = b" ".join(re.findall(rb"[\x80-\xff][\x40-\xff]*", evidence))
        if best := from_bytes(words, cp_isolation=_CODE_PAGES).best():
            return codecs.lookup(best.encoding).name
    return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", head) else "cp1252"


def undecodable(place: str, error: UnicodeDecodeError, encoding: str) -> DTuckerError:
    return DTuckerError(
        f"{place} has the byte 0x{error.object[error.start]:02x}, which is not {encoding}. "
        f"Correct it, or name the file's encoding, as in {option('encoding', 'cp1252')}."
    )
