"""From a table's columns of time to seconds, some rows at a time."""

import array
import datetime
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from aoi_gym.basics.arrays import Floats
from aoi_gym.energy.tables.column import Column
from aoi_gym.energy.tables.numbers import MISSING_MARKS, read_numbers
from aoi_gym.energy.tables.times import DAY, SECONDS_IN, day_number, read_clock, split_stamp

_DIGITS = re.compile(r"(2400|240000)|([01]?\d|2[0-3])([0-5]\d){1,2}|[0-5]?\d|0+")
_EPOCH = datetime.datetime(1970, 1, 1)
_LEAP_YEAR = 2000  # for dates without a year
_RANGES = {"year": (0, 9999), "month": (1, 12), "day": (1, 31), "day of year": (0, 10**6), "hour": (0, 24)}
_CLOCK_ADVICE = "If it is a clock without a colon, give time_format: '%H%M'. "
_DIGITS_OF = {"Y": 4, "j": 3} | dict.fromkeys("ymdHMS", 2)


class Stamps(NamedTuple):
    seconds: Floats  # on one unbroken scale, whatever the zone offsets; since 1970 if there are dates
    start_hour: float  # the first stamp's time of day, as written
    has_dates: bool = False
    is_utc: bool = False  # whether the hours are known not to be local
    has_zone: bool = False  # if not, its clocks may have been set back


