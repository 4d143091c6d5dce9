"""Reading a trace file into times and values."""

import numpy as np

from aoi_gym.core import InputError
from aoi_gym.energy.tables.stamps import Roles, read_stamps
from aoi_gym.energy.tables.table import Table
from aoi_gym.energy.tables.time_columns import found_roles, given_roles
from aoi_gym.energy.tables.times import Stamps, duration, looks_like_time, spoken
from aoi_gym.energy.traces.order import SecondSeriesError, in_order
from aoi_gym.energy.traces.solar_files import clear_missing_codes, format_of, read_solar_file
from aoi_gym.energy.traces.source import Readings, Source


def read_readings(text: str, source: Source) -> Readings:
    file_format = format_of(text) if source.reader in ("auto", "table") else source.reader
    has_own_clock = source.step is not None or source.time_column is not None
    if file_format and source.reader != "table" and not (source.reader == "auto" and has_own_clock):
        return read_solar_file(text, source, file_format)

    table = Table(text, source.file, source.decimal, source.column, source.missing_words)
    index = table.find(source.column)
    table.skip_header_of_codes()
    _check_keys(table, source, index)
    table.check_widths()  # if the rows are no table, advice on its clock would not help
    readings = _with_step(table, source, index) if source.step else _with_clock(table, source, index)
    if file_format == "epw":
        clear_missing_codes(readings.values, file_format, index)
    readings.flaws += table.notes
    return readings


def _check_keys(table: Table, source: Source, index: int) -> None:
    bare_pairs = table.delimiter == "," and table.width == 2 and not table.names and source.decimal is None
    if bare_pairs and index == 0 and (table.column(0) + table.column(1)).str.fullmatch(r"-?\d+").all():
        raise InputError(
            f"{table.path}: its rows may be two columns, or one with decimal commas. Set decimal: '.' or decimal: ','."
        )
    for one, other in (("step", "time_column"), ("step", "time_format"), ("time_column_unit", "time_format")):
        if getattr(source, one) is not None and getattr(source, other) is not None:
            raise InputError(f"{table.path}: give {one} or {other}, not both")
    if len(table.rows) < 2:
        raise InputError(f"{table.path}: a trace needs at least two rows of data, found {len(table.rows)}")


def _with_clock(table: Table, source: Source, index: int) -> Readings:
    roles = time_roles(table, source, index)
    unit = duration(source.time_column_unit) if source.time_column_unit else None
    clock = ", ".join(map(table.title, roles.values()))
    stamps = read_stamps(table, roles, source.day_first, unit, source.time_format)
    readings = _readings(table, source, index, stamps, clock)
    if unit is not None and all(map(looks_like_time, table.sample_of(next(iter(roles.values()))))):
        readings.flaws.append(
            f"{table.path}: {clock} is counted in units of {source.time_column_unit}, as time_column_unit says, but "
            "its digits look like dates. If they are, leave that key out."
        )
    return in_order(readings, table)


def _with_step(table: Table, source: Source, index: int) -> Readings:
    """The file's own clock is not used. It is read all the same if it can be, to tell if `step` hides anything."""
    step = duration(source.step or "")
    stamps = Stamps(np.arange(len(table.rows), dtype=np.float64) * step, 0.0)
    readings = _readings(table, source, index, stamps, "step, with the first row as midnight")
    readings.flaws += _doubts_of_clock(table, source, index, step)
    earlier, last = readings.values[:-1], readings.values[-1]
    if np.count_nonzero(earlier > 0) >= 3 and np.isclose(np.nansum(earlier), last, rtol=1e-4):
        readings.flaws.append(
            f"{table.path}: its last reading is the sum of all the others. If it is a total, delete its row."
        )
    return readings


def _doubts_of_clock(table: Table, source: Source, index: int, step: float) -> list[str]:
    try:
        clocked = _with_clock(table, source, index)
    except SecondSeriesError as error:
        return [f"{error} With step, they are joined end to end."]
    except InputError:
        return []
    intervals = np.diff(clocked.stamps.seconds)
    if clocked.rows[0] > clocked.rows[1]:
        return [f"{table.path}: by their own times, the rows are not oldest first. To go by those, leave step out."]
    if np.allclose(intervals, step, rtol=0.5):
        return []
    return [
        f"{table.path}: step spaces the rows {spoken(step)} apart, but by their own times they are from "
        f"{spoken(intervals.min())} to {spoken(intervals.max())} apart. To go by those, leave step out."
    ]


def _readings(table: Table, source: Source, index: int, stamps: Stamps, clock: str) -> Readings:
    values = table.numbers(index, remedy="Mend it, or list it under missing.").to_numpy(copy=True)
    return Readings(stamps, source.without_missing(values), table.title(index), table.rows.index.to_numpy(), clock)


def time_roles(table: Table, source: Source, readings: int) -> Roles:
    has_unit = source.time_column_unit is not None
    if source.time_column is None:
        roles = found_roles(table, readings, has_unit)
        return dict(sorted(roles.items(), key=lambda each: each[1])) if source.time_format else roles
    given = source.time_column if isinstance(source.time_column, tuple) else (source.time_column,)
    if not given:
        raise InputError(f"{table.path}: time_column should name a column, or several from the date down")
    indices = [table.find(column) for column in given]
    return {str(at): at for at in indices} if source.time_format else given_roles(table, indices, has_unit)
