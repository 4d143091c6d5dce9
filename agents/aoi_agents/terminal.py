"""Text that fits the user's terminal: its encoding, which may lack some of our characters, and its shell."""

import codecs
import io
import re
import shlex
import subprocess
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


def command_line(*arguments: str) -> str:
    """Return a command as it would be typed into this system's shell."""
    if sys.platform != "win32":
        return shlex.join(arguments)
    return " ".join(map(_quoted_for_windows, arguments))


def _quoted_for_windows(argument: str) -> str:
    """Both cmd and PowerShell take double quotes."""
    if re.fullmatch(r"[\w.:/\\=-]+", argument):
        return argument
    quoted = subprocess.list2cmdline([f" {argument}"])  # it quotes only for a space, and not for & or (
    return quoted.replace(" ", "", 1)
