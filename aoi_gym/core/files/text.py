"""Bytes on disk to text, whatever the editor or spreadsheet that saved them."""

import gzip
import io
import json
import zlib
from pathlib import Path

from aoi_gym.core.errors import InputError


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read((path.stat().st_size or limit) + 1) if path.stat().st_size <= limit else None
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}. Check the path.") from None
    if content is None or len(content) > limit:
        raise InputError(f"{path}: the file is past the limit of {limit / 1e6:g} MB. Keep only what is needed.")
    return content


def decoded(content: bytes, path: Path, encoding: str | None = None) -> str:
    """Return the text, with plain newlines. Unless an `encoding` is given, what is not Unicode is Windows-1252.

    Numbers are the same in every code page, so the wrong one can only garble a name, which then fails to match.
    """
    try:
        text = content.decode(encoding or json.detect_encoding(content))
    except (LookupError, UnicodeError) as error:
        if encoding:
            raise InputError(f"{path}: cannot read it as {encoding} ({error}). Save the file as UTF-8.") from None
        text = content.decode("cp1252", "replace")
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(
            f"{path}: this is not a text file. If it is a workbook or an archive, save or unpack it as plain text."
        )
    return text.replace("\r\n", "\n").replace("\r", "\n")


def unpacked(content: bytes, path: Path, limit: int) -> bytes:
    """Return what a gzip archive holds, and other content as it is."""
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limit + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip archive is damaged ({error}). Download it again.") from None
    if len(content) > limit:
        raise InputError(f"{path}: unpacked, it is past the limit of {limit / 1e6:g} MB. Keep only what is needed.")
    return content
