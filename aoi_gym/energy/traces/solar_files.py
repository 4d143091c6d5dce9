"""The solar formats that a table's rules cannot read, as they have no header or no usable clock. pvlib reads them."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from aoi_gym.core import Floats, InputError
from aoi_gym.energy.tables.names import find_column, plain_name
from aoi_gym.energy.tables.numbers import NUMBER
from aoi_gym.energy.tables.times import DAY, Stamps
from aoi_gym.energy.traces.source import Readings, Source, pvlib

_SIGNATURES = {
    "tmy2": re.compile(r" \d{5} .* [NS] [ \d]\d [ \d]\d [EW] .*\n \d{16}"),
    "tmy3": re.compile(r".*\nDate \(MM/DD/YYYY\),Time \(HH:MM\),ETR "),
    "epw": re.compile(r"LOCATION,.*\nDESIGN CONDITIONS,"),
    "solrad": re.compile(r".*\n *([-\d.]+ +){3}-?\d+ +version \d"),
    "surfrad": re.compile(r".*\n[-\d. ]+ m version \d"),
}
_FIRST_ROW = {"tmy2": 2, "epw": 9}
_HOURLY = ("tmy2", "tmy3", "epw")
_MADISON_COLUMNS = 31  # pvlib tells that SOLRAD station's layout by the file's name
# By position from 1: a value from this one up is missing. From the EnergyPlus weather file's data dictionary.
_EPW_CODES = {7: 99.9, 8: 99.9, 9: 999, 10: 999_999, **dict.fromkeys(range(11, 17), 9999)}
_EPW_CODES |= {**dict.fromkeys(range(17, 20), 999_900), 20: 9999, 21: 999, 22: 999, 23: 99, 24: 99, 25: 9999}
_EPW_CODES |= {26: 99_999, 29: 999, 30: 0.999, 31: 999, 32: 99, 33: 999, 34: 999, 35: 99}


def format_of(text: str) -> str | None:
    head = text[:4096]
    return next((name for name, signature in _SIGNATURES.items() if signature.match(head)), None)


def clear_missing_codes(values: Floats, file_format: str | None, index: int) -> None:
    """Put NaN where a column holds its format's code for a missing reading."""
    if file_format == "epw":
        values[values >= _EPW_CODES.get(index + 1, np.inf)] = np.nan
    elif file_format in _HOURLY:
        values[values == 9999] = np.nan


def read_solar_file(text: str, source: Source, file_format: str) -> Readings:
    path = source.file
    frame, aliases = _frame(text, path, file_format)
    by_alias = isinstance(source.column, str) and plain_name(source.column) in map(plain_name, aliases)
    index = find_column(source.column, aliases if by_alias else list(frame.columns), len(aliases), path)
    title = f"column {frame.columns[index]!r}"
    first_row = _FIRST_ROW.get(file_format, 3)
    values = np.array([float(cell) if NUMBER.fullmatch(str(cell)) else np.nan for cell in frame.iloc[:, index]])
    if len(values) < 2:
        raise InputError(f"{path}: a trace needs at least two rows of data, found {len(values)}")
    clear_missing_codes(source.without_missing(values), file_format, index)

    times = frame.index
    clock = (times.hour * 3600 + times.minute * 60).to_numpy(dtype=np.float64)
    if file_format in _HOURLY:  # a typical year takes each month from another year, so only the clock counts
        seconds = np.arange(len(values), dtype=np.float64) * 3600
        clock -= 3600 * (file_format == "tmy3")  # its stamps close their hour
    else:
        seconds = (times - times[0]).total_seconds().to_numpy(copy=True)
    in_order = (np.diff(seconds) > 0) & ((np.diff(clock) - np.diff(seconds)) % DAY == 0)
    if not in_order.all():
        row = first_row + int(in_order.argmin()) + 1
        raise InputError(f"{path}, row {row}, {title}: rows are missing or out of order. Download the file again.")
    stamps = Stamps(seconds, float(clock[0]) % DAY / 3600, is_utc=file_format not in _HOURLY)
    return Readings(
        stamps, values, title, first_row + np.arange(len(values)), f"the {file_format.upper()} format, by pvlib"
    )


def _frame(text: str, path: Path, file_format: str) -> tuple[Any, list[str]]:
    """Return pvlib's data frame, and its columns under pvlib's usual names."""
    tools = pvlib().iotools
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / ("msn" if len(text.rstrip().rpartition("\n")[2].split()) == _MADISON_COLUMNS else "trace")
        copy.write_text(text.encode("ascii", "replace").decode())  # so that pvlib need not guess the encoding
        try:
            if file_format == "tmy3":
                frame = tools.read_tmy3(copy, map_variables=False)[0]
                return frame, list(frame.rename(columns=tools.tmy.VARIABLE_MAP).columns)
            frame = getattr(tools, f"read_{file_format}")(str(copy))[0]
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError(
                f"{path}: pvlib cannot read it as {file_format} ({error}). Download it again, or set reader: table."
            ) from None
    return frame, list(frame.columns)