class StampReader:
    """Takes the columns of each run of rows by their roles, and in the end gives the stamps of all.

    A role is "stamp", "date", "clock", "digits" (a clock without colons), "number" (a bare count of some `unit` of
    seconds), or a part such as "month". With a `pattern` for strptime, the roles do not matter.
    """

    def __init__(self, day_first: bool | None, unit: float | None = None, pattern: str | None = None) -> None:
        self._day_first = day_first
        self._pattern = pattern
        self._seconds = array.array("d")
        self._first_offset: float | None = None  # of the zone
        self._zone: str | None = None
        self._unit = unit
        self._says_utc = False
        self._digits = 0
        self._has_dates = False
        self._lacks_year = False
        # Dates as text can be read only once all are known, as any of them may show whether the day comes first.
        self._date_codes = array.array("i")
        self._code_of: dict[str, int] = {}
        self._first_rows: list[int] = []  # of each date
        self._column: Column | None = None

    def add(self, columns: Mapping[str, Column]) -> None:
        for column in columns.values():
            self._says_utc |= bool(re.search(r"(?<![a-z])(utc|gmt)(?![a-z]| ?[-+]0*[1-9])", column.title.lower()))
            if missing := MISSING_MARKS.intersection(cells := [cell.casefold() for cell in column.cells]):
                raise column.error(min(map(cells.index, missing)), "the time is missing. Fill it in or delete the row.")
        if self._pattern is not None:
            seconds = self._by_pattern(list(columns.values()), self._pattern)
        elif "number" in columns:
            seconds = self._counted(columns["number"])
        elif "stamp" in columns:
            dates, clocks = zip(*map(split_stamp, columns["stamp"].cells), strict=True)
            self._note_dates(dates, columns["stamp"])
            seconds = self._clocks(clocks, columns["stamp"])
        else:
            seconds = self._days(columns) * DAY + self._time_of_day(columns)
        self._seconds.frombytes(seconds.tobytes())

    def stamps(self) -> Stamps:
        seconds = np.frombuffer(self._seconds)
        start_hour = float(seconds[0] + (self._first_offset or 0.0)) % DAY / 3600
        if self._code_of.keys() - {""}:
            self._has_dates = True
            days = self._read_dates() * DAY
            codes = np.frombuffer(self._date_codes, np.int32)
            for start in range(0, len(seconds), 10**6):
                seconds[start : start + 10**6] += days[codes[start : start + 10**6]]
        if self._lacks_year:
            _skip_unused_leap_day(seconds)
        has_zone = self._says_utc or self._zone == "offset"
        return Stamps(seconds, start_hour, self._has_dates, has_zone and not self._first_offset, has_zone)

    def _days(self, columns: Mapping[str, Column]) -> Floats:
        """Return the days since 1970, or 0 where the dates are text, which is read at the end."""
        if "date" in columns:
            self._note_dates([split_stamp(cell)[0] for cell in columns["date"].cells], columns["date"])
        if not columns.keys() & {"day", "day of year"}:
            return np.zeros(1)
        parts = {name: _part(columns, name).astype(np.int64) for name in _RANGES if name in columns and name != "hour"}
        self._has_dates = "year" in parts
        self._lacks_year = "year" not in parts and "month" in parts
        years = parts.get("year", np.array([_LEAP_YEAR]))
        years = np.where(years < 69, years + 2000, np.where(years < 100, years + 1900, years))
        months = ((years - 1970) * 12 + parts.get("month", 1) - 1).astype("datetime64[M]")
        dates = months.astype("datetime64[D]") + parts.get("day", parts.get("day of year", 1)) - 1
        if "day" in parts and (past_the_end := dates.astype("datetime64[M]") != months).any():
            raise columns["day"].error(int(past_the_end.argmax()), "this month has no such day. Mend the row.")
        return dates.astype(np.float64)

    def _time_of_day(self, columns: Mapping[str, Column]) -> Floats:
        if "clock" in columns:
            return self._clocks([split_stamp(cell)[1] or cell for cell in columns["clock"].cells], columns["clock"])
        if "digits" in columns:
            cells = columns["digits"].cells
            self._digits = self._digits or (6 if max(map(len, cells)) > 4 else 4)
            padded = (cell.zfill(self._digits) for cell in cells)
            return self._clocks([f"{cell[:2]}:{cell[2:4]}:{cell[4:] or '00'}" for cell in padded], columns["digits"])
        seconds = np.zeros(len(next(iter(columns.values())).cells))
        for name, unit in (("hour", 3600), ("minute", 60), ("second", 1)):
            if name in columns:
                seconds += _part(columns, name) * unit
        return seconds

    def _clocks(self, texts: Sequence[str], column: Column) -> Floats:
        """Return the seconds after midnight, less the zone's offset."""
        seconds = {}
        for text in dict.fromkeys(texts):
            if (clock := read_clock(text)) is None:
                problem = f"{column.cells[texts.index(text)]!r} is not a time of day. Mend it, or give time_format."
                raise column.error(texts.index(text), problem)
            if text and self._zone is None:
                self._zone = clock.zone
                self._first_offset = clock.offset
            if text and clock.zone != self._zone:
                problem = f"the time zone changes at {text!r}. Give every row an offset such as +02:00."
                raise column.error(texts.index(text), problem)
            seconds[text] = clock.seconds - clock.offset
        return np.array([seconds[text] for text in texts])

    def _note_dates(self, texts: Sequence[str], column: Column) -> None:
        self._column = column
        for at, text in enumerate(texts):
            if text not in self._code_of:
                self._code_of[text] = len(self._code_of)
                self._first_rows.append(column.rows[at])
        self._date_codes.extend(map(self._code_of.__getitem__, texts))

    def _read_dates(self) -> Floats:
        """Return the day of each distinct date. If the order of day and month is open, it must make no difference."""
        assert self._column is not None
        texts = list(self._code_of)
        column = Column(self._column.path, self._column.title, self._first_rows, texts)
        readings = {}
        failures = []
        for order in (True, False) if self._day_first is None else (self._day_first,):
            days = [day_number(text, order) for text in texts]
            if None in days:
                failures.append(days.index(None))
            else:
                readings[order] = np.array(days, dtype=np.float64)
        if not readings:
            problem = f"cannot read the date {texts[max(failures)]!r}. Write it as 2018-10-14, or give time_format."
            raise column.error(max(failures), problem)
        if len(readings) == 1 or (np.diff(readings[True]) == np.diff(readings[False])).all():
            return next(iter(readings.values()))
        if hint := re.search(r"dd\W?mm|mm\W?dd", column.title.lower()):
            return readings[hint[0].startswith("d")]
        if all("." in text for text in texts):  # dotted dates put the day first wherever they are used
            return readings[True]
        at = int((readings[True] != readings[False]).argmax())
        problem = f"{texts[at]!r} may have the day or the month first. Set day_first: true or day_first: false."
        raise column.error(at, problem)

    def _counted(self, column: Column) -> Floats:
        numbers = read_numbers(column)
        self._unit = self._unit or named_unit(column.title) or unix_unit(numbers[0])
        if self._unit and self._unit == unix_unit(numbers[0]):
            self._has_dates, self._zone = True, "offset"
        if self._unit is None:
            clock = _CLOCK_ADVICE if could_be_digits(column.cells) else ""
            raise column.error(
                0,
                f"the time {column.cells[0]!r} is a bare number. {clock}If it counts up evenly, say what 1 stands for, "
                "for example time_column_unit: 1s, or 1d for a spreadsheet's serial dates. If its digits spell a "
                "date, give its pattern, for example time_format: '%y%j%H'.",
            )
        # Serial dates are rounded fractions of a day, so their steps would jitter.
        return np.round(numbers * self._unit, 0 if self._unit >= DAY else 6)

    def _by_pattern(self, columns: Sequence[Column], pattern: str) -> Floats:
        """The cells of several columns are joined by spaces."""
        self._has_dates = bool(re.search("%[Yyc]", pattern))
        self._lacks_year = not self._has_dates and bool(re.search("%[mbB]", pattern))
        year, year_pattern = ("", "") if self._has_dates else (f"{_LEAP_YEAR} ", "%Y ")
        own_patterns = pattern.split() if len(pattern.split()) == len(columns) else [""] * len(columns)
        padded = [_padded(column.cells, own) for column, own in zip(columns, own_patterns, strict=True)]
        seconds = []
        for at, text in enumerate(map(" ".join, zip(*padded, strict=True))):
            try:
                time = datetime.datetime.strptime(year + text, year_pattern + pattern)
            except (ValueError, re.error):
                raise columns[0].error(at, f"{text!r} does not fit time_format {pattern!r}. Mend either.") from None
            self._zone = "offset" if time.tzinfo else ""
            offset = (time.utcoffset() or datetime.timedelta()).total_seconds()
            self._first_offset = offset if self._first_offset is None else self._first_offset
            seconds.append((time.replace(tzinfo=None) - _EPOCH).total_seconds() - offset)
        return np.array(seconds)


