"""Making a table's times rise: rows may be newest first, come from a typical year, or repeat a stamp."""

from collections.abc import Sequence

import numpy as np

from aoi_gym.basics.arrays import Floats
from aoi_gym.energy.traces.source import Readings
from aoi_gym.errors import InputError
from aoi_gym.files.tables.table import TextTable
from aoi_gym.files.tables.times import DAY


class SecondSeriesError(InputError):
    """The clock starts again, as where the rows of a second station follow those of the first."""


def in_order(readings: Readings, table: TextTable, time_columns: Sequence[int]) -> Readings:
    """Return the readings with strictly rising times, or say at which row that fails."""
    seconds = readings.stamps.seconds
    if readings.stamps.has_dates and _join_typical_year(seconds):
        readings.clock += ", as one year although its months come from several"
    falls = seconds[1:] < seconds[:-1]
    if falls.sum() > 1 and not (seconds[1:] > seconds[:-1]).any():
        _reverse(readings)
        falls[:] = False
    if falls.any():
        raise _backwards(seconds, int(falls.argmax()) + 1, table, time_columns)
    _merge_repeats(readings, table)
    return readings


def _join_typical_year(seconds: Floats) -> bool:
    """If the year jumps back and forth where one month follows another, close those jumps. Say whether it did."""
    jumps = np.flatnonzero(abs(np.diff(seconds)) > 300 * DAY)
    if not 0 < len(jumps) <= 12 or (len(jumps) == 1 and seconds[jumps[0] + 1] > seconds[jumps[0]]):
        return False
    before, after = seconds[jumps], seconds[jumps + 1]
    # The month that each row is nearest to the start of. A typical year has no 29 February.
    next_month = (before + 3 * DAY).astype("datetime64[s]").astype("datetime64[M]")
    own_month = after.astype("datetime64[s]").astype("datetime64[M]")
    to_its_end = next_month.astype("datetime64[s]").astype(np.float64) - before
    is_leap = (next_month.astype("datetime64[D]") - (next_month - 1).astype("datetime64[D]")).astype(int) == 29
    to_its_end -= DAY * (is_leap & (to_its_end >= DAY))
    steps = to_its_end + after - own_month.astype("datetime64[s]").astype(np.float64)
    if ((next_month - own_month).astype(int) % 12).any() or not ((steps > 0) & (steps <= DAY)).all():
        return False
    for jump, excess in zip(jumps, after - before - steps, strict=True):
        seconds[jump + 1 :] -= excess
    return True


def _reverse(readings: Readings) -> None:
    stamps = readings.stamps
    count = len(readings.values)
    row_of = readings.row_of
    start_hour = (stamps.start_hour + (stamps.seconds[-1] - stamps.seconds[0]) / 3600) % 24
    readings.stamps = stamps._replace(seconds=stamps.seconds[::-1].copy(), start_hour=float(start_hour))
    readings.values = readings.values[::-1]
    readings.row_of = lambda at: row_of(count - 1 - at)
    readings.clock += ", from the last row up"


def _backwards(seconds: Floats, at: int, table: TextTable, time_columns: Sequence[int]) -> InputError:
    rows = table.rows_at(at - 1, at)
    before, after = (" ".join(cells[index].strip() for index in time_columns) for _, cells in rows)
    fault = (
        f"{table.path}, row {rows[1][0]}, {table.title(time_columns[0])}: time runs backwards, from {before!r} to "
        f"{after!r}."
    )
    second_series = "a second series starts at this row, such as another station's. Keep the rows of one series."
    if seconds.max() <= DAY and seconds[at - 1] - seconds[at] > DAY / 2:
        return InputError(f"{fault} If a new day begins here, add a column of dates. If not, {second_series}")
    if seconds[at] <= seconds[0] or seconds[at - 1] - seconds[at] > 3600:
        return SecondSeriesError(f"{fault} It seems that {second_series}")
    return InputError(
        f"{fault} Sort the rows by time if they are out of order, or give each its zone's offset if the clocks were "
        f"set back. Otherwise {second_series}"
    )


def _merge_repeats(readings: Readings, table: TextTable) -> None:
    """Rows with one stamp count as one, with their mean."""
    seconds = readings.stamps.seconds
    repeats = seconds[1:] == seconds[:-1]
    if not repeats.any():
        return
    count = int(repeats.sum())
    row = readings.row_of(int(repeats.argmax()) + 1)
    firsts = np.flatnonzero(np.append(True, ~repeats))
    repeated_stamps = np.count_nonzero(repeats & ~np.append(False, repeats[:-1]))
    if 2 * repeated_stamps > len(firsts):
        raise InputError(
            f"{table.path}, row {row}: time repeats, here and in most rows. If the rows belong to several series, such "
            "as stations, keep those of one. If another column holds the rest of the time, list both as time_column."
        )
    values = readings.values
    is_known = ~np.isnan(values)
    values[~is_known] = 0.0
    readings.values = np.add.reduceat(values, firsts)
    with np.errstate(invalid="ignore"):  # none known gives NaN, as it should
        readings.values /= np.add.reduceat(is_known, firsts, dtype=np.int32)
    readings.stamps = readings.stamps._replace(seconds=seconds[firsts])
    row_of = readings.row_of
    readings.row_of = lambda at: row_of(int(firsts[at]))
    readings.flaws.append(
        f"{table.path}: {count:,} row(s) repeat the time of the row before, the first in row {row}. Rows with one time "
        "count as one reading, their mean."
    )
