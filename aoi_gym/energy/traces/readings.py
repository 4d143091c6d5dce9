"""Reading a trace file into times and values."""

import re
import tempfile
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import AfterValidator, BeforeValidator, PlainValidator

from aoi_gym.basics.arrays import Floats
from aoi_gym.basics.validation import Real, Record, one_or_each
from aoi_gym.errors import InputError
from aoi_gym.files.tables.column import Column, Decimal
from aoi_gym.files.tables.layout import TextTable, find_column, plain_name
from aoi_gym.files.tables.numbers import NUMBER, read_numbers
from aoi_gym.files.tables.times import (
    DAY,
    SECONDS_IN,
    Stamps,
    duration,
    is_date,
    looks_like_time,
    read_stamps,
    split_stamp,
)

_PVLIB_PREFIX = "pvlib:"
_SIGNATURES = {
    "tmy3": re.compile(r".*\nDate \(MM/DD/YYYY\),Time \(HH:MM\),ETR "),
    "epw": re.compile(r"LOCATION,.*\nDESIGN CONDITIONS,"),
    "surfrad": re.compile(r".*\n[-\d. ]+ m version \d"),
}
_TIME_NAME = re.compile(r"t\b|time|elapsed|epoch|unix|second|minute|hour|date", re.IGNORECASE)


def _name_or_position(value: Any) -> str | int:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(f"expected a column's name, or its position from 1, got {value!r}")
    return value


def _checked_duration(text: str) -> str:
    duration(text)
    return text


ColumnName = Annotated[Any, PlainValidator(_name_or_position)]
Duration = Annotated[str, BeforeValidator(str), AfterValidator(_checked_duration)]


class Source(Record):
    """Where a trace is and how to read it. docs/traces.md explains each key."""

    path: Annotated[str, BeforeValidator(lambda path: str(path) if isinstance(path, Path) else path)]
    column: ColumnName
    time_column: Annotated[Any, one_or_each(ColumnName)] | None = None
    time_column_unit: Duration | None = None
    step: Duration | None = None
    max_gap: Duration | None = None
    missing: tuple[Real, ...] = ()
    day_first: bool | None = None
    decimal: Decimal | None = None
    encoding: str | None = None
    reader: Literal["auto", "table", "tmy3", "epw", "surfrad"] = "auto"

    @property
    def file(self) -> Path:
        if self.path.startswith(_PVLIB_PREFIX):
            return Path(_pvlib().__file__).parent / "data" / self.path.removeprefix(_PVLIB_PREFIX)
        return Path(self.path).expanduser()


class Readings(NamedTuple):
    stamps: Stamps
    values: Floats  # NaN where missing
    column: Column  # to point at a row


def is_local(path: str) -> bool:
    """Whether a trace's path names a file of the user's, not one that pvlib ships."""
    return not path.startswith(_PVLIB_PREFIX)


def read_readings(text: str, source: Source) -> Readings:
    reader: str = source.reader
    if reader == "auto":
        own_clock = source.step is not None or source.time_column is not None
        reader = next((name for name, sign in _SIGNATURES.items() if sign.match(text) and not own_clock), "table")
    return _from_table(text, source) if reader == "table" else _from_pvlib(text, source, reader)


def _from_table(text: str, source: Source) -> Readings:
    table = TextTable(text, source.file, source.decimal)
    index = table.find(source.column)
    bare_pairs = table.delimiter == "," and table.width == 2 and not table.names and source.decimal is None
    if bare_pairs and index == 0 and all("".join(cells).lstrip("-").isdigit() for cells in table.sample):
        raise InputError(
            f"{table.path}: its rows may be two columns, or one with decimal commas. Set decimal: '.' or decimal: ','."
        )
    if source.step is not None and source.time_column is not None:
        raise InputError(f"{table.path}: give step or time_column, not both")
    column, *times = table.columns([index, *([] if source.step else _time_columns(table, source, index))])
    values = read_numbers(column)
    if len(values) < 2:
        raise InputError(f"{table.path}: a trace needs at least two rows of data, found {len(values)}")
    if source.step is not None:
        stamps = Stamps(np.arange(len(values), dtype=np.float64) * duration(source.step), 0.0)
    elif len(times) == 1 and (source.time_column_unit or not looks_like_time(times[0].cells[0])):
        stamps = _numeric_stamps(times[0], source)
    else:
        stamps = read_stamps(times[0], times[1] if len(times) > 1 else None, source.day_first)
    stalled = np.flatnonzero(np.diff(stamps.seconds) <= 0)
    if stalled.size:
        at = int(stalled[0]) + 1
        before, after = (" ".join(part.cells[row] for part in times) for row in (at - 1, at))
        fault = "repeats" if stamps.seconds[at] == stamps.seconds[at - 1] else "runs backwards"
        raise times[0].error(
            at,
            f"time {fault}, from {before!r} to {after!r}. Sort the rows by time, remove repeats, and give zone offsets "
            "if the clocks changed; or give the sampling interval as step, to ignore the time column.",
        )
    return Readings(stamps, values, column)


