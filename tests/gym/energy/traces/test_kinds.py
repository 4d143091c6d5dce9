"""The shapes in which services and loggers write their files. All rows are invented."""

import gzip
import re
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from aoi_gym import InputError, Scenario
from aoi_gym.core import limits
from aoi_gym.energy import Trace

CASES = Path(__file__).parents[3] / "data" / "cases"
POWER = (100, 300, 400, 200)  # hourly from 10:00, so 3,600,000 in all


def read(path, **keys):
    """Return the energy, the hours that it lasts, the hour at its start, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        trace = Trace(path=path, time_unit="1h", packet_size=1, **keys)
    notes = " ".join(str(each.message) for each in caught if each.category.__name__ == "DataWarning")
    return (
        pytest.approx(trace.mean_rate * trace.length),
        pytest.approx(trace.length),
        pytest.approx(trace.hour_at(0)),
        notes,
    )


@pytest.fixture
def read_text(tmp_path):
    def run(text, **keys):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read(path, **{"column": "P"} | keys)

    return run


def rows(pattern, hours=range(10, 14), power=POWER):
    return "".join(pattern.format(h=hour, next=hour + 1, p=p) + "\n" for hour, p in zip(hours, power, strict=True))


@pytest.mark.parametrize(
    ("name", "keys", "expected", "warning"),
    [
        ("totals_row.csv", {"column": "Power (W)", "step": "1h"}, (216_000, 4, 0), "skipped as a footer"),
        ("totals_row.csv", {"column": "Power (W)"}, (216_000, 4, 0), "skipped as a footer"),
        ("stamp_yyyymmddhh.csv", {"column": "wind", "time_column": "stamp"}, (54_000, 4, 10), ""),
        ("stamp_yyyymmddhh.csv", {"column": "wind"}, (54_000, 4, 10), ""),
        ("stamp_yyyymmddhhmm.csv", {"column": "sun", "time_column": "stamp"}, (60_000, 4 / 6, 11 + 4 / 6), ""),
        ("missing_lux.epw", {"column": "global_hor_illum"}, (277_200_000, 4, 10), "1 of 4 readings are missing"),
        ("missing_lux.epw", {"column": 17, "step": "1h"}, (277_200_000, 4, 0), "1 of 4 readings are missing"),
        ("counter.csv", {"column": 2, "cumulative": False}, (26_350 * 3600, 5, 10), ""),
        ("counter.csv", {"column": 2, "cumulative": True}, (450, 4, 10), ""),
        ("two_stations.csv", {"column": "Q", "step": "1h"}, (520 * 3600, 4, 0), "second series starts at this row"),
        ("site_block.csv", {"column": "sun (W/m²)"}, (3_600_000, 4, 10), ""),
        ("site_block.csv", {"column": 2}, (3_600_000, 4, 10), ""),
        ("footer_legend.csv", {"column": "P"}, (3_600_000, 4, 10 + 1 / 6), ""),
        ("footer_legend.csv", {"column": 2, "step": "1h"}, (3_600_000, 4, 0), ""),
        ("state_unavailable.csv", {"column": "state"}, (2_520_000, 4, 10), "1 of 4 readings are missing"),
        ("split_date_columns.csv", {"column": "GHI"}, (3_600_000, 5, 10), "1 gap(s) in time, 1 h in all"),
        ("split_date_columns.csv", {"column": "GHI", "step": "1h"}, (3_600_000, 4, 0), "from 1 h to 2 h apart"),
        ("repeated_second.csv", {"column": "lux"}, (300, 3 / 3600, 10), "repeat the time of the row before"),
        ("units_row_logger.dat", {"column": "Sun_Avg"}, (3_600_000, 4, 10), ""),
        ("units_row_logger.dat", {"column": 4}, (3_600_000, 4, 10), ""),
    ],
)
def test_the_cases(name, keys, expected, warning):
    *found, notes = read(CASES / name, **keys)
    assert found == list(expected)
    assert warning in notes if warning else not notes


def test_a_second_station_is_named_and_step_is_not_advised():
    with pytest.raises(InputError, match=r"row 4.*a second series starts at this row") as error:
        read(CASES / "two_stations.csv", column="Q")
    assert "step" not in str(error.value).partition("row 4")[2]


ISO = rows("2024-05-20 {h}:00,{p}")
LAYOUTS = {
    "facts wider than the data": "Source,Id,City,Lat,Zone\nLab,12,-,40.5,-7\nYear,Month,Day,Hour,P,,\n"
    + rows("2024,5,20,{h},{p},,"),
    "facts like the data": "lat,lon\n10.5,20.25\n\nhour,P\n" + rows("{h},{p}"),
    "facts as keys": "Latitude:\t45.0\nSlope: 30 deg.\n\n\ntime,P\n" + ISO,
    "a prose header": "-BEGIN HEADER-\nDates: 05/20/2024 through 05/20/2024\n-END HEADER-\nYEAR,MO,DY,HR,P\n"
    + rows("2024,5,20,{h},{p}"),
    "a header in a comment": "# made up\n#\n# STN,YYYYMMDD,   HH,    P\n#\n" + rows("  260,20240520,   {h},  {p}"),
    "names and units in comments": "#YY  MM DD hh mm P\n#yr  mo dy hr mn W/m2\n" + rows("2024 05 20 {h} 00 {p}"),
    "a per cent comment": "% time P\n" + rows("2024-05-20T{h}:00 {p}"),
    "odd units": "time,P,air\nlocal clock,watts per panel,Deg C\n" + rows("2024-05-20 {h}:00,{p},1"),
    "a header that repeats": "time,P\n" + ISO.replace("\n2024-05-20 12", "\ntime,P\n2024-05-20 12"),
    "a header that repeats early": "time,P\n" + ISO.replace("\n2024-05-20 11", "\n\ntime,P\n2024-05-20 11"),
    "a legend with no empty line": "time,P\n" + ISO + "P: power, in W, of the panel\n(c) Some Lab, 2020-2024\n",
    "day of year and a bare clock": "Year,DOY,MST,P\n" + rows("2024,141,{h}00,{p}"),
    "a date and a bare clock": "Date,Hour (PST),P\n" + rows("5/20/2024,{h}00,{p}"),
    "a date and six digits": "date;time;P\n" + rows("20240520;{h}0000;{p}"),
    "parts and a clock": "year,month,day,time,P\n" + rows("2024,5,20,{h}:00,{p}"),
    "parts in another order": "P,Day,Month,Year,Hour (UTC),Minute\n" + rows("{p},20,5,24,{h},0"),
    "no year": "Month,Day,Hour,P\n" + rows("5,20,{h},{p}"),
    "fourteen digits": "when,P\n" + rows("20240520{h}0000,{p}"),
    "basic ISO": "when,P\n" + rows("20240520T{h}0000Z,{p}"),
    "hours, then minutes after a colon": "when;P;eor\n" + rows("20240520{h}:00;{p};eor"),
    "intervals": "# Observation period;P\n" + rows("2024-05-20T{h}:00:00.0/2024-05-20T{next}:00:00.0;{p}"),
    "intervals by duration": "period,P\n" + rows("2024-05-20T{h}:00Z/PT1H,{p}"),
    "intervals with a dash": "period,P\n" + rows("20.05.2024 {h}:00 - 20.05.2024 {next}:00,{p}"),
    "newest first": "time,P\n" + "".join(reversed(ISO.splitlines(keepends=True))),
    "a named zone": "time,P\n" + rows("20 May 2024 {h}:00 CEST,{p}"),
    "gzip": gzip.compress(f"time,P\n{ISO}".encode("utf-16")),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_other_files_of_each_kind(read_text, layout):
    assert read_text(LAYOUTS[layout]) == (3_600_000, 4, 10, "")


@pytest.mark.parametrize(
    "layout", [name for name in LAYOUTS if name.startswith(("a header that", "facts as", "facts like"))]
)
def test_a_column_by_its_position(read_text, layout):
    assert read_text(LAYOUTS[layout], column=2) == (3_600_000, 4, 10, "")


@pytest.mark.parametrize(
    "footer", ["Total,1000\n", ",1000\n", "\nMean,250\nMax,400\n", "\ntime,sunshine\n" + "2024-05-20,7\n" * 300]
)
@pytest.mark.parametrize("keys", [{}, {"step": "1h"}])
def test_a_footer_with_numbers_is_skipped_and_reported(read_text, footer, keys):
    energy, hours, _, notes = read_text(f"time,P\n{ISO}{footer}", **keys)
    assert (energy, hours) == (3_600_000, 4)
    assert "skipped as a footer, although it holds numbers" in notes


def test_a_total_without_a_label_is_pointed_out(read_text):
    assert "the sum of all the others" in read_text("P\n100\n300\n400\n200\n1000\n", step="1h")[3]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("when,P\n" + rows("20. Tag 05/24 {h}h,{p}"), {"time_column": "when", "time_format": "%d. Tag %m/%y %Hh"}),
        ("time,P\n" + rows("{h}00,{p}"), {"time_format": "%H%M"}),
        ("a,b,P\n" + rows("24141,{h}00,{p}"), {"time_column": ["a", "b"], "time_format": "%y%j %H%M"}),
        (rows("2024 5 20 {h} 0 {p}"), {"column": 6, "time_column": [1, 2, 3, 4, 5]}),
        ("unix,P\n" + rows("{h},{p}", range(2024049600 - 7200, 2024049600 + 7200, 3600)), {}),
    ],
)
def test_keys_and_names_settle_the_rest(read_text, text, keys):
    energy, hours, _, notes = read_text(text, **keys)
    assert (energy, hours, notes) == (3_600_000, 4, "")


def test_a_bare_clock_is_told_from_a_count(read_text):
    assert read_text("time,P\n" + rows("{h},{p}", (1140, 1150, 1200, 1210))) == (600_000, 4 / 6, 11 + 4 / 6, "")
    assert read_text("time,P\n" + rows("{h},{p}", (30, 130, 230, 330)), time_format="%H%M") == (3_600_000, 4, 0.5, "")
    assert read_text("time (s),P\n" + rows("{h},{p}", (100, 200, 300, 400)))[0] == 100_000
    with pytest.raises(InputError, match=r"a clock without a colon, give time_format: '%H%M'"):
        read_text("time,P\n" + rows("{h}00,{p}"))
    assert "look like dates" in read_text("time,P\n" + rows("20240520{h},{p}"), time_column_unit="1min")[3]


def test_in_daily_data_a_column_named_min_is_no_minute(read_text):
    assert read_text("date,min,time,P\n" + rows("2024-05-{h},{next},{next},{p}"))[:3] == (86_400_000, 96, 0)


@pytest.mark.parametrize("years", [(2008, 2005), (2007, 2012), (2012, 2008)])
def test_a_typical_year_is_one_year(read_text, years):
    stamps = [f"{years[0]}0228:2200", f"{years[0]}0228:2300", f"{years[1]}0301:0000", f"{years[1]}0301:0100"]
    stamps = ["20150131:2300", f"{years[0]}0201:0000", *stamps]
    hours = read_text("time,P\n" + rows("{p},5", range(6), stamps))[1]
    assert hours == 1 + 28 * 24 + 2


def test_without_a_year_february_has_28_days_unless_the_29th_is_there(read_text):
    assert read_text("Month,Day,Hour,P\n2,28,23,2\n3,1,0,1\n3,1,1,2\n") == (5 * 3600, 3, 23, "")
    assert read_text("Month,Day,P\n2,28,2\n2,29,1\n3,1,2\n") == (5 * 86_400, 72, 0, "")


def test_words_under_missing(read_text):
    text = "time,P\n" + ISO.replace(",300", ",Offline").replace(",400", ",7")
    with pytest.raises(InputError, match=r"row 3.*'Offline'.*list it under missing"):
        read_text(text)
    energy, *_, notes = read_text(text, missing=["offline", 7])
    assert energy == 300 * 3600
    assert "2 of 4 readings are missing" in notes


@pytest.mark.parametrize(
    ("counts", "energy"),
    [
        ((0, 40, 90, 0, 30, 70), 160),  # it starts again each day
        ((500, 540, 0, 0, 590, 600), 100),  # a dropout
        ((500, 540, 539, 541, "nan", 600), 100),  # noise, and a missing reading
    ],
)
def test_counters(read_text, counts, energy):
    assert read_text("hour,P\n" + rows("{h},{p}", range(6), counts), cumulative=True)[:2] == (energy, 5)


def test_a_counters_packets_come_while_it_rises():
    trace = Trace(path=CASES / "counter.csv", column=2, cumulative=True, time_unit="1h", packet_size=50)
    assert trace.packets(0, 4) == pytest.approx([0.5, 1, *(1 + np.arange(1, 7) / 6), 4])


def test_more_of_pvlibs_formats(read_text):
    miami = Trace(path="pvlib:12839.tm2", column="ghi", time_unit="1h")
    assert miami.length == 8760
    assert np.median(miami.packets(0, 8760) % 24) + miami.hour_at(0) == pytest.approx(12.4, abs=0.4)  # noon at 80° W
    fields = " 2024 141  5 20 {h:2}  0 {h:6.3f}  40.00     5.0 0 {p:7.1f} 0" + "     0.0 0" * 3 + "     0.000" * 4
    solrad = " Somewhere\n   35.03796 -106.62211 1617 -7  version 1\n" + rows(fields)
    assert read_text(solrad, column="dni") == (3_600_000, 4, 10, "")
    assert "its hours are UTC" in read_text(solrad, column="dni", time_of_day=True)[3]


HOURS = pd.date_range("2024-05-20 10:00", periods=4, freq="h")


@pytest.mark.parametrize(
    ("arguments", "keys"),
    [
        ((pd.Series(POWER, HOURS),), {}),
        ((pd.Series(POWER, HOURS.tz_localize("Asia/Kolkata")),), {}),
        ((pd.Series(POWER, HOURS - HOURS[0].normalize()),), {}),
        ((list(POWER), HOURS.to_pydatetime().tolist()), {}),
        ((np.array(POWER), ["2024-05-20T10", "2024-05-20T11", "2024-05-20T12", "2024-05-20T13"]), {}),
        ((POWER, [10, 11, 12, 13]), {"time_column_unit": "1h"}),
    ],
)
def test_readings_in_memory(arguments, keys):
    trace = Trace.from_arrays(*arguments, time_unit="1h", packet_size=360_000, **keys)
    assert (trace.length, trace.hour_at(0), len(trace.packets(0, 4))) == (4, 10, 10)
    assert len(repr(trace)) < 500
    assert Scenario.from_json(Scenario(energy=trace, horizon=1).to_json()).energy.sha256 == trace.sha256


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((POWER,), "either times"),
        ((POWER, [1, 2, 3, 4]), "time_column_unit"),
        ((POWER, HOURS[:3]), "4 values, but times"),
        (([POWER] * 4, HOURS), "one series"),
        (([1, np.inf, 1, 1], HOURS), r"values\[1\] is not finite"),
        ((POWER, HOURS[[0, 2, 1, 3]]), "runs backwards"),
    ],
)
def test_faults_in_memory(arguments, message):
    with pytest.raises(InputError, match=message):
        Trace.from_arrays(*arguments, time_unit="1h")


def test_an_archive_is_held_to_the_limit_once_unpacked(read_text, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TABLE_BYTES", 10_000)
    with pytest.raises(InputError, match="unpacked, it is past the limit"):
        read_text(gzip.compress(b"1\n" * 10_000))
    with pytest.raises(InputError, match="archive is damaged"):
        read_text(gzip.compress(ISO.encode())[:-9])


def test_a_table_takes_no_more_memory_than_is_checked_for(tmp_path, monkeypatch):
    path = tmp_path / "large.csv"
    path.write_text("unix,P\n" + "".join(f"{1_700_000_000 + at},{at * 389 % 997}.5\n" for at in range(60_000)))
    tracemalloc.start()
    Trace(path=path, column="P", time_unit="1h")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    monkeypatch.setattr("aoi_gym.core.memory.free_memory", lambda: peak)
    with pytest.raises(InputError, match="GB of memory"):
        Trace(path=path, column=2, time_unit="1h")


def test_a_daily_counter_that_restarts_above_0():
    path = CASES / "daily_counter.txt"
    with pytest.raises(InputError, match="set cumulative: true"):
        read(path, column="energy today")
    assert "cumulative" not in read(path, column="power")[-1]
    # Each day's last count, less the very first reading, before which nothing is known.
    assert read(path, column="energy today", cumulative=True)[0] == 8.562 + 1.426 + 6.811 + 7.612 - 0.187


@pytest.mark.parametrize("restart", [0, 1, 20, 39])
def test_a_counter_is_noticed_wherever_within_one_rise_it_restarts(read_text, restart):
    counts = [10, 20, 30, 40, 50, 60, restart, restart + 40, restart + 45, restart + 50]
    text = "hour,P\n" + rows("{h},{p}", range(10), counts)
    with pytest.raises(InputError, match="set cumulative: true"):
        read_text(text)
    assert read_text(text, cumulative=True)[0] == 50 + restart + 50


@pytest.mark.parametrize(("word", "missing"), [("NAK", ["NAK"]), ("nak", "NAK"), ("n/a", []), ("--", [])])
@pytest.mark.parametrize("row", ["10:05:00", "10:09:00"])
def test_a_row_that_ends_early_in_a_mark_is_a_missing_reading(read_text, word, missing, row):
    text = (CASES / "short_row.out").read_text().replace("NAK", "231.5 50.0 00435")
    readings = {line.split()[1]: int(line.split()[4]) for line in text.splitlines()}
    energy, *_, notes = read_text(
        re.sub(f"{row} .*", f"{row} {word}", text), column=5, missing=missing, cumulative=False
    )
    assert energy == 60 * (sum(readings.values()) - readings[row])
    assert "1 of 10 readings are missing" in notes


@pytest.mark.parametrize("mark", ["-", "@", ".", " @ "])
def test_any_mark_may_part_the_date_from_the_time(read_text, mark):
    text = (CASES / "hyphen_before_time.csv").read_text().replace("20-1", f"20{mark}1")
    assert read_text(text, column="Quantity") == (2.23 * 900, 2, 10, "")


@pytest.mark.parametrize("keys", [{}, {"step": "1min"}, {"time_column": 2, "time_column_unit": "1min"}])
def test_a_vendors_format_is_refused_with_a_way_that_works(keys):
    with pytest.raises(InputError, match=r"pvlib.*Trace\.from_arrays") as refusal:
        read(CASES / "bsrn.dat", column=3, **keys)
    assert "step" not in str(refusal.value)


def daily(counts, days=None):
    dates = pd.Timestamp("2030-04-01") + pd.to_timedelta(range(len(counts)) if days is None else days, "D")
    return ["date,P", *(f"{date:%Y-%m-%d},{count}" for date, count in zip(dates, counts, strict=True))]


@pytest.mark.parametrize("period", [4, 7, 30])
@pytest.mark.parametrize("is_newest_first", [False, True])
def test_a_counter_is_noticed_whatever_its_period_and_wherever_it_starts_again(read_text, period, is_newest_first):
    header, *lines = daily([3 * (day % period + 1) + 20 * (day // period % 2) for day in range(90)])
    with pytest.raises(InputError, match="set cumulative: true"):
        read_text("\n".join([header, *lines[:: -1 if is_newest_first else 1]]))


def test_a_counter_is_noticed_although_its_clock_was_set_back(read_text):
    days = [*range(0, 60, 2), *range(1, 61, 2)]
    with pytest.raises(InputError, match="set cumulative: true"):
        read_text("\n".join(daily(range(60), days)))


@pytest.mark.parametrize("seed", range(5))
def test_sunlight_is_no_counter_even_if_its_afternoons_are_short(read_text, seed):
    day = [*range(10, 100, 10), 70, 40, 10]
    noise = np.random.default_rng(seed).uniform(0.9, 1.1, 120)
    assert read_text("\n".join(daily((np.tile(day, 10) * noise).round(1))))[-1] == ""


@pytest.mark.parametrize("clock", ["{h}00 UTC", "{h}00Z", "{h}00 GMT"])
def test_a_clock_without_a_colon_may_name_its_zone(read_text, clock):
    assert read_text("Data;Hora;P\n" + rows(f"2021/03/14;{clock};{{p}}")) == (3_600_000, 4, 10, "")


def test_a_header_that_is_a_cell_short_is_named_and_a_position_reads_the_file(read_text):
    text = "No.,Power(W),State\n" + rows("{h},{p},Charging,2023-05-20 {h}:00:00")
    with pytest.raises(InputError, match="4 columns, and its header is missing or short of a cell"):
        read_text(text, column="Power")
    assert read_text(text, column=2)[:3] == (3_600_000, 4, 10)


def test_several_readings_for_each_stamp_are_read_with_the_advised_step(read_text):
    text = "time,P\n" + "".join(f"2023-05-20 08:{at // 4:02},100\n" for at in range(240))
    with pytest.raises(InputError, match="step: 15s"):
        read_text(text)
    assert read_text(text, step="15s")[:2] == (360_000, 1)


@pytest.mark.parametrize("zone", ["+09:00", "-0330", "Z", ""])
def test_times_as_text_keep_their_own_time_of_day(zone):
    trace = Trace.from_arrays([1, 5, 3, 2], [f"2024-06-01T0{hour}:00{zone}" for hour in range(6, 10)], time_unit="1h")
    assert (trace.hour_at(0), trace.length) == (6, 4)
