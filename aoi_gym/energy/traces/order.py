"""Making times rise: rows may be out of order, come from a typical year, keep summer time, or repeat a stamp."""

import numpy as np

from aoi_gym.core import Floats, InputError, Ints
from aoi_gym.energy.tables.table import Table
from aoi_gym.energy.tables.times import DAY, spoken
from aoi_gym.energy.traces.counters import mostly_rises
from aoi_gym.energy.traces.source import Readings

_HOUR = 3600.0


class SecondSeriesError(InputError):
    """The clock starts again, as where the rows of a second station follow those of the first."""


def in_order(readings: Readings, table: Table) -> Readings:
    """Return the readings with strictly rising times, or say at which row that fails."""
    has_dates = readings.stamps.has_dates
    seconds = readings.stamps.seconds
    if has_dates and _join_typical_year(seconds):
        readings.clock += ", as one year although its months come from several"
    falls, rises = np.count_nonzero(seconds[1:] < seconds[:-1]), np.count_nonzero(seconds[1:] > seconds[:-1])
    if falls > 1 and (rises == 0 or (has_dates and falls > rises)):
        seconds = _reorder(readings, slice(None, None, -1))
        readings.clock += ", from the last row up"
    readings.rose_as_written = mostly_rises(readings.values)
    if has_dates and not readings.stamps.has_zone and (at := _undo_summer_time(seconds)):
        readings.flaws.append(
            f"{table.path}: the clocks were set back in row {readings.rows[at]}. Both hours count, and the time of "
            "day keeps to the clock of the first row throughout."
        )
    if (seconds[1:] < seconds[:-1]).any():
        row = readings.rows[int((seconds[1:] < seconds[:-1]).argmax()) + 1]
        if not has_dates or len(np.unique(seconds)) < len(seconds):
            raise SecondSeriesError(
                f"{table.path}, row {row}, {readings.clock}: time runs backwards. Sort the rows if they are out of "
                "order, or add a column of dates if a new day begins here. Otherwise a second series starts at this "
                "row, such as another station's: keep the rows of one series."
            )
        _reorder(readings, seconds.argsort())
        readings.flaws.append(
            f"{table.path}: time runs backwards in row {row}. No time repeats, so the rows were sorted."
        )
    _merge_repeats(readings, table)
    return readings


def _join_typical_year(seconds: Floats) -> bool:
    """If the year jumps back and forth where one month follows another, close those jumps. Say whether it did."""
    jumps = np.flatnonzero(abs(np.diff(seconds)) > 300 * DAY)
    lengths = seconds[jumps + 1] - seconds[jumps]
    dates = seconds[jumps + 1].astype("datetime64[s]").astype("datetime64[D]")
    are_seams = (dates == dates.astype("datetime64[M]")) & (abs((lengths / DAY + 3) % 365.25 - 3) < 3)
    if not 0 < len(jumps) <= 12 or not are_seams.all() or (len(jumps) == 1 and lengths[0] > 0):
        return False
    for jump, length in zip(jumps, lengths, strict=True):
        seconds[jump + 1 :] -= length - (length % DAY or DAY)
    return True


def _undo_summer_time(seconds: Floats) -> int:
    """Mend steps that are an hour off, at night, in a month when clocks change. Return where they first go back."""
    if (seconds[1:] > seconds[:-1]).all() or (usual := np.median(steps := np.diff(seconds))) <= 0:
        return 0
    at = np.flatnonzero(abs(abs(steps - usual) - _HOUR) < min(usual, _HOUR) / 2)
    months = seconds[at].astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1
    at = at[np.isin(months, (3, 4, 9, 10, 11)) & ((seconds[at] + _HOUR) % DAY < 5 * _HOUR)]
    set_back = at[steps[at] <= 0]
    in_other_season = (abs(seconds[at, None] - seconds[set_back]) > 100 * DAY).all(axis=1)
    for step in at[(steps[at] <= 0) | in_other_season] if len(set_back) else ():
        seconds[step + 1 :] += _HOUR if steps[step] <= 0 else -_HOUR
    return int(set_back[0]) + 1 if len(set_back) else 0


def _reorder(readings: Readings, order: slice | Ints) -> Floats:
    stamps = readings.stamps
    seconds = np.ascontiguousarray(stamps.seconds[order])
    start_hour = float(stamps.start_hour + (seconds[0] - stamps.seconds[0]) / _HOUR) % 24
    readings.stamps = stamps._replace(seconds=seconds, start_hour=start_hour)
    readings.values = readings.values[order]
    readings.rows = readings.rows[order]
    return seconds


def _merge_repeats(readings: Readings, table: Table) -> None:
    """Rows with one stamp count as one, with their mean."""
    seconds = readings.stamps.seconds
    repeats = seconds[1:] == seconds[:-1]
    if not repeats.any():
        return
    row = readings.rows[int(repeats.argmax()) + 1]
    firsts = np.flatnonzero(np.append(True, ~repeats))
    if 2 * np.count_nonzero(np.diff(firsts, append=len(seconds)) > 1) > len(firsts):
        step = spoken(float(np.median(np.diff(seconds[firsts]) / np.diff(firsts)))) if len(firsts) > 1 else "1 s"
        raise InputError(
            f"{table.path}, row {row}: time repeats, here and in most rows. Of several series, such as stations, keep "
            "one. If another column holds the rest of the time, list both as time_column. If the logger reads more "
            f"often than its stamps show, give its interval, such as step: {step.replace(' ', '')}."
        )
    values = readings.values
    is_known = ~np.isnan(values)
    values[~is_known] = 0.0
    readings.values = np.add.reduceat(values, firsts)
    with np.errstate(invalid="ignore"):  # none known gives NaN, as it should
        readings.values /= np.add.reduceat(is_known, firsts, dtype=np.int32)
    readings.stamps = readings.stamps._replace(seconds=seconds[firsts])
    readings.rows = readings.rows[firsts]
    readings.flaws.append(
        f"{table.path}: {repeats.sum():,} row(s) repeat the time of the row before, the first in row {row}. Rows with "
        "one time count as one reading, their mean."
    )