def _time_columns(table: TextTable, source: Source, readings: int) -> list[int]:
    if source.time_column is not None:
        given = source.time_column if isinstance(source.time_column, tuple) else (source.time_column,)
        if not 1 <= len(given) <= 2:
            raise InputError(f"{table.path}: time_column should be one column, or [date column, time column]")
        return [table.find(column) for column in given]
    dates: list[int] = []
    clocks: list[int] = []
    for index in range(table.width):
        cells = [row[index].strip() for row in table.sample if index < len(row) and index != readings]
        parts = [split_stamp(cell) for cell in cells if looks_like_time(cell)]
        if 2 * len(parts) > len(cells):
            has_date = any(is_date(date) for date, _ in parts)
            if has_date and any(clock not in ("", "00:00:00") for _, clock in parts):
                return [index]
            (dates if has_date else clocks).append(index)
    named = [index for index, name in enumerate(table.names) if _TIME_NAME.match(name.replace("_", " "))]
    numeric = [index for index in named if index not in (readings, *dates, *clocks)]
    if clocks and not dates:  # dates that cannot be read must be reported, not passed over
        dates = [index for index in numeric if plain_name(table.names[index]).startswith("date")]
    if found := dates[:1] + clocks[:1] or (numeric if len(numeric) == 1 else []):
        return found
    raise InputError(
        f"{table.path}: found no column of dates or times. Name it as time_column, or give the sampling interval "
        "as step, for example step: 1min."
    )


def _numeric_stamps(column: Column, source: Source) -> Stamps:
    if not NUMBER.fullmatch(column.cells[0]):
        raise column.error(0, f"cannot read the time {column.cells[0]!r}. Write times as 2018-10-14 13:05.")
    numbers = read_numbers(column)
    if np.isnan(numbers).any():
        raise column.error(int(np.isnan(numbers).argmax()), "the time is missing. Fill it in, or delete the row.")
    named = [SECONDS_IN[word] for word in re.findall("[a-z]+", column.title.lower()) if word in SECONDS_IN]
    unix = [unit for unit in (1.0, 1e-3) if 3e8 < numbers[0] * unit < 4e9]
    units = [duration(source.time_column_unit)] if source.time_column_unit else named or unix
    if not units:
        raise column.error(
            0,
            f"the time {column.cells[0]!r} is a bare number. Say what 1 stands for, for example "
            "time_column_unit: 1s, or 1d for a spreadsheet's serial dates.",
        )
    # Serial dates are rounded fractions of a day, so their steps would jitter.
    seconds = np.round(numbers * units[0], 0 if units[0] >= DAY else 6)
    return Stamps(seconds, float(seconds[0]) % DAY / 3600)


def _from_pvlib(text: str, source: Source, reader: str) -> Readings:
    tools = _pvlib().iotools
    path = source.file
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "trace"  # decoded, so that pvlib need not guess the encoding
        copy.write_text(text.encode("ascii", "replace").decode())
        try:
            if reader == "tmy3":
                frame = tools.read_tmy3(copy, map_variables=False)[0]
                aliases = list(frame.rename(columns=tools.tmy.VARIABLE_MAP).columns)
            else:
                frame = (tools.read_epw if reader == "epw" else tools.read_surfrad)(str(copy))[0]
                aliases = list(frame.columns)
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError(
                f"{path}: pvlib cannot read it as {reader} ({error}). Download it again, or set reader: table."
            ) from None
    by_alias = isinstance(source.column, str) and plain_name(source.column) in map(plain_name, aliases)
    index = find_column(source.column, aliases if by_alias else list(frame.columns), len(aliases), path)
    first_row = 9 if reader == "epw" else 3
    column = Column(path, f"column {frame.columns[index]!r}", range(first_row, first_row + len(frame)), [])
    values = np.array([float(cell) if NUMBER.fullmatch(str(cell)) else np.nan for cell in frame.iloc[:, index]])
    if len(values) < 2:
        raise InputError(f"{path}: a trace needs at least two rows of data, found {len(values)}")

    # A typical year takes each month from another year, so only the day of the year and the clock count.
    index_times = frame.index
    clock = (index_times.hour * 3600 + index_times.minute * 60).to_numpy(dtype=np.float64)
    if reader == "surfrad":
        seconds = (index_times - index_times[0]).total_seconds().to_numpy()
    else:
        seconds = np.arange(len(values)) * 3600.0
        clock -= 3600 * (reader == "tmy3")  # its stamps close their hour
        values[values == 9999] = np.nan
    in_order = (np.diff(seconds) > 0) & ((np.diff(clock) - np.diff(seconds)) % DAY == 0)
    if not in_order.all():
        raise column.error(int(in_order.argmin()) + 1, "rows are missing or out of order. Download the file again.")
    return Readings(Stamps(seconds, float(clock[0]) % DAY / 3600), values, column)


def _pvlib() -> Any:
    try:
        import pvlib
    except ImportError:
        raise InputError(
            "solar files need pvlib. Install it with: pip install 'aoi-gym[solar]' (in a clone: pip install '.[solar]')"
        ) from None
    return pvlib
