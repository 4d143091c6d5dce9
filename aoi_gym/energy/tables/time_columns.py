"""Which columns of a table give the time, and what each of them stands for.

Of the columns that tell the rows apart, the time is the one that runs in the roundest steps: days before hours, hours
before minutes. So a daily table goes by its date, and not by the time of its peak. If two tie and disagree, we ask.
"""

import contextlib
import itertools
import re
from collections.abc import Sequence

import numpy as np

from aoi_gym.core import Floats, InputError
from aoi_gym.energy.tables.names import bare_name, plain_name
from aoi_gym.energy.tables.numbers import NUMBER
from aoi_gym.energy.tables.stamps import Roles, could_be_digits, named_unit, read_stamps, unix_unit
from aoi_gym.energy.tables.table import OWN_FORMAT, Table
from aoi_gym.energy.tables.times import DAY, is_date, looks_like_time, split_stamp

_PARTS = {
    "year": r"year|yr|yy|yyyy|jahr",
    "month": r"month|mon|mo|mm|monat",
    "day": r"day|dy|dd|dayofmonth|tag",
    "day of year": r"doy|dayofyear|jday|julian(day)?|yday",
    "hour": r"hour|hourofday|hr|hh|h|stunde",
    "minute": r"minute|min|mn|mi|mm",
    "second": r"second|sec|ss",
}
_ROWS_COMPARED = 5000
_ORDER = ("year", "month", "day", "hour", "minute", "second")
_TIME_NAME = re.compile(r"(t|ts|dt)\b|time|elapsed|epoch|unix|second|minute|hour|date", re.IGNORECASE)
_CLOCK_NAME = re.compile(r".*(time|zeit|hhmm(ss)?)|hrmn|utc|lst|[a-z]{1,2}[sd]t")
_PLAIN_CLOCK_NAME = re.compile(r"(local|utc)?(time(ofday)?|(uhr)?zeit|hour|hora|heure|clock)(local|utc)?|")


def given_roles(table: Table, indices: Sequence[int], has_unit: bool) -> Roles:
    """Return the roles of the columns that the user has named."""
    if len(indices) == 1:
        return {"number" if has_unit else _role_alone(table, indices[0]): indices[0]}
    parts = _named_parts(table, indices)
    if len(parts) < len(indices):
        has_date = looks_like_time(table.first_of(indices[0])) or len(indices) == 2
        order = ("date", *_ORDER[3:]) if has_date else _ORDER
        if len(indices) > len(order):
            raise InputError(f"{table.path}: time_column lists more columns than there are in {', '.join(order)}")
        parts = dict(zip(order, indices, strict=False))
    return _with_hour_settled(table, parts)


def found_roles(table: Table, readings: int, has_unit: bool) -> Roles:
    """Return the roles of the columns that give the time."""
    ways = [_with_hour_settled(table, roles) for roles in _ways(table, readings, has_unit)]
    if not ways:
        raise InputError(
            f"{table.path}: found no column of dates or times. Name it, or its parts from the year down, as "
            f"time_column. {OWN_FORMAT} If the rows are evenly spaced and none is left out, set step: 1min."
        )
    steps = [_steps_of(table, roles) for roles in ways] if len(ways) > 1 else [None]
    if steps[0] is None:  # a flaw in the first must be reported, and not passed over
        return ways[0]
    read = [(roles, own) for roles, own in zip(ways, steps, strict=True) if own is not None]
    most = max(np.count_nonzero(own) for _, own in read)
    fitting = [(roles, own) for roles, own in read if np.count_nonzero(own) >= 0.8 * most]
    roundness = [np.gcd.reduce(np.append(own, DAY).round().astype(np.int64)) for _, own in fitting]
    (best, best_steps), *ties = itertools.compress(fitting, np.equal(roundness, max(roundness)))
    for other, own in ties:
        if np.mean(own == best_steps) < 0.8:  # local time and UTC differ in a step or two
            names = (" with ".join(map(table.title, roles.values())) for roles in (best, other))
            keys = (f"time_column: [{','.join(str(at + 1) for at in roles.values())}]" for roles in (best, other))
            raise InputError(f"{table.path}: the time may be in {' or in '.join(names)}. Set {' or '.join(keys)}.")
    return best


