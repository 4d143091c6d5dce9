"""Which column gives the time, and clocks that do not simply rise. All rows are invented."""

import numpy as np
import pandas as pd
import pytest

from aoi_gym import DataWarning, InputError
from aoi_gym.energy import Trace
from aoi_gym.energy.tables.arrivals import read_arrivals
from tests.gym.energy.traces.test_kinds import CASES, read, read_text, rows  # noqa: F401

# ruff: noqa: F811


@pytest.mark.parametrize(
    ("name", "keys", "expected", "warning"),
    [
        ("daily_time_of_max.dat", {"column": "Slr_Avg"}, (86_400_000, 120, 0), ""),
        ("daily_peak_time.csv", {"column": 2}, (8_640_000, 120, 0), ""),
        ("daily_sunrise.csv", {"column": 3}, (6_912_000, 96, 0), ""),
        ("srml_code_header.txt", {"column": 3, "step": "1h"}, (216_000, 3, 0), "first row stands out"),
        ("utc_header.csv", {"column": "power", "time_of_day": True}, (4680, 3, 9), "hours are UTC"),
        ("clocks_set_back.csv", {"column": "irradiance"}, (43_200, 3.5, 0.5), "set back in row 5"),
        ("midnight_date_plus_time.csv", {"column": "Radiation"}, (3_600_000, 26, 10), "1 gap(s)"),
        ("blocks_newest_first.csv", {"column": "power"}, (82_800, 27, 10), "the rows were sorted"),
        ("unix_no_header.csv", {"column": 2}, (2_340_000, 4, 10), ""),
        ("unix_no_header.csv", {"column": 2, "time_of_day": True}, (2_340_000, 4, 10), "hours are UTC"),
        ("elapsed_and_clock.txt", {"column": 2}, (4762.5, 240 / 3600, 9 + 58 / 60 + 10 / 3600), ""),
        ("three_header_rows.csv", {"column": "wind_speed"}, (216_000, 3, 10), ""),
        ("name_with_unit.csv", {"column": "shortwave_radiation"}, (2_160_000, 3, 10), ""),
    ],
)
def test_the_cases(name, keys, expected, warning):
    *found, notes = read(CASES / name, **keys)
    assert found == list(expected)
    assert warning in notes if warning else not notes


def test_an_empty_column_of_arrivals_is_named():
    with pytest.warns(DataWarning, match="no rows of times for column 'relay'"):
        read_arrivals(CASES / "arrivals_empty_relay.csv")


DAYS = {
    "the stray column comes first": "sunset,day,P\n" + rows("2024-05-{h}T20:{h},2024-05-{h},{p}"),
    "a date in parts": "peak at,Year,Month,Day,P\n" + rows("2024-05-{h} {h}:{next},2024,5,{h},{p}"),
    "days that are counted": "day,sunset,P\n" + rows("{h},20:{h},{p}"),
    "two clocks": "Date,Sunrise,Sunset,P\n" + rows("{h}.05.2024,05:{h},20:{next},{p}"),
    "a time further along": "Date,High,Time,P\n" + rows("2024-05-{h},21,{h}:{next},{p}"),
    "Unix times": "dt,sunrise,P\n"
    + rows("{h},2024-05-10T05:{next},{p}".replace("05:{next}", "05:00"), range(1715299200, 1715644800, 86400)),
    "a time of the peak that has gaps": "date,peak,P\n"
    + rows("2024-05-{h},2024-05-{h} {h}:00,{p}").replace("2024-05-12 12:00", "NAN"),
}


@pytest.mark.parametrize("kind", DAYS)
def test_a_daily_table_goes_by_its_date(read_text, kind):
    assert read_text(DAYS[kind]) == (86_400_000, 96, 0, "")


def test_so_does_any_table_by_its_roundest_column(read_text):
    assert read_text("gust at,end,P\n" + rows("2024-05-20 {h}:{h},2024-05-20 {h}:00,{p}")) == (3_600_000, 4, 10, "")
    assert read_text("Date,Peak,Time,P\n" + rows("2024-05-20,{h}:{h},{h}:00,{p}")) == (3_600_000, 4, 10, "")
    assert read_text("local,utc,P\n" + rows("2024-05-20 {h}:00,2024-05-20 {next}:00,{p}")) == (3_600_000, 4, 10, "")


def test_a_column_named_time_belongs_to_the_date_before_it(read_text):
    assert read_text("Date,Time,P\n" + rows("2024-05-{h},{h}:00,{p}"))[:3] == (90_000_000, 100, 10)


def test_two_columns_that_fit_and_disagree_are_asked_about(read_text):
    text = "on,off,P\n" + "".join(
        f"2024-05-20 10:{a},2024-05-20 10:{b},1\n" for a, b in [(10, 11), (12, 17), (19, 20), (25, 31)]
    )
    with pytest.raises(InputError, match=r"'on' or in column 'off'. Set time_column: \[1\] or time_column: \[2\]"):
        read_text(text)
    assert read_text(text, time_column=[2])[2] == 10 + 11 / 60


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "Australia/Sydney", "Europe/London"])
@pytest.mark.parametrize(("step", "order"), [("1h", 1), ("30min", 1), ("1h", -1)])
def test_a_year_in_local_time_equals_the_same_year_with_offsets(tmp_path, zone, step, order):
    times = pd.date_range("2023-01-01", "2024-01-01", freq=step, tz=zone)
    power = np.random.default_rng(0).integers(1, 100, len(times))
    (path := tmp_path / "log.csv").write_text(pd.Series(power, times.tz_localize(None))[::order].to_csv(header=False))
    with pytest.warns(DataWarning, match="set back") as caught:
        found = Trace(path=path, column=2, time_unit="1h").recording
    expected = Trace.from_arrays(pd.Series(power, times), time_unit="1h").recording
    assert (len(caught), found.start_hour) == (1, expected.start_hour)
    np.testing.assert_array_equal([found.starts, found.energy[1:]], [expected.starts, expected.energy[1:]])


def test_step_on_rows_that_are_newest_first_is_doubted(read_text):
    assert "not oldest first" in read_text("time,P\n" + rows("2024-05-20 {h}:00,{p}", range(13, 9, -1)), step="1h")[3]
