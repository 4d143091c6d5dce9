"""Dates, times of day and durations in their usual spellings."""

import datetime
import re
from typing import NamedTuple

import numpy as np

from aoi_gym.basics.arrays import Floats
from aoi_gym.errors import InputError
from aoi_gym.files.tables.column import Column

DAY = 86_400.0

_UNITS = {
    1e-3: ("ms", "millisecond", "milliseconds"),
    1.0: ("s", "sec", "secs", "second", "seconds"),
    60.0: ("min", "mins", "minute", "minutes"),
    3600.0: ("h", "hr", "hrs", "hour", "hours"),
    DAY: ("d", "day", "days"),
}
SECONDS_IN = {name: seconds for seconds, names in _UNITS.items() for name in names}

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
    rf"(\d{{1,4}}|{_MONTH})(?:st|nd|rd|th)?([-/. ]) ?(\d{{1,2}}|{_MONTH})(?:st|nd|rd|th)?,?\2 ?(\d{{1,4}})",
    re.IGNORECASE,
)
_COMPACT_DATE = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
_CLOCK = re.compile(
    r"(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?\s*([a-z]{1,5})?\s*(?:([-+])(\d\d?):?(\d\d)?)?",
    re.IGNORECASE,
)


class Stamps(NamedTuple):
    seconds: Floats  # on one unbroken scale, whatever the zone offsets
    start_hour: float  # the first stamp's time of day, as written


def duration(text: str) -> float:
    """Return the seconds in a text such as "10min" or "1.5 h"."""
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)?\s*([a-z]+)\s*", text.lower())
    if not match or match[2] not in SECONDS_IN or not float(match[1] or 1) > 0:
        raise InputError(f"{text!r} is not a duration. Give a number and a unit (ms, s, min, h or d), as in '10min'.")
    return float(match[1] or 1) * SECONDS_IN[match[2]]


def split_stamp(cell: str) -> tuple[str, str]:
    """Return the date and the clock in a cell; either may be empty."""
    colon = cell.find(":")
    if colon < 0:
        return cell, ""
    hour = colon - 2 if colon > 1 and cell[colon - 2].isdigit() else max(colon - 1, 0)
    return cell[:hour].rstrip("Tt ,_"), cell[hour:]


def is_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text) or _COMPACT_DATE.fullmatch(text))


def looks_like_time(cell: str) -> bool:
    date, clock = split_stamp(cell)
    return bool(cell) and (not date or is_date(date)) and (not clock or bool(_CLOCK.fullmatch(clock)))


def read_stamps(first: Column, second: Column | None, day_first: bool | None) -> Stamps:
    """Read a column of stamps, or a column of dates and one of clocks. Each distinct spelling is parsed once."""
    dates = _Distinct()
    clocks = _Distinct()
    if second is None:
        for index, cell in enumerate(first.cells):
            date, clock = split_stamp(cell)
            dates.add(date, index)
            clocks.add(clock, index)
    else:
        for index, (date, clock) in enumerate(zip(first.cells, second.cells, strict=True)):
            dates.add(date.removesuffix(" 00:00:00"), index)  # spreadsheets add midnight to a bare date
            clocks.add(clock, index)
    if "" in first.cells or (second is not None and "" in second.cells):
        blank = first if "" in first.cells else second or first
        raise blank.error(blank.cells.index(""), "the time is missing. Fill it in, or delete the row.")
    days = _read_dates(dates.first_index, first, day_first)
    local, offsets = _read_clocks(clocks.first_index, second or first)
    seconds = (days - days[0])[dates.codes] * DAY + (local - offsets)[clocks.codes]
    return Stamps(seconds, float(local[0]) % DAY / 3600)


class _Distinct:
    """Numbers texts in the order in which they first appear."""

    def __init__(self) -> None:
        self.first_index: dict[str, int] = {}
        self.codes: list[int] = []
        self._code_of: dict[str, int] = {}

    def add(self, text: str, index: int) -> None:
        code = self._code_of.get(text)
        if code is None:
            code = self._code_of[text] = len(self._code_of)
            self.first_index[text] = index
        self.codes.append(code)


def _read_dates(texts: dict[str, int], column: Column, day_first: bool | None) -> Floats:
    if list(texts) == [""]:
        return np.zeros(1)
    readings = {}
    failures = []
    for order in (True, False) if day_first is None else (day_first,):
        days = [_day_number(text, order) for text in texts]
        if None in days:
            failures.append(list(texts)[days.index(None)])
        else:
            readings[order] = np.array(days, dtype=np.float64)
    if not readings:
        text = max(failures, key=texts.__getitem__)
        raise column.error(texts[text], f"cannot read the date {text!r}. Write all dates as 2018-10-14.")
    if len(readings) == 1 or (np.diff(readings[True]) == np.diff(readings[False])).all():
        return next(iter(readings.values()))
    if hint := re.search(r"dd\W?mm|mm\W?dd", column.title.lower()):
        return readings[hint[0].startswith("d")]
    if all("." in text for text in texts):  # dotted dates put the day first wherever they are used
        return readings[True]
    text = list(texts)[int((readings[True] != readings[False]).argmax())]
    raise column.error(
        texts[text], f"{text!r} may have the day or the month first. Set day_first: true or day_first: false."
    )


def _day_number(text: str, day_first: bool) -> int | None:
    if match := _COMPACT_DATE.fullmatch(text):
        year, month, day = match.groups()
    elif match := _DATE.fullmatch(text):
        one, _, two, three = match.groups()
        if one.isdigit() and len(one) > 2:
            year, month, day = one, two, three
        elif not two.isdigit() or (day_first and one.isdigit()):
            day, month, year = one, two, three
        else:
            month, day, year = one, two, three
    else:
        return None
    try:
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3].lower()) + 1
        century = 0 if len(year) > 2 else 2000 if int(year) < 69 else 1900
        return datetime.date(century + int(year), number, int(day)).toordinal()
    except ValueError:
        return None


def _read_clocks(texts: dict[str, int], column: Column) -> tuple[Floats, Floats]:
    """Return seconds after midnight and the zone's offset, for each text. No clock at all is midnight."""
    local = []
    offsets = []
    zones: set[str] = set()
    for text, index in texts.items():
        match = _CLOCK.fullmatch(text or "0:00")
        if match is None:
            raise column.error(index, f"cannot read the time {text!r}. Write it as 13:05 or 13:05:00.")
        hours, minutes, seconds, half, zone, sign, offset_hours, offset_minutes = match.groups()
        hour = int(hours) % 12 + 12 * (half in "pP") if half else int(hours)
        second = float(seconds.replace(",", ".")) if seconds else 0.0
        local.append(hour * 3600 + int(minutes) * 60 + second)
        if int(minutes) > 59 or second >= 61 or local[-1] > DAY or (half and int(hours) > 12):
            raise column.error(index, f"{text!r} is not a time of day. Mend the cell.")
        offsets.append(int(f"{sign}1") * (int(offset_hours) * 3600 + int(offset_minutes or 0) * 60) if sign else 0)
        if text:
            zones.add("offset" if sign or (zone or "").upper() in ("Z", "UTC", "GMT") else (zone or "").upper())
        if len(zones) > 1:
            raise column.error(index, f"the time zone changes at {text!r}. Give every row an offset such as +02:00.")
    return np.array(local), np.array(offsets, dtype=np.float64)