def _ways(table: Table, readings: int, has_unit: bool) -> list[Roles]:
    """Return each way in which the table may give its time, going by the cells and then by the names."""
    others = [index for index in range(table.width) if index != readings]
    stamps = {index: found for index in others if (found := _stamps_in(table, index, has_unit))}
    dated = [index for index in stamps if any(is_date(date) for date, _ in stamps[index])]
    clocks = [{"clock": index} for index in stamps if index not in dated]
    numeric = [index for index in others if index not in stamps and NUMBER.fullmatch(table.first_of(index))]
    named = [index for index in others if table.names and _TIME_NAME.match(table.names[index].replace("_", " "))]
    parts = _named_parts(table, numeric)
    timed = [index for index in dated if len({clock for _, clock in stamps[index]}) > 1]
    ways: list[Roles] = [{"stamp": index} for index in timed]
    # Dates that cannot be read must be reported too.
    unread = [index for index in named if clocks and not dated and _bare_name(table, index).startswith("date")]
    dates = [
        {"date": index} for index in [*dated, *unread[:1]] if index not in timed and {"clock": index} not in clocks
    ]
    for date in filter(None, [*dates, _date_parts(parts)]):
        days = list(zip(*map(table.sample_of, date.values()), strict=True))
        # In daily data, "min" and "time" would be something else.
        has_parts = len(set(days)) < len(days) or ("hour" in parts and _bare_name(table, parts["hour"]) == "hour")
        ways += [date | clock for clock in [*clocks, _clock_parts(table, parts, numeric) if has_parts else {}] if clock]
        beside = max(date.values()) + 1
        has_own_clock = {"clock": beside} in clocks and _PLAIN_CLOCK_NAME.fullmatch(_bare_name(table, beside))
        if not has_own_clock and not (has_parts and (clocks or "hour" in parts)):
            ways.append({"stamp": date["date"]} if "date" in date else date)
    ways += [{"number": at} for at in numeric if (at in named or not table.names) and _is_unix(table, at)]
    ways = ways or clocks
    if not ways and {"hour", "minute"} <= parts.keys():
        ways = [_clock_parts(table, parts, numeric)]
    if not ways and len(named) == 1:
        ways = [given_roles(table, named, has_unit)]
    return sorted(ways, key=lambda roles: min(roles.values()))


def _steps_of(table: Table, roles: Roles) -> Floats | None:
    """Return the seconds between the first rows, or None if these columns cannot be read."""
    for day_first in (None, True, False):
        with contextlib.suppress(InputError):
            return np.diff(read_stamps(table, roles, day_first, most_rows=_ROWS_COMPARED).seconds)
    return None


def _stamps_in(table: Table, index: int, has_unit: bool) -> list[tuple[str, str]]:
    """Return a column's dates and clocks, if most of its cells are such."""
    cells = list(filter(None, table.sample_of(index)))
    stamps = [split_stamp(cell) for cell in cells if looks_like_time(cell)]
    is_count = _is_count(table, index, has_unit) and len(cells[0]) > 8
    return stamps if 2 * len(stamps) > len(cells) and not is_count else []


def _is_unix(table: Table, index: int) -> bool:
    return all(re.fullmatch(r"\d+(\.\d*)?", cell) and unix_unit(float(cell)) for cell in table.sample_of(index))


def _bare_name(table: Table, index: int) -> str:
    return bare_name(table.names[index]) if table.names else ""


def _is_count(table: Table, index: int, has_unit: bool) -> bool:
    """Whether digits that could be a compact stamp are said to be a count, as a Unix time from 2030 on could."""
    return table.first_of(index).isdigit() and (has_unit or bool(re.search("unix|epoch", _bare_name(table, index))))


def _named_parts(table: Table, indices: Sequence[int]) -> Roles:
    parts: Roles = {}
    for index in indices:
        names = [part for part, pattern in _PARTS.items() if re.fullmatch(pattern, _bare_name(table, index))]
        if names and "hour" in parts and names[-1] in _ORDER[4:] and parts.get(names[-1], -1) < parts["hour"]:
            parts[names[-1]] = index  # minutes and seconds follow their hour; before it, MM is the month
        elif names:
            parts.setdefault(names[0], index)
    return parts


def _date_parts(parts: Roles) -> Roles:
    for needed in (("month", "day"), ("day of year",)):
        if all(name in parts for name in needed):
            return {name: parts[name] for name in ("year", *needed) if name in parts}
    return {"day of year": parts["day"]} if "day" in parts and "year" not in parts else {}


def _clock_parts(table: Table, parts: Roles, numeric: Sequence[int]) -> Roles:
    if "hour" in parts:
        smaller = ("minute", "second") if "minute" in parts else ()
        return {name: parts[name] for name in ("hour", *smaller) if name in parts}
    clocks = [index for index in numeric if _CLOCK_NAME.fullmatch(_bare_name(table, index))]
    return {"hour": clocks[0]} if clocks else {}


def _with_hour_settled(table: Table, roles: Roles) -> Roles:
    """What stands in the hour's place may be a whole clock, with or without colons."""
    if "hour" not in roles:
        return roles
    index = roles["hour"]
    cells = table.sample_of(index)
    if ":" in table.first_of(index):
        role = "clock"
    elif "minute" not in roles and (could_be_digits(cells) or "hhmm" in _bare_name(table, index)):
        role = "digits"
    elif named_unit(table.title(index)) not in (None, 3600):
        role = "minute" if named_unit(table.title(index)) == 60 else "second"
    else:
        role = "hour"
    return {role if name == "hour" else name: column for name, column in roles.items()}


def _role_alone(table: Table, index: int) -> str:
    first = table.first_of(index)
    if not NUMBER.fullmatch(first) or (looks_like_time(first) and not _is_count(table, index, False)):
        return "stamp"
    cells = table.sample_of(index)
    if not could_be_digits(cells):
        return "number"
    # 1140, 1150, 1200 is evenly spaced as a clock alone, and 0030 is written as no count is.
    numbers = list(map(int, cells))
    as_clock = [number // 10_000 * 3600 + number // 100 % 100 * 60 + number % 100 for number in numbers]
    is_evener = len(set(np.diff(as_clock))) < len(set(np.diff(numbers)))
    is_padded = any(len(cell) >= 4 and cell.startswith("0") for cell in cells)
    is_clock = not named_unit(table.title(index)) and (is_evener or is_padded)
    return "digits" if is_clock or "hhmm" in plain_name(table.title(index)) else "number"
