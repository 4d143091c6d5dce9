"""Text for consoles whose encoding lacks some of our characters, such as ASCII or a Windows code page."""

import codecs
import io
import sys

_ERRORS = "aoi-gym-plain"
_PLAIN = {"±": "+/-", "–": "-", "−": "-", "×": "x", "≥": ">=", "≤": "<=", "…": "...", "λ": "lambda"}


def _spell_plainly(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    lacking = error.object[error.start : error.end]
    return "".join(_PLAIN.get(char) or char.encode("unicode_escape").decode() for char in lacking), error.end


codecs.register_error(_ERRORS, _spell_plainly)


def printable(text: str, encoding: str) -> str:
    """Return text as it will be shown, so that columns can be measured.

    >>> printable("1 ± 2 é", "ascii")
    '1 +/- 2 \\\\xe9'
    """
    return text.encode(encoding, _ERRORS).decode(encoding)


def never_fail_to_encode() -> None:
    """Have all that this process prints from now on spelled as `printable` does."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_ERRORS)
