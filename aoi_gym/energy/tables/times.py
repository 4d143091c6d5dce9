"""Dates, times of day and durations in their usual spellings. We tell them by their shape; dateutil reads them."""

import datetime
import functools
import re
from typing import NamedTuple

from aoi_gym.errors import InputError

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
_NUMERIC_DATE = re.compile(r"(?:[a-z]+,? +)?(\d{1,2})\D{1,2}\d{1,2}\D{1,2}\d+", re.IGNORECASE)  # year last
_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.?m\.?)?\s*[a-z]{0,5}\s*([-+][\d:]{1,5})?", re.IGNORECASE)
# A date in eight digits, then perhaps hours, minutes and seconds in two each, with or without a mark between them.
_COMPACT = re.compile(
    r"((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)(?:[-:T_ ]?([0-2]\d)(?::?([0-5]\d)(?::?([0-5]\d))?)?(Z|[-+]\d{4})?)?"
)
_END_OF_INTERVAL = re.compile(r"(?<=[\dZ])(/(?=P|\d{4}-|\d{8}T|\d\d:)| [-–] ).*")


class Clock(NamedTuple):
    seconds: float  # after midnight, as written
    offset: float  # of its zone, in seconds
    zone: str  # "offset" wherever that is known; else the zone's name, or empty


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
    return bool(cell) and (not date or is_date(date)) and (not clock or bool(_CLOCK.fullmatch(clock)))


def day_number(text: str, day_first: bool) -> int | None:
    """Return the days since 1970, or None if the text is no date in this order."""
    from dateutil import parser

    numeric = _NUMERIC_DATE.fullmatch(text)
    try:
        date = parser.parse(text, dayfirst=day_first and bool(numeric), yearfirst=text[:4].isdigit())
    except (ValueError, OverflowError):
        return None
    # The library falls back on the other order, and takes from today whatever a text lacks.
    if not is_date(text) or (numeric and int(numeric[1]) != (date.day if day_first else date.month)):
        return None
    return (date.date() - datetime.date(1970, 1, 1)).days


@functools.lru_cache(maxsize=100_000)
def read_clock(text: str) -> Clock | None:
    """No clock at all is midnight. None if the text is no time of day."""
    if not text:
        return Clock(0.0, 0.0, "")
    if not _CLOCK.fullmatch(text):
        return None
    ends_day = text.startswith("24:")
    text = re.sub(r"\s*(GMT|UTC)\s*(?=[-+])", "", "00" + text[2:] if ends_day else text)  # dateutil would flip the sign
    try:
        time, zone = _time_and_zone(text)
    except (ValueError, OverflowError):
        return None
    seconds = time.hour * 3600 + time.minute * 60 + time.second + time.microsecond / 1e6
    if ends_day and seconds:
        return None
    offset = time.utcoffset()
    return Clock(
        seconds + DAY * ends_day, offset.total_seconds() if offset else 0.0, zone if offset is None else "offset"
    )


def _time_and_zone(text: str) -> tuple[datetime.time, str]:
    try:
        return datetime.time.fromisoformat(text), ""  # fifty times as fast, where it applies
    except ValueError:
        from dateutil import parser

    names = []

    def zone_of(name: str | None, offset: int | None) -> datetime.tzinfo | None:
        names.append(name or "")
        return None if offset is None else datetime.timezone(datetime.timedelta(seconds=offset))

    return parser.parse(text.upper(), tzinfos=zone_of).timetz(), "".join(names)
