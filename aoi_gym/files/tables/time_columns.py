"""Which columns of a table give the time, and what each of them stands for."""

import itertools
import re
from collections.abc import Sequence

from aoi_gym.errors import InputError
from aoi_gym.files.tables.names import plain_name
from aoi_gym.files.tables.numbers import NUMBER
from aoi_gym.files.tables.table import TextTable
from aoi_gym.files.tables.times import SECONDS_IN, is_date, looks_like_time, split_stamp

# A role is one of these, or the name of a part below. "digits" is a clock without colons, and "number" a bare count.
STAMP = "stamp"
DATE = "date"
CLOCK = "clock"
DIGITS = "digits"
NUMBER_OF_UNITS = "number"
Roles = dict[str, int]  # the index of each role's column

_PARTS = {
    "year": r"year|yr|yy|yyyy|jahr",
    "month": r"month|mon|mo|mm|monat",
    "day": r"day|dy|dd|dayofmonth|tag",
    "day of year": r"doy|dayofyear|jday|julian(day)?|yday",
    "hour": r"hour|hourofday|hr|hh|h|stunde",
    "minute": r"minute|min|mn|mi|mm",
    "second": r"second|sec|ss",
}
_ORDER = ("year", "month", "day", "hour", "minute", "second")
_TIME_NAME = re.compile(r"t\b|time|elapsed|epoch|unix|second|minute|hour|date", re.IGNORECASE)
_CLOCK_NAME = re.compile(r".*(time|zeit|hhmm(ss)?)|hrmn|utc|lst|[a-z]{1,2}[sd]t")
_DIGITS = re.compile(r"(2400|240000)|([01]?\d|2[0-3])([0-5]\d){1,2}|[0-5]?\d|0+")


def given_roles(table: TextTable, indices: Sequence[int], has_unit: bool) -> Roles:
    """Return the roles of the columns that the user has named."""
    if len(indices) == 1:
        return {NUMBER_OF_UNITS if has_unit else _role_alone(table, indices[0]): indices[0]}
    parts = _named_parts(table, indices)
    if len(parts) < len(indices):
        has_date = looks_like_time(_first_cell(table, indices[0])) or len(indices) == 2
        order = (DATE, *_ORDER[3:]) if has_date else _ORDER
        if len(indices) > len(order):
            raise InputError(f"{table.path}: time_column lists more columns than there are in {', '.join(order)}")
        parts = dict(zip(order, indices, strict=False))
    return _with_hour_settled(table, parts)


def found_roles(table: TextTable, readings: int, has_unit: bool) -> Roles:
    """Return the roles of the columns that give the time, going by their cells and then by their names."""
    others = [index for index in range(table.width) if index != readings]
    roles: Roles = {}
    for index in others:
        cells = list(filter(None, table.sample_of(index)))
        stamps = [split_stamp(cell) for cell in cells if looks_like_time(cell)]
        if 2 * len(stamps) > len(cells) and not (_is_count(table, index, has_unit) and len(cells[0]) > 8):
            has_date = any(is_date(date) for date, _ in stamps)
            if has_date and any(clock not in ("", "00:00:00") for _, clock in stamps):
                return {STAMP: index}
            roles.setdefault(DATE if has_date else CLOCK, index)

    numeric = [index for index in others if index not in roles.values() and NUMBER.fullmatch(_first_cell(table, index))]
    parts = _named_parts(table, numeric)
    if DATE not in roles:
        roles |= _date_parts(parts)
    date_columns = [index for role, index in roles.items() if role != CLOCK]
    dates = list(zip(*map(table.sample_of, date_columns), strict=True))
    if CLOCK not in roles and dates and (len(set(dates)) < len(dates) or _is_named(table, parts.get("hour"), "hour")):
        roles |= _clock_parts(table, parts, numeric)  # in daily data, "min" and "time" would be something else

    named = [index for index in others if table.names and _TIME_NAME.match(table.names[index].replace("_", " "))]
    unused = [index for index in named if index not in roles.values()]
    if list(roles) == [CLOCK]:  # dates that cannot be read must be reported, not passed over
        dated = [index for index in unused if plain_name(table.names[index]).startswith("date")]
        roles |= {DATE: dated[0]} if dated else {}
    if not roles and {"hour", "minute"} <= parts.keys():
        roles = _clock_parts(table, parts, numeric)
    if not roles and len(unused) == 1:
        return given_roles(table, unused, has_unit)
    if not roles:
        raise InputError(
            f"{table.path}: found no column of dates or times. Name it, or its parts from the year down, as "
            "time_column. If the rows are evenly spaced and none is left out, give their interval instead: step: 1min."
        )
    return _with_hour_settled(table, roles)


