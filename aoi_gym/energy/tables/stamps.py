"""From a table's columns of time to seconds."""

import re
import sys
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from aoi_gym.core import Floats
from aoi_gym.energy.tables.numbers import MISSING_MARKS, Cells, refuse
from aoi_gym.energy.tables.table import Table
from aoi_gym.energy.tables.times import CLOCK, DAY, SECONDS_IN, Stamps, is_date, split_stamp

# The index of each role's column. A role is "stamp", "date", "clock", "digits" (a clock without colons), "number" (a
# bare count), or a part such as "month".
Roles = dict[str, int]

_DIGITS = re.compile(r"(2400|240000)|([01]?\d|2[0-3])([0-5]\d){1,2}|[0-5]?\d|0+")
_SAYS_UTC = re.compile(r"(?<![a-z])(utc|gmt)(?![a-z]| ?[-+]0*[1-9])", re.IGNORECASE)
_YEAR_LAST = r"(?i)^(?:[a-z]+,? +)?(\d{1,2})\D{1,2}\d{1,2}\D{1,2}\d+$"
_LEAP_YEAR = 2000  # for dates without a year
_RANGES = {"year": (0, 9999), "month": (1, 12), "day": (1, 31), "day of year": (0, 10**6), "hour": (0, 24)}
_DIGITS_OF = {"Y": 4, "j": 3} | dict.fromkeys("ymdHMS", 2)


def read_stamps(
    table: Table,
    roles: Roles,
    day_first: bool | None,
    unit: float | None = None,
    pattern: str | None = None,
    most_rows: int | None = None,
) -> Stamps:
    """`unit` is the seconds in a bare count. With a `pattern` for strptime, the roles do not matter."""
    columns = {role: table.column(index, most_rows) for role, index in roles.items()}
    for cells in columns.values():
        refuse(cells, cells.str.casefold().isin(MISSING_MARKS), "the time is missing. Fill it in or delete the row.")
    if pattern is not None:
        stamps = _by_pattern(list(columns.values()), pattern)
    elif "number" in roles:
        stamps = _counted(table.numbers(roles["number"], most_rows), columns["number"], unit)
    else:
        parts = {
            role: table.numbers(roles[role], most_rows) for role in roles if role in (*_RANGES, "minute", "second")
        }
        stamps = _by_roles(columns, parts, day_first)
    if not stamps.has_zone and any(_SAYS_UTC.search(table.title(index)) for index in roles.values()):
        return stamps._replace(has_zone=True, is_utc=True)
    return stamps


def _stamps(local: Floats, offsets: Floats | None, has_dates: bool) -> Stamps:
    """`local` are the times as written, and `offsets` those of their zones, if they have any."""
    if offsets is None:
        return Stamps(local, float(local[0]) % DAY / 3600, has_dates)
    return Stamps(local - offsets, float(local[0]) % DAY / 3600, has_dates, is_utc=not offsets[0], has_zone=True)


def _seconds(times: pd.Series) -> Floats:
    return (times - pd.Timestamp(0, tz=times.dt.tz).as_unit("s")).dt.total_seconds().to_numpy(copy=True)


def _by_roles(columns: Mapping[str, Cells], parts: Mapping[str, pd.Series], day_first: bool | None) -> Stamps:
    for name, numbers in parts.items():
        low, high = _RANGES.get(name, (0, 60 if "hour" in parts else DAY))
        is_wrong = ~numbers.between(low, high) | ((numbers % 1 != 0) & (name not in ("hour", "minute", "second")))
        refuse(columns[name], is_wrong, f"{{!r}} is no {name}. Mend it, or give time_column and time_format.")

    dates, clocks = columns.get("date"), columns.get("clock")
    if "stamp" in columns:
        cells = columns["stamp"]
        halves = [sys.intern(half) for cell in cells.to_numpy() for half in split_stamp(cell)]  # few are distinct
        dates, clocks = (pd.Series(halves[first::2], cells.index, object, cells.name) for first in (0, 1))
    elif "digits" in columns:
        padded = columns["digits"].str.zfill(6 if columns["digits"].str.len().max() > 4 else 4)
        clocks = padded.str.replace(r"(\d\d)(?=\d)", r"\1:", regex=True)

    seconds, offsets = np.zeros(len(next(iter(columns.values())))), None
    if clocks is not None:
        seconds, offsets = _clocks(clocks)
    for name, unit in (("hour", 3600), ("minute", 60), ("second", 1)):
        seconds += parts[name].to_numpy() * unit if name in parts else 0
    if dates is not None and (dates != "").any():
        return _stamps(seconds + _dates(dates, day_first), offsets, has_dates=True)
    if parts.keys() & {"day", "day of year"}:
        seconds += _dates_from_parts(parts, columns)
    if "month" in parts and "year" not in parts:
        _skip_unused_leap_day(seconds)
    return _stamps(seconds, offsets, has_dates="year" in parts)


