"""Dates, times of day and durations in their usual spellings. We tell them by their shape."""

import functools
import re
from typing import NamedTuple

from aoi_gym.core import Floats, InputError

DAY = 86_400.0

_UNITS = {
    1e-3: ("ms", "millisecond", "milliseconds"),
    1.0: ("s", "sec", "secs", "second", "seconds"),
    60.0: ("min", "mins", "minute", "minutes"),
    3600.0: ("h", "hr", "hrs", "hour", "hours"),
    DAY: ("d", "day", "days"),
}
SECONDS_IN = {name: seconds for seconds, names in _UNITS.items() for name in names}

_PART = r"(?:\d{1,4}(?:st|nd|rd|th)?|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?)"
_DATE = re.compile(rf"(?:[a-z]{{3,9}},? +)?{_PART}([-/. ]) ?{_PART},?\1 ?\d{{1,4}}", re.IGNORECASE)
CLOCK = re.compile(
    r"(?P<H>\d{1,2}):(?P<M>\d\d)(?::(?P<S>\d\d(?:[.,]\d+)?))?\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?P<zone>[a-z]{0,5})\s*(?:(?P<sign>[-+])(?P<zH>\d{1,2}?)(?::?(?P<zM>\d\d))?)?",
    re.IGNORECASE,
)
# A date in eight digits, then perhaps hours, minutes and seconds in two each, with or without a mark between them.
_COMPACT = re.compile(
    r"((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)(?:[-:T_ ]?([0-2]\d)(?::?([0-5]\d)(?::?([0-5]\d))?)?(Z|[-+]\d{4})?)?"
)
_END_OF_INTERVAL = re.compile(r"(?<=[\dZ])(/(?=P|\d{4}-|\d{8}T|\d\d:)| [-–] ).*")


class Stamps(NamedTuple):
    seconds: Floats  # on one unbroken scale, whatever the zone offsets; since 1970 if there are dates
    start_hour: float  # the first stamp's time of day, as written
    has_dates: bool = False
    is_utc: bool = False  # whether the hours are known not to be local
    has_zone: bool = False  # if not, its clocks may have been set back


@functools.lru_cache
def duration(text: str) -> float:
    """Return the seconds in a text such as "10min" or "1.5 h"."""
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)?\s*([a-z]+)\s*", text.lower())
    if not match or match[2] not in SECONDS_IN or not float(match[1] or 1) > 0:
        raise InputError(f"{text!r} is not a duration. Give a number and a unit (ms, s, min, h or d), as in '10min'.")
    return float(match[1] or 1) * SECONDS_IN[match[2]]


def spoken(seconds: float) -> str:
    """Return a duration in the largest unit of which it is a whole number, or else holds ten.

    >>> spoken(3600), spoken(5400), spoken(0.5), spoken(1e6)
    ('1 h', '90 min', '0.5 s', '11.5741 d')
    """
    unit = next((each for each in (DAY, 3600.0, 60.0) if seconds >= 10 * each or (seconds % each == 0 < seconds)), 1.0)
    return f"{seconds / unit:g} {_UNITS[unit][0]}"


def split_stamp(cell: str) -> tuple[str, str]:
    """Return the date and the clock in a cell; either may be empty. Of an interval, they are those of its start.

    >>> split_stamp("20240520:1010"), split_stamp("2024-05-20T10:00/2024-05-20T11:00")
    (('20240520', '10:10:00'), ('2024-05-20', '10:00'))
    """
    if "/" in cell or " - " in cell or " – " in cell:
        cell = _END_OF_INTERVAL.sub("", cell)
    if cell[4:5].isdigit() and (compact := _COMPACT.fullmatch(cell)):
        date, hours, minutes, seconds, zone = compact.groups()
        return date, f"{hours}:{minutes or '00'}:{seconds or '00'}{zone or ''}" if hours else ""
    cell = cell if ":" in cell else re.sub(r"\b([0-2]\d)([0-5]\d) ?(UTC|GMT|Z)$", r"\1:\2 \3", cell)
    colon = cell.find(":")
    if colon < 0:
        return cell, ""
    hour = colon - 2 if colon > 1 and cell[colon - 2].isdigit() else max(colon - 1, 0)
    return cell[:hour].rstrip("Tt ,_-@." if hour > 4 else "Tt ,_"), cell[hour:]  # -01:00 is no clock


def is_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text) or (len(text) == 8 and _COMPACT.fullmatch(text)))


def looks_like_time(cell: str) -> bool:
    date, clock = split_stamp(cell)
    return bool(cell) and (not date or is_date(date)) and (not clock or bool(CLOCK.fullmatch(clock)))