def named_unit(title: str) -> float | None:
    """Return the seconds in the unit that a column's name mentions."""
    return next((SECONDS_IN[word] for word in re.findall("[a-z]+", title.lower()) if word in SECONDS_IN), None)


def could_be_digits(cells: Sequence[str]) -> bool:
    """Whether whole numbers could be a clock without colons, such as 1150."""
    return all(map(_DIGITS.fullmatch, cells)) and max(map(len, cells), default=0) > 2


def _first_cell(table: TextTable, index: int) -> str:
    return next(filter(None, table.sample_of(index)), "")


def _bare_name(table: TextTable, index: int) -> str:
    return plain_name(re.sub(r"[\[(].*", "", table.names[index])) if table.names else ""


def _is_named(table: TextTable, index: int | None, name: str) -> bool:
    return index is not None and _bare_name(table, index) == name


def _is_count(table: TextTable, index: int, has_unit: bool) -> bool:
    """Whether digits that could be a compact stamp are said to be a count, as a Unix time from 2030 on could."""
    return _first_cell(table, index).isdigit() and (has_unit or bool(re.search("unix|epoch", _bare_name(table, index))))


def _named_parts(table: TextTable, indices: Sequence[int]) -> Roles:
    parts: Roles = {}
    for index in indices:
        names = [part for part, pattern in _PARTS.items() if re.fullmatch(pattern, _bare_name(table, index))]
        if names:  # MM is the month, unless an hour has come before it
            parts.setdefault(names[-1] if "hour" in parts else names[0], index)
    return parts


def _date_parts(parts: Roles) -> Roles:
    for needed in (("month", "day"), ("day of year",)):
        if all(name in parts for name in needed):
            return {name: parts[name] for name in ("year", *needed) if name in parts}
    return {"day of year": parts["day"]} if {"day", "hour"} <= parts.keys() and "year" not in parts else {}


def _clock_parts(table: TextTable, parts: Roles, numeric: Sequence[int]) -> Roles:
    if "hour" in parts:
        smaller = ("minute", "second") if "minute" in parts else ()
        return {name: parts[name] for name in ("hour", *smaller) if name in parts}
    clocks = [index for index in numeric if _CLOCK_NAME.fullmatch(_bare_name(table, index))]
    return {"hour": clocks[0]} if clocks else {}


def _with_hour_settled(table: TextTable, roles: Roles) -> Roles:
    """What stands in the hour's place may be a whole clock, with or without colons."""
    if "hour" not in roles:
        return roles
    index = roles["hour"]
    cells = table.sample_of(index)
    if ":" in _first_cell(table, index):
        role = CLOCK
    elif "minute" not in roles and (could_be_digits(cells) or "hhmm" in _bare_name(table, index)):
        role = DIGITS
    elif named_unit(table.title(index)) not in (None, 3600):
        role = "minute" if named_unit(table.title(index)) == 60 else "second"
    else:
        role = "hour"
    return {role if name == "hour" else name: column for name, column in roles.items()}


def _role_alone(table: TextTable, index: int) -> str:
    first = _first_cell(table, index)
    if not NUMBER.fullmatch(first) or (looks_like_time(first) and not _is_count(table, index, False)):
        return STAMP
    cells = table.sample_of(index)
    if not could_be_digits(cells):
        return NUMBER_OF_UNITS
    # 1140, 1150, 1200 is evenly spaced as a clock alone, and 0030 is written as no count is.
    numbers = list(map(int, cells))
    as_clock = [number // 10_000 * 3600 + number // 100 % 100 * 60 + number % 100 for number in numbers]
    is_evener = len({b - a for a, b in itertools.pairwise(as_clock)}) < len(
        {b - a for a, b in itertools.pairwise(numbers)}
    )
    is_padded = any(len(cell) >= 4 and cell.startswith("0") for cell in cells)
    is_clock = "hhmm" in plain_name(table.title(index)) or (
        not named_unit(table.title(index)) and (is_evener or is_padded)
    )
    return DIGITS if is_clock else NUMBER_OF_UNITS