def _dates_from_parts(parts: Mapping[str, pd.Series], columns: Mapping[str, Cells]) -> Floats:
    days = parts.get("day", parts.get("day of year"))
    assert days is not None
    years = parts.get("year", days * 0 + _LEAP_YEAR)
    years = years + 1900 * (years < 100) + 100 * (years < 69)
    firsts = pd.to_datetime({"year": years, "month": parts.get("month", 1), "day": 1})
    if "day" in parts:
        refuse(columns["day"], days > firsts.dt.days_in_month, "this month has no such day. Mend the row.")
    return _seconds(firsts) + (days.to_numpy() - 1) * DAY


def _clocks(cells: Cells) -> tuple[Floats, Floats | None]:
    """Return the seconds after midnight, which is what no clock at all stands for, and the offsets of the zones."""
    codes, distinct = cells.factorize()[0], cells.drop_duplicates()
    clocks = distinct.map(lambda cell: split_stamp(cell)[1] or cell)
    parts = clocks.replace("", "0:00").str.upper().str.extract(f"^{CLOCK.pattern}$", re.IGNORECASE)
    hours, minutes, seconds = (parts[name].fillna("0").str.replace(",", ".").astype(float) for name in "HMS")
    is_of_12 = parts["half"].notna()
    local = (hours.where(~is_of_12, hours % 12) + 12 * (parts["half"] == "P")) * 3600 + minutes * 60 + seconds
    is_wrong = parts["H"].isna() | (minutes > 59) | (seconds >= 60) | (local > DAY) | (is_of_12 & (hours > 12))
    refuse(distinct, is_wrong, "{!r} is not a time of day. Mend it, or give time_format.")

    zones = parts["zone"].mask(parts["sign"].notna() | parts["zone"].isin(["Z", "UTC", "GMT"]), "offset")[clocks != ""]
    if zones.empty:
        return local.to_numpy()[codes], None
    refuse(
        distinct[clocks != ""],
        zones != zones.iloc[0],
        "the time zone changes at {!r}. Give every row an offset such as +02:00.",
    )
    offsets = (parts["sign"].fillna("+") + "1").astype(float) * (
        parts[["zH", "zM"]].astype(float).fillna(0) @ [3600, 60]
    )
    return local.to_numpy()[codes], offsets.to_numpy()[codes] if zones.iloc[0] == "offset" else None


def _dates(cells: Cells, day_first: bool | None) -> Floats:
    """Return the seconds since 1970. If the order of day and month is open, it must make no difference."""
    codes, distinct = cells.factorize()[0], cells.drop_duplicates()
    texts = distinct.map(lambda cell: split_stamp(cell)[0])
    by_order = {order: _dates_in_order(texts, order) for order in ((True, False) if day_first is None else [day_first])}
    first_flaws = {order: np.append(np.isnan(dates), True).argmax() for order, dates in by_order.items()}
    best = max(first_flaws, key=first_flaws.__getitem__)
    refuse(
        distinct, np.isnan(by_order[best]), "cannot read the date {!r}. Write it as 2018-10-14, or give time_format."
    )

    other = by_order.get(not best, by_order[best])
    if not np.isnan(other).any() and (np.diff(other) != np.diff(by_order[best])).any():
        if hint := re.search(r"dd\W?mm|mm\W?dd", cells.name[1].lower()):
            best = hint[0].startswith("d")
        elif not texts.str.contains(".", regex=False).all():  # dotted dates put the day first wherever they are used
            problem = "{!r} may have the day or the month first. Set day_first: true or day_first: false."
            refuse(distinct, other != by_order[best], problem)
    return by_order[best][codes]


