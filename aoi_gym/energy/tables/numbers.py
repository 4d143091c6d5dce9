"""Numbers as spreadsheets and people write them."""

import contextlib
import itertools
import re
from collections.abc import Collection, Iterable
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from aoi_gym.core import InputError

Decimal = Literal[".", ","]
Cells: TypeAlias = pd.Series  # of text. Its index has the lines, and its name is the file and the column's title

MISSING_MARKS = frozenset(
    {"", "-", "--", "---", "–", "—", "nan", "na", "n/a", "n.a.", "#n/a", "<na>", "null", "none", "nil"}
    | {"missing", "unavailable", "unknown", "undefined", "no data", "nodata"}
)
NUMBER = re.compile(r"[-+−]?(\d[\d.,'\u2019 \xa0\u202f]*|[.,]\d+)([eE][-+]?\d+)?")

_SPACED = re.compile(r"(?<=\d)['\u2019 \xa0\u202f](?=\d{3}(?!\d))")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?") for mark, other in (".,", ",.")}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be a thousand and more, or one and a bit


def refuse(cells: Cells, is_wrong: ArrayLike, problem: str, *more: object) -> None:
    """Point the user at the first wrong cell, if there is one. `problem` is formatted with that cell and `more`."""
    for at in np.flatnonzero(is_wrong)[:1]:
        path, title = cells.name
        raise InputError(f"{path}, row {cells.index[at]}, {title}: {problem.format(cells.iloc[at], *more)}")


def read_numbers(cells: Cells, decimal: Decimal, missing: Collection[str], remedy: str) -> pd.Series:
    """Return NaN for the cells that are `missing`."""
    if decimal == "." and "_" not in "".join(cells.to_numpy()):  # 1_0 would be read as ten
        with contextlib.suppress(ValueError):
            if not np.isinf(numbers := cells.astype(float)).any():
                return numbers
    grouping = "," if decimal == "." else "."
    distinct = cells.drop_duplicates()
    text = distinct.str.replace("−", "-").str.replace(_SPACED, "", regex=True)
    text = text.mask(text.str.fullmatch(_GROUPED[grouping]), text.str.replace(grouping, ""))
    is_number = text.str.fullmatch(rf"[-+]?(\d+\{decimal}?\d*|\{decimal}\d+)([eE][-+]?\d+)?")
    numbers = text.str.replace(",", ".").where(is_number).astype(float)
    is_wrong = ~np.isfinite(numbers) & ~distinct.str.casefold().isin(missing)
    refuse(distinct, is_wrong, "{!r} is not a number with {!r} as its decimal mark. {}", decimal, remedy)
    return pd.Series(numbers.to_numpy()[cells.factorize()[0]], cells.index)


def decimal_mark(cells: Cells, others: Iterable[str], delimiter: str | None) -> Decimal:
    """Go by the column's own cells, then by the table's `others`, then by the delimiter."""
    if not re.search("[.,]", "".join(cells.to_numpy())):
        return "."
    if mark := _decimal_shown_by(itertools.chain(cells, others)):
        return mark
    is_unsure = cells.str.fullmatch(_EITHER)
    first = next(iter(cells[is_unsure]), "")
    if "," in first and delimiter == ";" and (is_unsure | (cells == "")).all():
        return ","
    refuse(
        cells,
        is_unsure & ("," in first or delimiter == ";"),
        "{!r} may have a decimal mark or a thousands separator. Say which mark is the decimal one "
        "(decimal: '.' or decimal: ','; for solve, --decimal), or save the numbers without separators.",
    )
    return "."


def _decimal_shown_by(cells: Iterable[str]) -> Decimal | None:
    """Return the decimal mark of the first number that leaves no doubt."""
    for cell in cells:
        if ("." in cell or "," in cell) and NUMBER.fullmatch(cell) and not _EITHER.fullmatch(cell):
            last: Decimal = "." if cell.rfind(".") > cell.rfind(",") else ","
            if cell.count(last) == 1:
                return last
            if _GROUPED[last].fullmatch(cell):  # 1.234.567, as against the date 14.10.2018
                return "," if last == "." else "."
    return None
