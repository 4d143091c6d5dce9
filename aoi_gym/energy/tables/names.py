"""Finding a column by its name."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from aoi_gym.core import InputError


def find_column(column: str | int, names: Sequence[str], width: int, path: Path) -> int:
    unnamed = f"It has {width} columns, and its header is missing or short of a cell. Mend that, or give a position."
    present = f"The columns are: {', '.join(map(repr, names))}." if names else unnamed
    if isinstance(column, int):
        if not 1 <= column <= width:
            raise InputError(f"{path}: there is no column {column}; positions run from 1 to {width}. {present}")
        return column - 1
    for spelled, wanted in ((str, column), (plain_name, plain_name(column)), (bare_name, plain_name(column))):
        matches = [index for index, name in enumerate(names) if spelled(name) == wanted]
        if len(matches) > 1:
            raise InputError(f"{path}: {len(matches)} columns are named {column!r}. Give the position of one.")
        if matches:
            return matches[0]
    raise InputError(f"{path}: there is no column {column!r}. {present}")


def plain_name(name: str) -> str:
    """Drop what differs between spellings of one name: case, spaces, underscores, hyphens and a comment's mark."""
    return re.sub(r"^[#%]+(?=.)|[\s_\-\u200b]+", "", unicodedata.normalize("NFKC", name).casefold())


def bare_name(name: str) -> str:
    """The same without the unit in brackets."""
    return plain_name(re.sub(r"[\[(].*", "", name))