def _dates_in_order(texts: Cells, day_first: bool) -> Floats:
    """NaN stands for a text that is no date in this order. Pandas would fall back on the other one."""
    leading = texts.str.extract(_YEAR_LAST)[0].astype(float)
    is_open = leading.notna()
    dates = pd.to_datetime(texts.where(texts.map(is_date)), "coerce", day_first and is_open.any(), format="mixed")
    is_in_order = ~is_open | (leading == (dates.dt.day if day_first else dates.dt.month))
    return _seconds(dates.where(is_in_order))


def _counted(numbers: pd.Series, cells: Cells, unit: float | None) -> Stamps:
    unix = unix_unit(numbers.iloc[0])
    unit = unit or named_unit(cells.name[1]) or unix
    clock = "If it is a clock without a colon, give time_format: '%H%M'. " * (not unit and could_be_digits(cells))
    refuse(
        cells,
        [unit is None],
        f"the time {{!r}} is a bare number. {clock}If it counts up evenly, say what 1 stands for, for example "
        "time_column_unit: 1s, or 1d for a spreadsheet's serial dates. If its digits spell a date, give its pattern, "
        "for example time_format: '%y%j%H'.",
    )
    assert unit is not None
    # Serial dates are rounded fractions of a day, so their steps would jitter.
    seconds = np.round(numbers.to_numpy() * unit, 0 if unit >= DAY else 6)
    return _stamps(seconds, np.zeros(1) if unit == unix else None, has_dates=unit == unix)


def _by_pattern(columns: Sequence[Cells], pattern: str) -> Stamps:
    """The cells of several columns are joined by spaces."""
    has_year = bool(re.search("%[Yyc]", pattern))
    own_patterns = pattern.split() if len(pattern.split()) == len(columns) else [""] * len(columns)
    first, *others = map(_padded, columns, own_patterns)
    texts = first.str.cat(others, sep=" ") if others else first
    dated, full = (texts, pattern) if has_year else (f"{_LEAP_YEAR} " + texts, f"%Y {pattern}")
    try:
        times = pd.to_datetime(dated, "coerce", utc=True, format=full)
        offset = pd.to_datetime(dated.iloc[0], format=full).utcoffset() if times.notna().all() else None
    except (ValueError, re.error):  # the pattern itself is at fault
        times, offset = texts.where(texts.isna()), None
    refuse(texts, times.isna(), "{!r} does not fit time_format {!r}. Mend either.", pattern)
    seconds = _seconds(times)
    if not has_year and re.search("%[mbB]", pattern):
        _skip_unused_leap_day(seconds)
    if offset is None:
        return _stamps(seconds, None, has_year)
    return _stamps(seconds + offset.total_seconds(), np.array([offset.total_seconds()]), has_year)


def named_unit(title: str) -> float | None:
    """Return the seconds in the unit that a column's name mentions."""
    return next((SECONDS_IN[word] for word in re.findall("[a-z]+", title.lower()) if word in SECONDS_IN), None)


def unix_unit(number: float) -> float | None:
    """Return the seconds in the unit in which a number is a plausible Unix time."""
    return next((unit for unit in (1.0, 1e-3, 1e-6, 1e-9) if 3e8 < number * unit < 4e9), None)


def could_be_digits(cells: Sequence[str]) -> bool:
    """Whether whole numbers could be a clock without colons, such as 1150."""
    return all(map(_DIGITS.fullmatch, cells)) and max(map(len, cells), default=0) > 2


def _padded(cells: Cells, pattern: str) -> Cells:
    """Put back the zeros that a spreadsheet drops in front: strptime would read 130 as 13:00."""
    is_digits = re.fullmatch("(%[YjymdHMS])+", pattern)
    return cells.str.zfill(sum(_DIGITS_OF[code] for code in pattern[1::2])) if is_digits else cells


def _skip_unused_leap_day(seconds: Floats) -> None:
    leap_day = pd.Timestamp(_LEAP_YEAR, 2, 29).timestamp()
    is_daily = not (seconds % DAY).any()  # otherwise the day's first second may be 24:00 of the day before
    if not ((seconds > leap_day - is_daily) & (seconds < leap_day + DAY)).any():
        seconds[seconds >= leap_day + DAY] -= DAY
