"""Numbers as spreadsheets and people write them."""

import contextlib
import re
from collections.abc import Collection, Iterable

import numpy as np

from aoi_gym.basics.arrays import Floats
from aoi_gym.energy.tables.column import Column, Decimal

MISSING_MARKS = frozenset(
    {"", "-", "--", "---", "–", "—", "nan", "na", "n/a", "n.a.", "#n/a", "<na>", "null", "none", "nil"}
    | {"missing", "unavailable", "unknown", "undefined", "no data", "nodata"}
)
NUMBER = re.compile(r"[-+−]?(\d[\d.,'\u2019 \xa0\u202f]*|[.,]\d+)([eE][-+]?\d+)?")

_SPACED = re.compile(r"(?<=\d)['\u2019 \xa0\u202f](?=\d{3}(?!\d))")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?") for mark, other in (".,", ",.")}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be a thousand and more, or one and a bit


def read_numbers(column: Column, missing: Collection[str] = (), remedy: str = "Mend the cell.") -> Floats:
    """Return a column's numbers, with NaN where a cell is empty, marked as missing, or one of the words `missing`."""
    marks = MISSING_MARKS | {word.casefold() for word in missing}
    decimal = column.decimal or _decimal_mark(column)
    grouping = "," if decimal == "." else "."
    if decimal == "." and "_" not in "".join(column.cells):  # float() would read 1_0 as ten
        with contextlib.suppress(ValueError):
            numbers = np.array(list(map(float, column.cells)), dtype=np.float64)
            if not np.isinf(numbers).any():
                return numbers

    def number(cell: str) -> float:
        if cell.casefold() in marks:
            return np.nan
        text = _SPACED.sub("", cell.replace("−", "-"))
        if grouping in text and _GROUPED[grouping].fullmatch(text):
            text = text.replace(grouping, "")
        with contextlib.suppress(ValueError):
            if NUMBER.fullmatch(text) and grouping not in text and abs(value := float(text.replace(",", "."))) < np.inf:
                return value
        problem = f"{cell!r} is not a number with {decimal!r} as its decimal mark. {remedy}"
        raise column.error(column.cells.index(cell), problem)

    known = {cell: number(cell) for cell in dict.fromkeys(column.cells)}
    return np.array([known[cell] for cell in column.cells], dtype=np.float64)


def _decimal_mark(column: Column) -> Decimal:
    """Go by the column's own cells, then by the table's other numbers, then by the delimiter."""
    if not re.search("[.,]", "".join(column.cells)):
        return "."
    if mark := column.shown_decimal():
        return mark
    unsure = [index for index, cell in enumerate(column.cells) if _EITHER.fullmatch(cell)]
    if not unsure:
        return "."
    cell = column.cells[unsure[0]]
    if "." in cell and column.delimiter != ";":
        return "."
    if "," in cell and column.delimiter == ";" and len(unsure) == sum(map(bool, column.cells)):
        return ","
    raise column.error(
        unsure[0],
        f"{cell!r} may have a decimal mark or a thousands separator. Say which mark is the decimal one "
        "(decimal: '.' or decimal: ','; for solve, --decimal), or save the numbers without separators.",
    )


def decimal_shown_by(cells: Iterable[str]) -> Decimal | None:
    """Return the decimal mark of the first number that leaves no doubt."""
    for cell in cells:
        if ("." in cell or "," in cell) and NUMBER.fullmatch(cell) and not _EITHER.fullmatch(cell):
            last: Decimal = "." if cell.rfind(".") > cell.rfind(",") else ","
            if cell.count(last) == 1:
                return last
            if _GROUPED[last].fullmatch(cell):  # 1.234.567, as against the date 14.10.2018
                return "," if last == "." else "."
    return None
