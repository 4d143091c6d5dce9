"""Bytes on disk to text, whatever the editor or spreadsheet that saved them."""

import codecs
from pathlib import Path

from aoi_gym.errors import InputError

_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {b"PK\x03\x04": "a workbook or zip archive", b"\xd0\xcf\x11\xe0": "a workbook", b"\x1f\x8b": "compressed"}


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        size = path.stat().st_size
        if size <= limit:
            with path.open("rb") as file:
                content = file.read(size + 1 if size else limit + 1)  # a pipe reports no size
            size = len(content)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}. Check the path.") from None
    if size > limit:
        raise InputError(f"{path}: the file is past the limit of {limit / 1e6:g} MB. Keep only what is needed.")
    return content


def decode(content: bytes, path: Path, encoding: str | None = None) -> str:
    """Return text with plain newlines.

    Without a byte-order mark or an `encoding`, what is not UTF-8 or UTF-16 is read as Windows-1252. Numbers are the
    same in every code page, so a wrong guess can only garble a name, which then fails to match.
    """
    for signature, kind in _NOT_TEXT.items():
        if content.startswith(signature):
            raise InputError(f"{path}: this is {kind}, not text. Save or unpack it as a plain text file.")
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), encoding)
    head = content[:4096]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{path}: unknown encoding {encoding!r}. Use a name such as 'cp1251'.") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise InputError(f"{path}: byte {error.start} is not valid {encoding}. Save the file as UTF-8.") from None
        text = content.decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x00\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if "\x00" in text:
        raise InputError(f"{path}: this is not a text file. Save it as plain text, in UTF-8.")
    return text