def named_unit(title: str) -> float | None:
    """Return the seconds in the unit that a column's name mentions."""
    return next((SECONDS_IN[word] for word in re.findall("[a-z]+", title.lower()) if word in SECONDS_IN), None)


def unix_unit(number: float) -> float | None:
    """Return the seconds in the unit in which a number is a plausible Unix time."""
    return next((unit for unit in (1.0, 1e-3, 1e-6, 1e-9) if 3e8 < number * unit < 4e9), None)


def could_be_digits(cells: Sequence[str]) -> bool:
    """Whether whole numbers could be a clock without colons, such as 1150."""
    return all(map(_DIGITS.fullmatch, cells)) and max(map(len, cells), default=0) > 2


def _part(columns: Mapping[str, Column], name: str) -> Floats:
    """Return a column of years, months or the like. Hours and less may have fractions."""
    numbers = read_numbers(columns[name])
    low, high = _RANGES.get(name, (0, 60 if "hour" in columns else DAY))
    wrong = (numbers < low) | (numbers > high)
    if name in ("year", "month", "day", "day of year"):
        wrong |= numbers % 1 != 0
    if wrong.any():
        at = int(wrong.argmax())
        problem = f"{columns[name].cells[at]!r} is no {name}. Mend it, or give time_column and time_format."
        raise columns[name].error(at, problem)
    return numbers


def _padded(cells: list[str], pattern: str) -> list[str]:
    """Put back the zeros that a spreadsheet drops in front: strptime would read 130 as 13:00."""
    if not re.fullmatch("(%[YjymdHMS])+", pattern):
        return cells
    width = sum(_DIGITS_OF[code] for code in pattern[1::2])
    return [cell.zfill(width) for cell in cells]


def _skip_unused_leap_day(seconds: Floats) -> None:
    leap_day = (datetime.datetime(_LEAP_YEAR, 2, 29) - _EPOCH).total_seconds()
    is_daily = not (seconds % DAY).any()  # otherwise the day's first second may be 24:00 of the day before
    if not ((seconds > leap_day - is_daily) & (seconds < leap_day + DAY)).any():
        seconds[seconds >= leap_day + DAY] -= DAY
