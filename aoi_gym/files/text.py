"""Bytes on disk to text, whatever the editor or spreadsheet that saved them."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from pathlib import Path

from aoi_gym.errors import InputError

_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_GZIP = b"\x1f\x8b"
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\xfd7zXZ": "an xz archive",
    b"BZh91AY": "a bzip2 archive",
}
_BLOCK = 1 << 20  # bytes. A large file is converted in blocks, as one string of it could take four times its size.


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


class Text:
    """A file's content, unpacked and kept as UTF-8, which can be read line by line as often as needed.

    Without a byte-order mark or an `encoding`, what is not UTF-8 or UTF-16 is read as Windows-1252. Numbers are the
    same in every code page, so a wrong guess can only garble a name, which then fails to match.
    """

    def __init__(self, content: bytes, path: Path, limit: int, encoding: str | None = None) -> None:
        self.path = path
        if content.startswith(_GZIP):
            content = _unpacked(content, path, limit)
        for signature, kind in _NOT_TEXT.items():
            if content.startswith(signature):
                raise InputError(f"{path}: this is {kind}, not text. Save or unpack it as a plain text file.")
        self._content = _as_utf8(content, path, encoding).rstrip(b"\x00\x1a")
        while self._content.startswith(codecs.BOM_UTF8):
            self._content = self._content.removeprefix(codecs.BOM_UTF8)
        if b"\x00" in self._content:
            raise InputError(f"{path}: this is not a text file. Save it as plain text, in UTF-8.")

    def lines(self) -> io.TextIOWrapper:
        """Return the lines, each ending in a plain newline."""
        return io.TextIOWrapper(io.BytesIO(self._content), encoding="utf-8")

    def check_size(self, most_lines: int) -> None:
        """Refuse too many lines, and a line so long that splitting it would take too much memory."""
        if max(self._content.count(b"\n"), self._content.count(b"\r")) > most_lines:
            raise InputError(f"{self.path}: it is past the limit of {most_lines:,} rows. Keep only what is needed.")
        if any(len(block) == _BLOCK and b"\n" not in block and b"\r" not in block for block in _blocks(self._content)):
            raise InputError(f"{self.path}: a row is longer than 1 MB. Put each reading in a row of its own.")


def _blocks(content: bytes) -> Iterator[bytes]:
    return (content[start : start + _BLOCK] for start in range(0, len(content), _BLOCK))


def _unpacked(content: bytes, path: Path, limit: int) -> bytes:
    unpacked = io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
            while unpacked.tell() <= limit and (block := file.read(_BLOCK)):
                unpacked.write(block)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip archive is damaged ({error}). Download it again.") from None
    if unpacked.tell() > limit:
        raise InputError(f"{path}: unpacked, it is past the limit of {limit / 1e6:g} MB. Keep only what is needed.")
    return unpacked.getvalue()


def _as_utf8(content: bytes, path: Path, encoding: str | None) -> bytes:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), encoding)
    head = content[:4096]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding is None and content.isascii():
        return content
    try:
        "x".encode(encoding or "utf-8")  # refuses a codec that is not for text, such as hex
        return _converted(content, encoding or "utf-8", "strict")
    except LookupError:
        raise InputError(f"{path}: unknown encoding {encoding!r}. Use a name such as 'cp1251'.") from None
    except UnicodeError:
        if encoding is not None:
            raise InputError(f"{path}: it is not valid {encoding}. Save the file as UTF-8.") from None
        return _converted(content, "cp1252", "replace")


def _converted(content: bytes, encoding: str, errors: str) -> bytes:
    converted = io.BytesIO()
    for text in codecs.iterdecode(_blocks(content), encoding, errors):
        converted.write(text.encode())
    return converted.getvalue()
